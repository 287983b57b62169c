"""A task with its settings as one value, and the ways to write it down."""
