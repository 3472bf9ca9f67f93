"""Closed segments, as Zarr groups on disk or on S3."""
