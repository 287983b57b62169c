"""The napari front: widget, reader and sample data."""
