"""Figures, drawn once for the dock, the layers and export."""
