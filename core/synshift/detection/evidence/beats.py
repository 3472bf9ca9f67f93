"""Count each unit's spikes, and those that keep a regular beat."""

import numpy as np
from numba import njit

from synshift.arrays import Floats, Ints
from synshift.checkpoint import Saved
from synshift.detection.statistics.links.pattern import Totals
from synshift.pacemakers import is_on_time, regularity_hz


class BeatCounter(Saved, tag="beat_counter", fields="counts _latest_s"):
    """Takes spikes in order of time."""

    def __init__(self) -> None:
        self.counts = np.zeros((2, 0), np.int64)
        """[spikes that were on time or all spikes, unit]"""
        self._latest_s = np.zeros((2, 0))

    def add(self, times_s: Floats, units: Ints, unit_count: int) -> None:
        if (extra := unit_count - self.counts.shape[1]) > 0:
            self.counts = np.pad(self.counts, [(0, 0), (0, extra)])
            self._latest_s = np.pad(self._latest_s, [(0, 0), (0, extra)])
        _count(times_s, units, self._latest_s, self.counts)


@njit(cache=True, nogil=True)
def _count(times_s: Floats, units: Ints, latest_s: Floats, counts: Ints) -> None:
    for spike, unit in enumerate(units):
        before_s, last_s = latest_s[0, unit], latest_s[1, unit]
        counts[0, unit] += is_on_time(last_s - before_s, times_s[spike] - last_s)
        counts[1, unit] += 1
        latest_s[0, unit], latest_s[1, unit] = last_s, times_s[spike]


def regularity_between(earlier: Totals, later: Totals) -> Floats:
    """Each unit's, from totals whose last array is a `BeatCounter`'s counts.

    A short stretch has too few spikes to show a beat, so that of the whole stream counts too.
    """
    stretch = later.arrays[-1] - earlier.arrays[-1], later.since(earlier)
    own, whole = (
        regularity_hz(on_time, spikes, max(duration_s, 1 / later.rate_hz))
        for (on_time, spikes), duration_s in (stretch, (later.arrays[-1], later.observed_s))
    )
    return np.maximum(own, whole)
