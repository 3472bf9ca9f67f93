"""Paths with wildcards, which the shells of Windows leave to the program."""

import glob
from collections.abc import Iterable
from pathlib import Path

from synshift.errors import InputError


def expand_wildcards(paths: Iterable[Path]) -> list[Path]:
    """Each pattern's matches in order of name. A path that exists is never a pattern."""
    found = []
    for path in paths:
        if path.exists() or not set("*?[") & set(str(path)):
            found.append(path)
        elif matches := sorted(glob.glob(str(path), recursive=True)):  # noqa: PTH207 (absolute)
            found += map(Path, matches)
        else:
            raise InputError(str(path), "matches no file or folder")
    return found
