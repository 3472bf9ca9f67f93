"""MATLAB's structs and cells, and HDF5's groups, as arrays by path.

A struct's fields stand under its name. A cell array is a list, and one of two dimensions a list
of its columns. Several structs give a list for each field.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from synshift.formats.readers.named.variables import Variables, attribute_variables
from synshift.formats.rows import transposed

_DEEPEST_GROUP = 6

_Entries = Iterator[tuple[str, Callable[[], Any]]]


def matlab_variables(stored: Mapping[str, Any]) -> Variables:
    """From what `scipy.io.loadmat` returns."""
    arrays = {name: value for name, value in stored.items() if not name.startswith("__")}
    return dict(_leaves("", {name: _from_scipy(value) for name, value in arrays.items()}))


def hdf5_variables(file: Any) -> Variables:
    """Every array and sample rate of an HDF5 file, which a .mat of version 7.3 is too."""
    return dict(_below(file, ""))


def _from_scipy(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return None  # A sparse matrix or an object.
    if fields := value.dtype.names:
        if value.size == 1:
            return {field: _from_scipy(value[field].item()) for field in fields}
        return {field: _from_scipy(value[field]) for field in fields}
    if value.dtype.hasobject:
        return _cells([_from_scipy(cell) for cell in value.ravel("F")], value.shape)
    return value


def _cells(cells: list[Any], shape: Sequence[int]) -> Any:
    """`cells` are in MATLAB's order, column by column."""
    if cells and all(isinstance(cell, dict) and cell.keys() == cells[0].keys() for cell in cells):
        return {field: _cells([cell[field] for cell in cells], shape) for field in cells[0]}
    cells = [np.empty(0) if cell is None else cell for cell in cells]
    if sum(length > 1 for length in shape) <= 1 or not cells:
        return cells
    return [cells[at : at + shape[0]] for at in range(0, len(cells), shape[0])]


def _leaves(name: str, value: Any) -> _Entries:
    if isinstance(value, dict):
        for field, member in value.items():
            yield from _leaves(f"{name}/{field}".lstrip("/"), member)
    elif value is not None:
        yield name, lambda: value


def _below(node: Any, name: str) -> _Entries:
    yield from attribute_variables(name, node.attrs)
    if _holds_structs(node):
        yield from _leaves(name, _from_hdf5(node))
    elif not hasattr(node, "keys"):
        yield name, partial(_from_hdf5, node)
    elif name.count("/") < _DEEPEST_GROUP:
        # MATLAB keeps the contents of cells under #refs#. A broken link has no member.
        for key, member in node.items():
            if member is not None and not key.startswith("#"):
                yield from _below(member, f"{name}/{key}".lstrip("/"))


def _holds_references(node: Any) -> bool:
    return hasattr(node, "dtype") and "ref" in (node.dtype.metadata or ())


def _holds_structs(node: Any) -> bool:
    is_matlabs = "MATLAB_fields" in node.parent.attrs or "MATLAB_class" in node.attrs
    if not (is_matlabs and _holds_references(node) and node.size):
        return False
    return hasattr(node.file[node[(0,) * node.ndim]], "keys")


def _from_hdf5(node: Any) -> Any:
    if hasattr(node, "keys"):
        return {field: _from_hdf5(member) for field, member in node.items()}
    kind = node.attrs.get("MATLAB_class")
    if node.attrs.get("MATLAB_empty"):
        return np.empty(0)
    # MATLAB stores its arrays column by column, so HDF5 sees their transposes.
    if _holds_references(node):
        return _cells([_from_hdf5(node.file[cell]) for cell in node[()].ravel()], node.shape[::-1])
    if kind in ("char", b"char"):
        return np.array(["".join(map(chr, codes)).strip() for codes in node[()].T])
    return transposed(node) if kind and node.ndim == 2 else node
