"""Whether a full rewiring could be found, how soon, and so how far back the tests must look."""

import math
from functools import partial

import numpy as np

from synshift.checkpoint import Saved
from synshift.detection.evidence.covariance.inference.overlap import OverlapTest

WINDOW_BLOCKS = np.array([2, 4, 6, 10, 12, 14, 16, 18, 22])
"""The overlap test's windows that end with each block. Even, so that each has two equal halves."""
LONG_WINDOW_BLOCKS = np.geomspace(24, 2**15, 40).astype(np.int64)
"""Those that end with each epoch. Each is a fifth longer than the last."""
SHORTEST_LOOKBACK_S = 12.0
"""It covers the novelty test's longest window."""
# The service must keep voltage for as long as an alarm may still cut it.
_LONGEST_LOOKBACK_S = 300.0
# A change that takes two thirds of the overlap needs about this many times as long as a full one.
_LOOKBACK_DELAYS = 8
# An estimate that is this many times worse counts only once it has lasted for a delay.
_WORSE = 2
# A rewiring, too, takes the overlap away. While one may be showing, it gets this many delays.
_GRACE_DELAYS = 3
# What a full rewiring left in the cortex model, whose neurons keep their types and thresholds.
_LEFT_BY_REWIRING = 0.1
# Crosstalk that hides in the noise stays too. It grows with the cells and shared input with their
# pairs, and in the imaging model the two are equal at about this many cells.
_CROSSTALK_CELLS = 10
# Two unrelated patterns overlap with a standard deviation of about this over their number of cells.
_CHANCE_OVERLAP = 2.0
_LENGTHS = np.concatenate([WINDOW_BLOCKS, LONG_WINDOW_BLOCKS])


class DelayEstimate(
    Saved, tag="covariance.delay_estimate", fields="delay_s promised_s _block_s _seen_at"
):
    """The power analysis of the overlap test, kept from flickering."""

    def __init__(self, block_s: float) -> None:
        self.delay_s: float | None = None
        """None while the overlap test is of no use."""
        self.promised_s: float | None = None
        """What the user is told. It allows for hidden crosstalk, and for chance."""
        self._block_s = block_s
        self._seen_at = 0

    @property
    def wanted_s(self) -> float:
        """The longest window that the overlap test has use for."""
        return min(_LOOKBACK_DELAYS * (self.delay_s or 0.0), _LONGEST_LOOKBACK_S)

    @property
    def lookback_s(self) -> float:
        return max(self.wanted_s, SHORTEST_LOOKBACK_S)

    def update(self, overlap: OverlapTest, threshold: float, score: float = 0.0) -> None:
        """`score` is the highest that a test has just reached."""
        if (pattern := overlap.pattern) is None or overlap.reference is None:
            return
        now, age = overlap.series.blocks, overlap.reference.summary.blocks
        find, left = partial(overlap.series.blocks_to_find, _LENGTHS, age), _LEFT_BY_REWIRING
        blocks = find(left, threshold) if pattern.is_clear else None
        delay_s = round((blocks or math.inf) * self._block_s, 3)
        if self.delay_s and delay_s > _WORSE * self.delay_s:
            delays = _GRACE_DELAYS if score > threshold / 3 else 1
            grace_s = max(delays * self.delay_s, 1.0)
            if (now - self._seen_at) * self._block_s <= min(grace_s, _LONGEST_LOOKBACK_S):
                return
        self.delay_s, self._seen_at = delay_s if delay_s <= _LONGEST_LOOKBACK_S else None, now
        cells = int(pattern.usable.sum())
        left += overlap.reference.is_noisy * _CROSSTALK_CELLS / (_CROSSTALK_CELLS + cells)
        # To become armed, the change must be found even if the new pattern resembles the old: by
        # chance, or since it shows how each cell follows the population, which wiring may not set.
        alike = max(_CHANCE_OVERLAP / max(cells, 1), overlap.series.synchrony)
        alike = 0 if self.promised_s else alike
        if not self.delay_s:
            self.promised_s = None
        elif 0 < (find(left + alike, threshold) or 0) * self._block_s <= _LONGEST_LOOKBACK_S:
            self.promised_s = round((find(left, threshold) or 0) * self._block_s, 3)
        elif self.promised_s and self.promised_s < self.delay_s:
            self.promised_s = None
