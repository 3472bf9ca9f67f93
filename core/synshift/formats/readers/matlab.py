"""MATLAB's .mat. Version 7.3 is HDF5 and is read lazily; older ones are loaded whole."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.io.matlab import matfile_version

from synshift.formats.contents import Contents
from synshift.formats.failures import from_extra, quietly
from synshift.formats.options import ReadOptions
from synshift.formats.readers import hdf5, neo_files
from synshift.formats.readers.named import read_named

_HDF5_BASED = 2


def read(path: Path, options: ReadOptions) -> Contents:
    with path.open("rb") as file:
        plain_hdf5 = file.read(4) == b"\x89HDF"
        if plain_hdf5 or matfile_version(file)[0] == _HDF5_BASED:
            root = from_extra("h5py", "Reading a MATLAB 7.3 file").File(path, "r")
            return read_named("MATLAB 7.3", dict(hdf5.variables(root)), options)
        with quietly():
            stored = loadmat(file)
    variables = dict(pair for item in stored.items() for pair in _variables(*item))
    if "block/segments" in variables:
        return neo_files.read(path, options)
    return read_named("MATLAB", variables, options)


def _variables(name: str, value: Any) -> Iterator[tuple[str, Callable[[], Any]]]:
    """A struct's fields stand under its name; those of a struct array, like cells, are lists."""
    if not isinstance(value, np.ndarray) or name.startswith("__"):
        return
    for field in value.dtype.names or ():
        members = value[field]
        yield from _variables(f"{name}/{field}", members.item() if value.size == 1 else members)
    if not value.dtype.names:
        yield name, lambda: list(value.ravel("F")) if value.dtype.hasobject else value
