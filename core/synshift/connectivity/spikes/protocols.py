"""Find the pairs of cells that one protocol drives, such as the same steps of current.

Such cells start and stop together, and fire like clockwork in between. They answer each step much
as they answered the last, so whatever falls together by chance in one trial does so again in the
next, and more trials make it look ever surer. Their timing is the protocol's and not a synapse's.
"""

import numpy as np
from numba import njit

from synshift.arrays import Bools, Floats, Ints
from synshift.connectivity.spikes.correlograms import RESOLUTION_S, WINDOW
from synshift.pacemakers import is_on_time

LONGEST_INTERVAL_S = 0.25
"""A longer one lies between two bouts of firing."""
# Within a burst, the refractory time makes shorter intervals than this alike.
_BURST_INTERVAL_S = 0.005
# Two intervals in a row are alike if they differ by under this fraction of their sum. For Poisson
# spikes that is also how often they are; half of them are once their variation is under 30%.
_ALIKE, _REGULAR = 0.15, 0.5
# Cells that rest for a fifth of the time, and at the same times, coincide this much more often.
_TOGETHER = 1.25


@njit(cache=True, nogil=True)
def count_intervals(times_s: Floats, units: Ints, first: int, counts: Ints, on_time: Ints) -> None:
    """Add to `counts` [units, 2] the spikes from the `first` on that end two short intervals in a
    row, and those of them whose two intervals are alike. `on_time` gets those that kept a beat."""
    last_s, interval_s = np.full(len(counts), -np.inf), np.full(len(counts), np.inf)
    for spike, unit in enumerate(units):
        earlier_s, later_s = interval_s[unit], times_s[spike] - last_s[unit]
        last_s[unit], interval_s[unit] = times_s[spike], later_s
        if spike >= first and max(earlier_s, later_s) < LONGEST_INTERVAL_S:
            counts[unit, 0] += 1
            is_alike = abs(later_s - earlier_s) < _ALIKE * (later_s + earlier_s)
            counts[unit, 1] += is_alike and later_s > _BURST_INTERVAL_S
            on_time[unit] += is_on_time(earlier_s, later_s)


def driven_together(correlograms: Ints, spikes: Ints, intervals: Ints, duration_s: float) -> Bools:
    """[pre, post], from the sums of `SpikeEvidence`."""
    bouts, alike = intervals.T
    regular = np.flatnonzero(alike > _REGULAR * bouts + 1)
    pairs, driven = np.ix_(regular, regular), np.zeros(correlograms.shape[:2], bool)
    after = correlograms[pairs].sum(axis=2)
    chance = np.outer(spikes, spikes)[pairs] * 2 * WINDOW * RESOLUTION_S / duration_s
    driven[pairs] = after + after.T > _TOGETHER * chance
    np.fill_diagonal(driven, False)
    return driven
