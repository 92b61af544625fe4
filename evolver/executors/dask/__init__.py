"""Jobs on a Dask cluster, where each worker opens a sandbox of its own."""
