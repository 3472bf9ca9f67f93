"""Work that is done off the ingest path, in a worker process or on a Dask cluster."""
