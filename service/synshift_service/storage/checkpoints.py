"""The saved `Monitor`. It can be tens of MB, so it is a file, written while ingest goes on."""

from google_crc32c import value as crc32c

from synshift.formats.zarr_store.arrays import DamagedError
from synshift_service.storage import files
from synshift_service.storage.layout import StreamFolder
from synshift_service.storage.state import CheckpointPosition


def write(folder: StreamFolder, position: CheckpointPosition, saved: bytes) -> CheckpointPosition:
    """Return the position with its checksum. It takes effect when that is committed."""
    path = folder.checkpoint(position.chunks)
    path.write_bytes(saved)
    files.sync(path)
    files.sync(path.parent)
    return position.model_copy(update={"checksum": crc32c(saved)})


def read(folder: StreamFolder, position: CheckpointPosition) -> bytes:
    path = folder.checkpoint(position.chunks)
    if not path.exists() or crc32c(saved := path.read_bytes()) != position.checksum:
        raise DamagedError(f"{path} is missing or damaged")
    return saved


def size_bytes(folder: StreamFolder, position: CheckpointPosition) -> int:
    path = folder.checkpoint(position.chunks)
    return path.stat().st_size if path.exists() else 0


def remove_before(folder: StreamFolder, position: CheckpointPosition) -> None:
    for path in list(folder.checkpoint(0).parent.iterdir()):
        if path.stem.isdecimal() and int(path.stem) < position.chunks:
            path.unlink(missing_ok=True)
