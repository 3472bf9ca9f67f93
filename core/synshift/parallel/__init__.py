"""Work spread over a Dask cluster. It needs the `cluster` extra."""
