"""From file to file: batches, tiles, dask and resuming."""
