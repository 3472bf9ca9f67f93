"""Spikes as two unnamed columns, one of times and one of ids."""

from typing import Any

import numpy as np

from synshift.arrays import Array
from synshift.errors import InputError
from synshift.formats.contents import SpikeTable
from synshift.formats.options import TimeUnit


def spike_pairs(pairs: Array, unit: TimeUnit | None, notes: list[str], **facts: Any) -> SpikeTable:
    """From a matrix of times and ids, in either order and either orientation."""
    columns = pairs.T if pairs.shape[1] == 2 else pairs
    ids_at = id_column(columns[0], columns[1])
    if ids_at is None:
        raise InputError("spike_units", "neither of the two columns holds whole-number unit ids")
    notes.append(f"Column {ids_at} is read as the unit ids, and column {1 - ids_at} as the times.")
    return SpikeTable.of_columns(columns[1 - ids_at], columns[ids_at], unit, **facts)


def id_column(first: Array, second: Array) -> int | None:
    """Which of two unnamed columns holds ids: whole numbers, and fewer of them than times."""
    columns = [column[np.isfinite(column)] for column in (first, second)]
    whole = [at for at, column in enumerate(columns) if np.array_equal(column, np.floor(column))]
    return min(whole, key=lambda at: len(np.unique(columns[at])), default=None)
