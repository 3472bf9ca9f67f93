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
from zarr.abc.store import ByteRequest, Store
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.core.buffer import Buffer, BufferPrototype
from zarr.storage import LocalStore, WrapperStore

from synshift.arrays import Array
from synshift.errors import SynshiftError
from synshift.formats.zarr_store import VERSION_KEY as VERSION_KEY

FORMAT_VERSION = 1

Where = Store | str | PathLike[str]

_CHUNK_BYTES = 2**22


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
    store = _Complete(as_store(where).with_read_only(True))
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
    group: zarr.Group, name: str, like: Array, chunk_rows: int, *, compress: bool = True
) -> "zarr.Array[Any]":
    """An array of the shape and type of `like`, cut into chunks along its first axis."""
    chunks = (chunk_rows, *like.shape[1:])[: like.ndim]
    return group.create_array(
        name,
        shape=like.shape,
        # Zarr v3 specifies text of variable length only.
        dtype=str if like.dtype.kind == "U" else like.dtype,
        chunks=tuple(max(1, length) for length in chunks),
        fill_value=np.nan if like.dtype.kind == "f" else None,
        compressors=[BloscCodec(cname="lz4"), Crc32cCodec()] if compress else [Crc32cCodec()],
        config={"write_empty_chunks": True},
    )


def write_array(group: zarr.Group, name: str, values: Array) -> None:
    rows = min(len(values), _CHUNK_BYTES // max(1, values[:1].nbytes)) if values.ndim else 1
    array = create_array(group, name, values, rows)
    if values.size:
        array[...] = values


def write_arrays(group: zarr.Group, arrays: Mapping[str, Array], about: Mapping[str, Any]) -> None:
    """Fill a group with named arrays. Its attributes come last, and mark it as finished."""
    for name, values in arrays.items():
        write_array(group, name, np.asarray(values))
    group.update_attributes({VERSION_KEY: FORMAT_VERSION, **about, "arrays": list(arrays)})


def read_array(group: zarr.Group, name: str) -> Array:
    return _plain_text(_read(_member(group, name), ...))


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
            rows = slice(index * self.chunk_rows, (index + 1) * self.chunk_rows)
            kept = self._kept = index, _read(self._array, rows)
        return kept[1]


class RowWriter:
    """Appends rows to an array of unknown length, and writes each chunk once."""

    def __init__(
        self, group: zarr.Group, name: str, chunk_rows: int, *, compress: bool = True
    ) -> None:
        self._group, self._name, self._compress = group, name, compress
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
            self._array = create_array(
                self._group, self._name, values[:0], rows, compress=self._compress
            )
        if len(values):
            self._array.append(values)


class _Complete(WrapperStore[Store]):
    """A store in which every chunk must be present."""

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        value = await self._store.get(key, prototype, byte_range)
        if value is None and "c" in key.split("/"):
            raise DamagedError(f"{self._store}/{key} is missing")
        return value

    def __str__(self) -> str:
        return str(self._store)


def _member(group: zarr.Group, name: str) -> "zarr.Array[Any]":
    try:
        return zarr.open_array(group.store_path / name, mode="r", zarr_format=3)
    except (FileNotFoundError, KeyError, ValueError, TypeError) as error:
        raise DamagedError(f"{group.store_path / name} is missing or damaged") from error


def _read(array: "zarr.Array[Any]", selection: Any) -> Array:
    try:
        return np.asarray(array[selection])
    except (ValueError, RuntimeError) as error:
        raise DamagedError(f"{array.store_path} is damaged: a chunk fails its checksum") from error


def _plain_text(values: Array) -> Array:
    return (
        np.array(values.tolist(), str).reshape(values.shape)
        if values.dtype.kind in "TO"
        else values
    )
