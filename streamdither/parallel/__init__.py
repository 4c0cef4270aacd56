"""Worker pools, Dask, and transcodes in chunks."""
