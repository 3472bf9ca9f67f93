"""synshift's own recordings, as Zarr groups."""

from pathlib import Path

VERSION_KEY = "synshift_format"


def is_own_zarr(folder: Path) -> bool:
    """Whether synshift wrote this folder. It can tell without importing zarr, which is slow."""
    metadata = folder / "zarr.json"
    return metadata.is_file() and f'"{VERSION_KEY}"'.encode() in metadata.read_bytes()
