"""Arrays that are read by row range and hold nothing in memory.

They read rather than map: every page of a map that was touched counts as the process's memory.
"""

import math
import tempfile
import threading
import weakref
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import IO, Any

import numpy as np

from synshift.arrays import Array, LazyArray
from synshift.errors import InputError

_COPY_BYTES = 2**22


@dataclass(frozen=True)
class Rows:
    """A lazy array over a function that reads rows [start, stop)."""

    shape: tuple[int, ...]
    read: Callable[[int, int], Any]

    def __getitem__(self, rows: slice, /) -> Array:
        start, stop, _ = rows.indices(self.shape[0])
        return np.asarray(self.read(start, max(start, stop)))


class Bytes:
    """A file that threads read by position. It is closed when nothing refers to it any more."""

    def __init__(self, file: IO[bytes], name: str) -> None:
        self._file, self._name = file, name
        self._lock = threading.RLock()
        weakref.finalize(self, file.close)

    @classmethod
    def of(cls, path: Path) -> "Bytes":
        return cls(path.open("rb"), str(path))

    def read_into(self, target: Array, position: int) -> None:
        """Fill a contiguous array with the bytes from `position` on."""
        with self._lock:
            self._file.seek(position)
            count = self._file.readinto(target.reshape(-1).view(np.uint8))  # type: ignore[attr-defined]
        if count != target.nbytes:
            raise InputError(self._name, "is cut off; copy the file again")


class Scratch(Bytes):
    """A temporary file."""

    def __init__(self, name: str = "a temporary file", folder: Path | None = None) -> None:
        super().__init__(tempfile.TemporaryFile(dir=folder), name)  # noqa: SIM115 (Bytes closes it)
        self.size = 0

    def append(self, data: bytes) -> int:
        """Returns the position at which `data` now stands."""
        with self._lock:
            position = self._file.seek(self.size)
            self.size += self._file.write(data)
            return position

    def write(self, values: Array, position: int) -> None:
        with self._lock:
            self._file.seek(position)
            self.size = max(self.size, position + self._file.write(values.tobytes()))

    def keep(self, values: Array) -> "FileArray":
        """Move an array out of memory."""
        return FileArray(self, self.append(values.tobytes()), values.shape, values.dtype)


class Unpacked(Scratch):
    """A compressed stream, unpacked to a temporary file as far as it has been asked for."""

    def __init__(self, stream: IO[bytes], name: str) -> None:
        super().__init__(name)
        self._stream = stream
        weakref.finalize(self, stream.close)

    def read_into(self, target: Array, position: int) -> None:
        with self._lock:
            while self.size < position + target.nbytes and (data := self._stream.read(_COPY_BYTES)):
                self.append(data)
        super().read_into(target, position)


@dataclass(frozen=True)
class FileArray:
    """An array that lies in a file at `offset`, row by row or else column by column."""

    source: Bytes
    offset: int
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    by_column: bool = False

    def __getitem__(self, rows: slice, /) -> Array:
        start, stop, _ = rows.indices(self.shape[0])
        count, width, size = max(0, stop - start), math.prod(self.shape[1:]), self.dtype.itemsize
        if not self.by_column:
            values = np.empty((count, *self.shape[1:]), self.dtype)
            self.source.read_into(values, self.offset + start * width * size)
            return values
        columns = np.empty((width, count), self.dtype)
        for index, column in enumerate(columns):
            self.source.read_into(column, self.offset + (index * self.shape[0] + start) * size)
        return columns.T.reshape((count, *self.shape[1:]), order="F")

    @property
    def T(self) -> "FileArray":
        return FileArray(self.source, self.offset, self.shape[::-1], self.dtype, not self.by_column)


@dataclass(frozen=True)
class _Transposed:
    T: Any
    """The matrix itself, so that transposing twice gives it back."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.T.shape[::-1])

    def __getitem__(self, rows: slice, /) -> Array:
        start, stop, _ = rows.indices(self.shape[0])
        return np.asarray(self.T[:, start : max(start, stop)]).T


def transposed(matrix: Any) -> LazyArray:
    """The transpose of a numpy, file, HDF5 or Zarr matrix, still lazy."""
    return matrix.T if hasattr(matrix, "T") else _Transposed(matrix)


def as_columns(values: LazyArray) -> LazyArray:
    """A vector as a matrix of one column; a matrix as it is."""
    if len(values.shape) != 1:
        return values
    return Rows((values.shape[0], 1), lambda start, stop: np.asarray(values[start:stop])[:, None])


def as_vector(values: LazyArray, field: str) -> LazyArray:
    """A matrix of one row or column as a vector; a vector as it is."""
    shape = tuple(values.shape)
    if len(shape) == 1:
        return values
    if not shape:
        return np.ravel(np.asarray(values))
    if len(shape) > 2 or min(shape) > 1:
        raise InputError(field, f"has shape {shape}; give a flat list")
    column = values if shape[1] == 1 else transposed(values)
    return Rows((math.prod(shape),), lambda start, stop: np.ravel(column[start:stop]))


def some_columns(matrix: LazyArray, positions: Array) -> LazyArray:
    shape = (matrix.shape[0], len(positions))
    return Rows(shape, lambda start, stop: np.asarray(matrix[start:stop])[:, positions])


def end_to_end(parts: Sequence[LazyArray]) -> LazyArray:
    """Arrays of one width, one after the other."""
    if len(parts) == 1:
        return parts[0]
    firsts = list(accumulate((part.shape[0] for part in parts), initial=0))

    def read(start: int, stop: int) -> Array:
        first = min(bisect_right(firsts, start), len(parts)) - 1
        last = max(first, bisect_right(firsts, stop - 1) - 1)
        return np.concatenate(
            [
                parts[index][max(0, start - firsts[index]) : min(stop, end) - firsts[index]]
                for index, end in enumerate(firsts[first + 1 : last + 2], first)
            ]
        )

    return Rows((firsts[-1], *parts[0].shape[1:]), read)


def side_by_side(parts: Sequence[LazyArray]) -> LazyArray:
    """Vectors or matrices of one length, as the columns of one matrix."""
    blocks = [as_columns(part) for part in parts]
    if len(blocks) == 1:
        return blocks[0]
    shape = (blocks[0].shape[0], sum(block.shape[1] for block in blocks))
    return Rows(shape, lambda start, stop: np.hstack([block[start:stop] for block in blocks]))
