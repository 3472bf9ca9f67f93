"""Zarr arrays that cannot be misread: every chunk is written, and carries a checksum.

Plain Zarr leaves out a chunk of fill values, and so reads a lost chunk as zeros. Here a chunk
that is missing or fails its checksum raises `DamagedError`.
"""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.abc.store import RangeByteRequest, Store
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.core.sync import sync
from zarr.storage import LocalStore

from synshift.arrays import Array
from synshift.errors import SynshiftError
from synshift.formats.zarr_store import VERSION_KEY as VERSION_KEY

FORMAT_VERSION = 1

Where = Store | str | PathLike[str]

_CHUNK_BYTES = 2**22
# xarray opens a group only if every axis has a name.
_DIMENSIONS = {
    "voltage": ("sample", "channel"),
    "spike_times_s": ("spike",),
    "spike_units": ("spike",),
    "spike_index_s": ("spike_chunk",),
    "stretches": ("stretch", "edge"),
    "unit_ids": ("unit",),
}


class DamagedError(SynshiftError):
    """Stored data is missing, or is not what was written."""


def require_known_format(version: int, what: object) -> None:
    """Refuse what a later release wrote, since this one could misread or spoil it."""
    if version > FORMAT_VERSION:
        raise SynshiftError(
            f"{what} has storage format {version}, and this synshift knows formats up to "
            f"{FORMAT_VERSION}; upgrade synshift"
        )


def as_store(where: Where) -> Store:
    return where if isinstance(where, Store) else LocalStore(Path(where))


def open_group(where: Where) -> zarr.Group:
    """A group that synshift wrote, for reading."""
    store = as_store(where).with_read_only(True)
    try:
        group = zarr.open_group(store, mode="r", zarr_format=3, use_consolidated=False)
    except (FileNotFoundError, ValueError, TypeError) as error:
        raise DamagedError(f"{where} is missing or is not a Zarr v3 group") from error
    version = group.attrs.get(VERSION_KEY)
    if not isinstance(version, int):
        raise DamagedError(f"{where} is unfinished, or was not written by synshift")
    require_known_format(version, where)
    return group


def create_array(
    group: zarr.Group,
    name: str,
    like: Array,
    chunk_rows: int,
    *,
    compress: bool = True,
    dimensions: tuple[str, ...] | None = None,
) -> "zarr.Array[Any]":
    """An array of the shape and type of `like`, cut into chunks along its first axis."""
    unnamed = tuple(f"{name}_{axis}" for axis in range(like.ndim))
    dimensions = dimensions or _DIMENSIONS.get(name, unnamed)
    is_worthwhile = compress and (name != "voltage" or like.dtype.kind in "iu")
    chunks = (chunk_rows, *like.shape[1:])[: like.ndim]
    return group.create_array(
        name,
        shape=like.shape,
        # Zarr v3 specifies text of variable length only.
        dtype=str if like.dtype.kind == "U" else like.dtype,
        chunks=tuple(max(1, length) for length in chunks),
        fill_value=np.nan if like.dtype.kind == "f" else None,
        compressors=[_compressor(name), Crc32cCodec()] if is_worthwhile else [Crc32cCodec()],
        dimension_names=dimensions if len(dimensions) == like.ndim else unnamed,
        config={"write_empty_chunks": True},
    )


def _compressor(name: str) -> BloscCodec:
    """Blosc is in the Zarr specification, so that every reader has it."""
    if name == "voltage":
        # Halves 16-bit samples at over 1 GB/s. The noise in floats does not compress.
        return BloscCodec(cname="lz4", shuffle="bitshuffle")
    if name == "spike_times_s":
        # Times on a sample grid repeat whole runs of bytes, which shuffling would tear apart.
        return BloscCodec(cname="zstd", clevel=3, shuffle="noshuffle")
    return BloscCodec(cname="zstd", clevel=1) if name == "spike_units" else BloscCodec(cname="lz4")


def write_array(
    group: zarr.Group, name: str, values: Array, dimensions: tuple[str, ...] | None = None
) -> None:
    rows = min(len(values), _CHUNK_BYTES // max(1, values[:1].nbytes)) if values.ndim else 1
    array = create_array(group, name, values, rows, dimensions=dimensions)
    if values.size:
        array[...] = values


def write_arrays(group: zarr.Group, arrays: Mapping[str, Array], about: Mapping[str, Any]) -> None:
    """Fill a group with named arrays. Its attributes come last, and mark it as finished."""
    pairs = np.shape(arrays.get("unit_ids", ())) * 2
    for name, values in arrays.items():
        is_matrix = np.ndim(values) == 2 and np.shape(values) == pairs
        write_array(group, name, np.asarray(values), ("pre", "post") if is_matrix else None)
    group.update_attributes({VERSION_KEY: FORMAT_VERSION, **about, "arrays": list(arrays)})


def read_array(group: zarr.Group, name: str) -> Array:
    array = _member(group, name)
    count = -(-array.shape[0] // array.chunks[0]) if array.ndim else 1
    chunks = [_read_chunk(array, index) for index in range(max(1, count))]
    return _plain_text(chunks[0] if len(chunks) == 1 else np.concatenate(chunks))


def read_arrays(group: zarr.Group) -> dict[str, Array]:
    """What `write_arrays` wrote."""
    names: Any = group.attrs["arrays"]
    return {name: read_array(group, name) for name in names}


class RowReader:
    """Reads rows a chunk at a time, and keeps the last chunk for the read that follows."""

    def __init__(self, group: zarr.Group, name: str) -> None:
        self._array = _member(group, name)
        self.shape = self._array.shape
        self.chunk_rows = self._array.chunks[0]
        self._kept: tuple[int, Array] = (-1, np.empty(0))

    def __getitem__(self, rows: slice) -> Array:
        start, stop, _ = rows.indices(self.shape[0])
        values = np.empty((max(0, stop - start), *self.shape[1:]), self._array.dtype)
        row = start
        while row < stop:
            index, offset = divmod(row, self.chunk_rows)
            part = self._chunk(index)[offset : offset + stop - row]
            values[row - start : row - start + len(part)] = part
            row += len(part)
        return _plain_text(values)

    def _chunk(self, index: int) -> Array:
        kept = self._kept
        if kept[0] != index:
            kept = self._kept = index, _read_chunk(self._array, index)
        return kept[1]


class RowWriter:
    """Appends rows to an array of unknown length, and writes each chunk once."""

    def __init__(self, group: zarr.Group, name: str, chunk_rows: int) -> None:
        self._group, self._name = group, name
        self._chunk_rows = chunk_rows
        self._array: zarr.Array[Any] | None = None
        self._waiting: list[Array] = []
        self._waiting_rows = 0

    def append(self, rows: Array) -> None:
        if len(rows):
            self._waiting.append(rows.copy())
            self._waiting_rows += len(rows)
        if self._waiting_rows >= self._chunk_rows:
            values = np.concatenate(self._waiting)
            self._waiting_rows %= self._chunk_rows
            whole = len(values) - self._waiting_rows
            self._write(values[:whole])
            self._waiting = [values[whole:].copy()]

    def finish(self, empty: Array) -> None:
        """Write what is left. `empty` gives the shape and type if there were no rows at all."""
        self._write(np.concatenate(self._waiting or [empty]))

    def _write(self, values: Array) -> None:
        if self._array is None:
            rows = min(self._chunk_rows, len(values))
            self._array = create_array(self._group, self._name, values[:0], rows)
        if len(values):
            self._array.append(values)


def _member(group: zarr.Group, name: str) -> "zarr.Array[Any]":
    try:
        return zarr.open_array(group.store_path / name, mode="r", zarr_format=3)
    except (FileNotFoundError, KeyError, ValueError, TypeError) as error:
        raise DamagedError(f"{group.store_path / name} is missing or damaged") from error


def _read_chunk(array: "zarr.Array[Any]", index: int) -> Array:
    """Every codec pipeline reads a lost chunk as the fill value, so that is what is checked for.

    Watching the store would not do: some pipelines go round it and read the files themselves.
    """
    rows = slice(index * array.chunks[0], (index + 1) * array.chunks[0]) if array.ndim else ...
    try:
        values = np.asarray(array[rows])
    except (ValueError, RuntimeError) as error:
        raise DamagedError(f"{array.store_path} is damaged: a chunk fails its checksum") from error
    # Only NaN differs from itself.
    if values.size and ((first := values.flat[0]) == array.fill_value or first != first):
        position = (index, *[0] * array.ndim)[: array.ndim]
        chunk = array.store_path / array.metadata.encode_chunk_key(position)
        if sync(chunk.get(byte_range=RangeByteRequest(0, 1))) is None:
            raise DamagedError(f"{chunk} is missing")
    return values


def _plain_text(values: Array) -> Array:
    return (
        np.array(values.tolist(), str).reshape(values.shape)
        if values.dtype.kind in "TO"
        else values
    )
