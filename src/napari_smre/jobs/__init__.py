"""Whole tasks, shared by the Python functions, the commands and the widget."""
