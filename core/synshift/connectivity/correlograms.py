"""All-pairs correlograms in one walk over the spikes."""

import numpy as np
from numba import njit

from synshift.arrays import Array, Ints

# Lags are counted in ticks, finer than any simulator's step: a spike one step after another
# must not look simultaneous with it.
TICK_S = 1e-5
TICKS_PER_SECOND = 100_000

# Where each lag bin ends, in ticks. The first holds simultaneous spikes alone. Synapses need fine
# bins at short lags, while those past 25 ms only anchor the baseline. Whole and half milliseconds
# lie inside bins, never on an edge.
BIN_ENDS = np.concatenate(
    (
        [1, 6, 15, 25, 35, 55],
        np.arange(75, 800, 50),
        np.arange(850, 2800, 100),
        [2950, 3250, 3550, 3950, 4450, 5050],
    )
)
WINDOW_TICKS = int(BIN_ENDS[-1])
BIN_OF_LAG = np.searchsorted(BIN_ENDS, np.arange(WINDOW_TICKS), side="right").astype(np.uint16)


def count_lags(ticks: Ints, units: Ints, triggers: Ints, bin_of_lag: Array, counts: Array) -> None:
    """Add to `counts` [pre, post, bin] the spikes at and after each trigger, itself excepted.

    `ticks` ascend, `units` are positions, and `triggers` index both. A spike k ticks after a
    trigger falls in bin `bin_of_lag[k]`.
    """
    # One unit's triggers at a time, so that its rows of `counts` stay in the cache.
    triggers = triggers[np.argsort(units[triggers].astype(np.uint16), kind="stable")]
    firsts = np.searchsorted(ticks, ticks)
    stops = np.searchsorted(ticks, ticks + len(bin_of_lag))
    offsets = (units * counts.shape[2]).astype(np.uint32)
    rows = counts.reshape(len(counts), -1)
    _walk(ticks, units, offsets, triggers, firsts, stops, bin_of_lag, rows)


@njit(cache=True, nogil=True)
def _walk(
    ticks: Ints,
    units: Ints,
    offsets: Array,
    triggers: Ints,
    firsts: Ints,
    stops: Ints,
    bin_of_lag: Array,
    rows: Array,
) -> None:
    for trigger in triggers:
        row, origin = rows[units[trigger]], ticks[trigger]
        # Unsigned indices spare numba its test for negative ones.
        for spike in range(np.uint64(firsts[trigger]), np.uint64(stops[trigger])):
            row[offsets[spike] + bin_of_lag[np.uint64(ticks[spike] - origin)]] += 1
        row[offsets[trigger] + bin_of_lag[0]] -= 1
