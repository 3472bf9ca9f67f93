"""The data folder: where everything lies, who may write to it, and its format version."""

import fcntl
import json
import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from synshift.errors import SynshiftError
from synshift.formats.zarr_store.arrays import (
    FORMAT_VERSION,
    VERSION_KEY,
    DamagedError,
    require_known_format,
)
from synshift_service.storage import files

STREAM_ID = r"[A-Za-z0-9_][A-Za-z0-9._-]{0,127}"
# The random tail keeps "rig" and "Rig" apart on any file system, and a new stream apart from a
# deleted one of the same id, also in an archive.
_FOLDER_NAME = re.compile(rf"({STREAM_ID})-[0-9a-f]{{8}}")


class StreamFolder(NamedTuple):
    path: Path

    @property
    def stream_id(self) -> str:
        return self.path.name.rpartition("-")[0]

    @property
    def catalogue(self) -> Path:
        return self.path / "catalogue.sqlite"

    @property
    def journal(self) -> Path:
        return self.path / "journal"

    def block(self, first_row: int) -> Path:
        return _block_path(self.path, first_row)

    def checkpoint(self, chunks: int) -> Path:
        return self.path / "detector" / f"{chunks}.checkpoint"

    def evidence(self, segment: int) -> Path:
        return self.journal / f"{segment}.evidence.npz"

    def group(self, kind: str, index: int) -> Path:
        """The Zarr group of a segment, or of a reconstruction that a user asked for."""
        return self.path / f"{kind}s" / f"{index}.zarr"


@lru_cache(maxsize=1024)
def _block_path(folder: Path, first_row: int) -> Path:
    """Cached: each chunk asks for it several times, and making a path is slower than opening it."""
    return folder / f"journal/{first_row}.block"


class DataFolder:
    """The folder of one running service."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self._streams = self.path / "streams"
        self._scratch = self.path / "scratch"

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Hold the folder's lock, which the system releases however the process ends."""
        self.path.mkdir(parents=True, exist_ok=True)
        with files.opened(self.path / "lock", os.O_RDWR | os.O_CREAT) as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise SynshiftError(
                    f"{self.path} is in use by another server; stop it, or pass another --data"
                ) from None
            self._check_format()
            self._streams.mkdir(exist_ok=True)
            self._scratch.mkdir(exist_ok=True)
            files.sync(self.path)
            files.sync(self.path.parent)
            for leftover in _stream_folders(self._scratch):
                self.erase(leftover)
            yield

    def streams(self) -> list[StreamFolder]:
        return _stream_folders(self._streams)

    def free_bytes(self) -> int:
        return shutil.disk_usage(self.path).free

    def draft(self, stream_id: str) -> StreamFolder:
        """The empty folders of a stream that does not exist until it is published."""
        draft = StreamFolder(self._scratch / f"{stream_id}-{secrets.token_hex(4)}")
        for name in ("journal", "detector", "segments", "reconstructions"):
            (draft.path / name).mkdir(parents=True)
        return draft

    def publish(self, draft: StreamFolder) -> StreamFolder:
        folder = StreamFolder(self._streams / draft.path.name)
        files.publish(draft.path, folder.path)
        return folder

    def withdraw(self, folder: StreamFolder) -> None:
        """End a stream's existence in one step. `erase` then frees its space."""
        folder.path.replace(self._scratch / folder.path.name)
        files.sync(self._streams)

    def erase(self, folder: StreamFolder) -> None:
        # A job that was running when the stream was withdrawn may have made the old path again.
        for parent in (self._streams, self._scratch):
            shutil.rmtree(parent / folder.path.name, ignore_errors=True)

    def _check_format(self) -> None:
        marker = self.path / "synshift.json"
        if not marker.exists():
            files.draft_of(marker).write_text(json.dumps({VERSION_KEY: FORMAT_VERSION}) + "\n")
            files.publish(files.draft_of(marker), marker)
        try:
            version = int(json.loads(marker.read_text())[VERSION_KEY])
        except (ValueError, KeyError, TypeError) as error:
            raise DamagedError(f"{marker} does not give a format version") from error
        require_known_format(version, self.path)


def _stream_folders(parent: Path) -> list[StreamFolder]:
    paths = sorted(parent.iterdir())
    return [StreamFolder(path) for path in paths if _FOLDER_NAME.fullmatch(path.name)]
