"""Spikes that come in any order and any number, kept so that a time range is quick to read."""

from typing import NamedTuple

import numpy as np

from synshift.arrays import Array, Floats, LazyArray
from synshift.formats.rows import Scratch
from synshift.spikes import Spikes, clean_spikes

# About 70 MB. The spikes beyond go to a temporary file.
MOST_SPIKES_IN_MEMORY = 2**22
_SPIKES_PER_MARK = 1024


class _SortedRun(NamedTuple):
    """Sorted spikes, with every so-many-th time in `marks`."""

    times_s: LazyArray
    units: LazyArray
    marks: Floats
    last_s: float

    def between(self, start_s: float, end_s: float) -> Spikes:
        first, last = np.searchsorted(self.marks, [start_s, end_s]).tolist()
        rows = slice(max(0, first - 1) * _SPIKES_PER_MARK, last * _SPIKES_PER_MARK)
        return Spikes(self.times_s[rows], self.units[rows]).between(start_s, end_s)


class SpikeStore:
    """Each block that is added becomes a sorted run; a read merges the runs that it touches."""

    def __init__(self) -> None:
        self._runs: list[_SortedRun] = []
        self._scratch: Scratch | None = None
        self._no_units: Array = np.empty(0, np.int64)
        self.count = 0

    def add(self, times_s: Floats, units: Array) -> None:
        spikes = clean_spikes(times_s, units)
        if not len(spikes.times_s):
            return
        self.count += len(spikes.times_s)
        self._no_units = np.empty(0, spikes.units.dtype)
        kept: tuple[LazyArray, LazyArray] = spikes
        if self.count > MOST_SPIKES_IN_MEMORY:
            self._scratch = self._scratch or Scratch()
            kept = self._scratch.keep(spikes.times_s), self._scratch.keep(spikes.units)
        marks = spikes.times_s[::_SPIKES_PER_MARK].copy()
        self._runs.append(_SortedRun(*kept, marks, spikes.times_s[-1]))

    def between(self, start_s: float, end_s: float) -> Spikes:
        """The spikes in [start_s, end_s)."""
        parts = [
            run.between(start_s, end_s)
            for run in self._runs
            if run.marks[0] < end_s and run.last_s >= start_s
        ]
        parts = [part for part in parts if len(part.times_s)]
        if len(parts) < 2:
            return parts[0] if parts else Spikes(np.empty(0), self._no_units)
        return clean_spikes(*map(np.concatenate, zip(*parts, strict=True)))
