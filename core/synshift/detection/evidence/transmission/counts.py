"""Coarse correlograms of all pairs, counted as the spikes come."""

import numpy as np
from numba import njit

from synshift.arrays import Array, Floats, Ints
from synshift.checkpoint import Saved
from synshift.detection.evidence.beats import BeatCounter

# Where the lag bins start and end, in steps of 10 µs. From 0.5 ms on they are whole milliseconds
# wide, so that each holds its fair share of the lags on any clock whose period divides 1 ms.
BIN_EDGES = np.array([1, 3, 13, 50, 150, 250, 350, 450, 650, 850, 1250])
BINS = len(BIN_EDGES) - 1
LAG_STEP_S = 1e-5
_BIN_OF_LAG = np.searchsorted(BIN_EDGES[1:], np.arange(BIN_EDGES[-1]), "right").astype(np.uint8)
_SHARED_BINS = 4
GROUP = 512
"""Only units of one group are paired, so that beyond this memory grows as the units do."""


class Correlograms(
    Saved, tag="transmission.correlograms", fields="_counts _at_once _beats _times_s _units"
):
    """A pair of spikes is counted when its later one comes. Simultaneous ones are counted apart."""

    def __init__(self) -> None:
        self._counts = np.zeros((0, 0, BINS), np.uint32)
        """[later unit, earlier unit within the group, bin]. A unit also pairs with itself.

        The difference of two counts survives an overflow.
        """
        self._at_once = np.zeros((0, 0), np.uint32)
        self._beats = BeatCounter()
        self._times_s, self._units = np.empty(0), np.empty(0, np.int64)
        """The last spikes, with which the next may still pair."""

    def add(self, times_s: Floats, units: Ints, unit_count: int) -> None:
        if (extra := unit_count - len(self._counts)) > 0:
            columns = min(unit_count, GROUP) - self._counts.shape[1]
            self._counts = np.pad(self._counts, [(0, extra), (0, columns), (0, 0)])
            self._at_once = np.pad(self._at_once, [(0, extra), (0, columns)])
        self._beats.add(times_s, units, unit_count)
        if not len(times_s):
            return
        held = len(self._times_s)
        times_s, units = (
            np.concatenate([self._times_s, times_s]),
            np.concatenate([self._units, units]),
        )
        # One unit after another, so that its row of the counts stays in the cache.
        order = held + np.argsort(units[held:].astype(np.uint16), kind="stable")
        _count(times_s, units, order, _BIN_OF_LAG, self._counts, self._at_once)
        first = np.searchsorted(times_s, times_s[-1] - BIN_EDGES[-1] * LAG_STEP_S)
        self._times_s, self._units = times_s[first:].copy(), units[first:].copy()

    def shared_fraction(self, unit: int, other: int) -> float:
        """Of a unit's spikes, those that come within 1.5 ms of the other's, beyond chance."""
        both = [unit, other], [other % GROUP, unit % GROUP]
        near = beyond_chance(self._counts[both].sum(axis=0), _SHARED_BINS)
        return float(near + self._at_once[both].sum()) / max(self._beats.counts[1, unit], 1)

    def sums(self) -> list[Array]:
        """The counts; each unit's totals over its partners, [unit, side, bin]; and its beats.

        Side 0 has the partners' spikes after the unit's, and side 1 those before.
        """
        if len(self._counts) < 2:
            return []
        return [self._counts.copy(), _margins(self._counts), self._beats.counts.copy()]


def beyond_chance(counts: Floats, bins: int) -> Floats:
    """The excess in the first `bins` of correlograms [..., bin], over the level of their last."""
    chance = counts[..., -1] * BIN_EDGES[bins] / (BIN_EDGES[-1] - BIN_EDGES[-2])
    return np.maximum(counts[..., :bins].sum(axis=-1) - chance, 0)


@njit(cache=True, nogil=True)
def _count(
    times_s: Floats,
    units: Ints,
    order: Ints,
    bin_of_lag: Array,
    counts: Array,
    at_once: Array,
) -> None:
    for later in order:
        unit, time_s = units[later], times_s[later]
        row, group_start = counts[unit], unit - unit % GROUP
        for earlier in range(later - 1, -1, -1):
            steps = (time_s - times_s[np.uint64(earlier)]) * (1 / LAG_STEP_S) + 0.5
            if steps >= len(bin_of_lag):
                break
            lag, column = np.uint32(steps), np.uint64(units[np.uint64(earlier)] - group_start)
            if lag and column < GROUP:
                row[column, bin_of_lag[lag]] += 1
            elif column < GROUP:
                at_once[unit, column] += 1


@njit(cache=True, nogil=True)
def _margins(counts: Array) -> Array:
    units, columns, _ = counts.shape
    margins = np.zeros((units, 2, BINS), np.uint32)
    for start in range(0, units, GROUP):
        down = np.zeros(columns * BINS, np.uint32)
        for unit in range(start, min(start + GROUP, units)):
            row, across = counts[unit].ravel(), np.zeros(8 * BINS, np.uint32)
            for k in range(len(row)):
                down[k] += row[k]
            # Eight partners at a time fill the processor's vectors.
            for offset in range(0, len(row), len(across)):
                part = row[offset : offset + len(across)]
                for k in range(len(part)):
                    across[k] += part[k]
            for k in range(len(across)):
                margins[unit, 1, k % BINS] += across[k]
            for k in range(BINS):
                margins[unit, 1, k] -= counts[unit, unit - start, k]
                down[(unit - start) * BINS + k] -= counts[unit, unit - start, k]
        for column in range(min(columns, units - start)):
            for k in range(BINS):
                margins[start + column, 0, k] = down[column * BINS + k]
    return margins
