"""File operations that survive a power cut."""

import ctypes
import fcntl
import os
import sys
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

_sync_file_range = getattr(ctypes.CDLL(None), "sync_file_range", None)
_SYNC_FILE_RANGE_WRITE = 2
_SYNCERS = ThreadPoolExecutor(32, "sync")


@contextmanager
def opened(path: Path, flags: int = os.O_RDONLY) -> Iterator[int]:
    descriptor = os.open(path, flags, 0o666)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def write_at(descriptor: int, data: bytes | memoryview, offset: int) -> None:
    rest = memoryview(data)
    while rest:
        written = os.pwrite(descriptor, rest, offset)
        rest, offset = rest[written:], offset + written


def start_sync(descriptor: int) -> None:
    """Set the disk to work now, where the system allows, so that `sync` has less to wait for."""
    if _sync_file_range:
        whole_file = ctypes.c_int64(0), ctypes.c_int64(0)
        _sync_file_range(descriptor, *whole_file, _SYNC_FILE_RANGE_WRITE)


def sync(path: Path) -> None:
    """Wait until a file's content, or a folder's list of names, is on disk."""
    with opened(path) as descriptor:
        if sys.platform == "darwin":
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
        else:
            os.fdatasync(descriptor)


@contextmanager
def syncing(paths: Iterable[Path]) -> Iterator[None]:
    """Sync these, each in a thread of its own, while the body runs. At its end, wait for all."""
    syncs = [_SYNCERS.submit(sync, path) for path in paths]
    try:
        yield
    finally:
        failures = [failure for begun in syncs if (failure := begun.exception())]
    if failures:
        raise failures[0]


def sync_tree(root: Path) -> None:
    for folder, _, names in os.walk(root, topdown=False):
        for name in names:
            sync(Path(folder, name))
        sync(Path(folder))
    sync(root.parent)


def publish(draft: Path, path: Path) -> None:
    """Give a finished file or folder its name, so that it is there whole or not at all."""
    (sync_tree if draft.is_dir() else sync)(draft)
    draft.replace(path)
    sync(path.parent)


def draft_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.draft")
