"""synshift's own recordings, as Zarr groups."""
