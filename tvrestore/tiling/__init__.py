"""Arrays too large for memory: tiles, resuming and Dask. Nothing here knows a file format."""
