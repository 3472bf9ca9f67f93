"""The numbers of a text table, parsed once into a temporary file."""

from collections.abc import Iterable

import numpy as np

from synshift.arrays import Array, Floats, LazyArray
from synshift.errors import InputError
from synshift.formats.readers.text.table import Table
from synshift.formats.rows import FileArray, Rows, Scratch

_ROWS_AT_ONCE = 4096
# Enough rows for a long run of each of a thousand channels.
_ROWS_UNSTACKED = 2**18
_FLOAT = np.dtype(np.float64)


def kept(batches: Iterable[Floats], width: int) -> FileArray:
    scratch, rows = Scratch(), 0
    for batch in batches:
        scratch.append(batch.tobytes())
        rows += len(batch)
    return FileArray(scratch, 0, (rows, width), np.dtype(np.float64))


def parsed(table: Table, columns: list[int]) -> FileArray:
    return kept((table.numbers(rows, columns) for rows in table.batches()), len(columns))


def columns_of(matrix: FileArray, which: int | slice) -> Rows:
    shape = (matrix.shape[0], *matrix[0:0][:, which].shape[1:])
    # In pieces, so that one column of a wide table does not bring all the others into memory.
    step = _ROWS_AT_ONCE

    def read_rows(start: int, stop: int) -> Array:
        starts = range(start, max(stop, start + 1), step)
        return np.concatenate([matrix[at : min(at + step, stop)][:, which].copy() for at in starts])

    return Rows(shape, read_rows)


def unstacked(matrix: FileArray, keys: Array) -> tuple[LazyArray, LazyArray]:
    """Voltage and its stamps, from rows of (key, time, value). `keys` ascend, one a channel.

    The channels may take turns in any way, as long as each keeps to the order of time.
    """
    samples, rest = divmod(matrix.shape[0], len(keys))
    values, times = Scratch(), Scratch()
    stamps = FileArray(times, 0, (samples,), _FLOAT)
    filled = np.zeros(len(keys), np.int64)
    for first in range(0, matrix.shape[0], _ROWS_UNSTACKED):
        block = matrix[first : first + _ROWS_UNSTACKED]
        block = block[np.argsort(block[:, 0], kind="stable")]
        present, starts = np.unique(block[:, 0], return_index=True)
        channels = np.searchsorted(keys, present).tolist()
        for channel, rows in zip(channels, np.split(block, starts[1:]), strict=True):
            start, known = int(filled[channel]), times.size // _FLOAT.itemsize
            stop = filled[channel] = start + len(rows)
            times.append(rows[known - start :, 1].tobytes())
            if rest or stop > samples or not np.array_equal(stamps[start:stop], rows[:, 1]):
                raise InputError(
                    "voltage",
                    "needs a value for every channel at every time; if the rows are spikes, "
                    "pass `ignore_voltage`",
                )
            values.write(rows[:, 2], (channel * samples + start) * _FLOAT.itemsize)
    return FileArray(values, 0, (samples, len(keys)), _FLOAT, by_column=True), stamps
