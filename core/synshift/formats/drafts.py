"""A place to write files aside, so that they appear whole or not at all."""

import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def draft_folder(parent: Path) -> Iterator[Path]:
    """A new folder in `parent`, which is deleted afterwards with whatever is left in it.

    `tempfile` makes its folders private. On Windows a file inherits that and keeps it when it is
    moved out, so that colleagues could not read it. This folder has its parent's permissions.
    """
    folder = parent / f".writing-{secrets.token_hex(4)}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)
