"""HDF5: named arrays, MATLAB's version 7.3, NWB under another ending, or a vendor's layout."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from synshift.formats.contents import Contents
from synshift.formats.failures import from_extra
from synshift.formats.options import ReadOptions
from synshift.formats.readers import neo_files, nwb
from synshift.formats.readers.named import attribute_variables, read_named
from synshift.formats.rows import transposed

# What stands at the top of the files that neo has a reader for: Maxwell, MEArec, Biocam.
_VENDOR_KEYS = {"wells", "mapping", "recordings", "3BRecInfo", "Well_A1"}
_DEEPEST_GROUP = 6


def read(path: Path, options: ReadOptions) -> Contents:
    file = from_extra("h5py", "Reading HDF5").File(path, "r")
    if "nwb_version" in file.attrs:
        return nwb.read(path, options)
    if file.attrs.get("format") in ("nix", b"nix") or _VENDOR_KEYS & file.keys():
        return neo_files.read(path, options)
    return read_named("HDF5", dict(variables(file)), options)


def variables(group: Any, name: str = "") -> Iterator[tuple[str, Callable[[], Any]]]:
    """Every array and numeric attribute below a group, by its path."""
    yield from attribute_variables(name, group.attrs)
    if not hasattr(group, "keys"):
        yield name, partial(_value, group)
    elif name.count("/") < _DEEPEST_GROUP:
        # MATLAB keeps the contents of cells under #refs#. A broken link has no member.
        for key, member in group.items():
            if member is not None and not key.startswith("#"):
                yield from variables(member, f"{name}/{key}".lstrip("/"))


def _value(dataset: Any) -> Any:
    kind = dataset.attrs.get("MATLAB_class")
    if dataset.attrs.get("MATLAB_empty"):
        return np.empty(0)
    if dataset.dtype.metadata and "ref" in dataset.dtype.metadata:
        return [_value(dataset.file[reference]) for reference in dataset[()].ravel()]
    if kind in ("char", b"char"):
        return np.array(["".join(map(chr, codes)).strip() for codes in dataset[()].T])
    # MATLAB stores its arrays column by column, so HDF5 sees their transposes.
    return transposed(dataset) if kind and dataset.ndim == 2 else dataset
