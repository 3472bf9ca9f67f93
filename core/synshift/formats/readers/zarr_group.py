"""Zarr: synshift's own recordings, and any other group or array, of format 2 or 3."""

import json
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import zarr

from synshift.errors import InputError
from synshift.formats.contents import Contents
from synshift.formats.failures import quietly
from synshift.formats.options import ReadOptions
from synshift.formats.readers.named.reader import read_named
from synshift.formats.readers.named.variables import attribute_variables
from synshift.formats.zarr_store import is_own_zarr
from synshift.formats.zarr_store.recording import open_zarr
from synshift.recording import Recording


def read(path: Path, options: ReadOptions) -> Contents | Recording:
    if is_own_zarr(path):
        return open_zarr(path)
    if "nwb_version" in _attributes(path):
        raise InputError(
            str(path),
            "is NWB stored as Zarr, which synshift does not read; export it to HDF5 with hdmf-zarr",
        )
    return read_named("Zarr", dict(_variables(path, "")), options)


def _variables(folder: Path, name: str) -> Iterator[tuple[str, Callable[[], Any]]]:
    """Walks the folders itself: zarr's own walk stops at any array whose type it does not know."""
    metadata = _json(folder / "zarr.json") or _json(folder / ".zarray") or _json(folder / ".zgroup")
    yield from attribute_variables(name, _attributes(folder))
    if "shape" in metadata:
        yield name or "voltage", partial(_open_array, folder, metadata)
    elif metadata:
        for child in sorted(filter(Path.is_dir, folder.iterdir())):
            yield from _variables(child, f"{name}/{child.name}".lstrip("/"))


def _attributes(folder: Path) -> dict[str, Any]:
    return _json(folder / "zarr.json").get("attributes") or _json(folder / ".zattrs")


def _json(path: Path) -> dict[str, Any]:
    return json.loads(path.read_bytes()) if path.is_file() else {}


def _open_array(folder: Path, metadata: dict[str, Any]) -> Any:
    if "pickle" in json.dumps([metadata.get(key) for key in ("codecs", "filters", "compressor")]):
        raise InputError(str(folder), "holds pickled Python objects, which are never loaded")
    with quietly():
        return zarr.open_array(folder, mode="r")
