"""Each block's overlap with a pattern, whatever that was made from, and a test for its fall.

A window's mean overlap is compared with that of a baseline before it, by Student's t. The state of
the network scales the overlap too, so the baseline is first scaled by as much as the change in the
variance and in the synchrony could explain. Running sums make any window cost the same.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from synshift.arrays import Floats, Ints
from synshift.checkpoint import Saved
from synshift.detection.statistics.comparison import TINY
from synshift.detection.statistics.multiple_testing import score_of_t

# A stimulus took up to this share of the overlap in the cortex model, with no sign in the variance.
_TOLERANCE = 0.15
LARGE_LOSS = 0.4
"""Lest some other state take more, the loss must also exceed this, by half of the threshold."""
# When the network falls silent, input from outside remains, and acts as this much noise would.
_PRIVATE_INPUT = 0.7
# A baseline this many times as long as its window adds little noise, and still follows the state.
_BASELINE_WINDOWS = 8
_FEWEST_BLOCKS = 8
# The noise of the pairs gives a floor for the variance, which is worth this many blocks more.
_PRIOR_BLOCKS = 128
# For this many blocks, Student's t is within a few percent of the normal distribution.
_ENOUGH_BLOCKS = 512

# The columns of the running sums. Each is weighted by the inverse of the variance that the
# noise of the pairs alone would give the block's overlap.
_WEIGHT, _OVERLAP, _SQUARE, _LEVEL, _SYNCHRONY = range(5)


class Loss(NamedTuple):
    """What the latest `length` blocks lack of the overlap that was expected of them."""

    length: int
    share: float
    error: float
    """The standard error of `share`, with its `degrees` of freedom."""
    degrees: int
    expected: float
    """The expected overlap as a share of the baseline's."""

    @property
    def score(self) -> float:
        """The evidence that more was lost than a change of state explains."""
        return score_of_t(_beyond_tolerance(self.share) / self.error, self.degrees)


class OverlapSeries(Saved, tag="covariance.overlap_series", fields="_sums _end blocks"):
    """Row k of the sums is the total up to a block. Only the latest rows are kept."""

    def __init__(self) -> None:
        self._sums = np.zeros((_ENOUGH_BLOCKS, 5))
        self._end = 0
        self.blocks = 0

    @property
    def dispersion(self) -> float:
        """The variance of a block's overlap, over what the noise of the pairs alone would give."""
        return _variance(self._sums, self._end)[0] if self._end >= _FEWEST_BLOCKS else 1.0

    @property
    def synchrony(self) -> float:
        """The mean fraction of the variance that the whole population shared."""
        return _mean(self._sums, -1, self._end, _SYNCHRONY) if self._end else 0.0

    def append(self, overlap: float, weight: float, level: float, synchrony: float) -> None:
        if self._end + 1 == len(self._sums):
            self._sums = np.vstack([self._sums, np.zeros((_ENOUGH_BLOCKS, 5))])
        _append(self._sums, self._end, weight, overlap, level, synchrony)
        self._end, self.blocks = self._end + 1, self.blocks + 1

    def keep(self, blocks: int) -> None:
        """Let go of all that a window of so many blocks does not need."""
        if (spare := self._end - 2 * blocks - _ENOUGH_BLOCKS) >= _ENOUGH_BLOCKS:
            spare -= spare % _ENOUGH_BLOCKS
            self._sums, self._end = self._sums[spare:].copy(), self._end - spare

    def rescale(self, factor: float) -> None:
        """Make the past overlaps what they would have been with a pattern of another energy."""
        self._sums[:, [_WEIGHT, _LEVEL, _SYNCHRONY]] /= factor**2
        self._sums[:, _OVERLAP] /= factor

    def surest_loss(self, lengths: Ints, noise_to_signal: float, *, tolerant: bool) -> Loss:
        """Of the windows that end now, the one that lost most standard errors of overlap.

        If `tolerant`, that is counted from what a change of state may take, and otherwise from 0.
        """
        return Loss(*_surest_loss(self._sums, self._end, lengths, noise_to_signal, tolerant))

    def relative_variance(self, skipped: int) -> tuple[float, int]:
        """A block's variance over the squared mean, before the latest ones, and its degrees."""
        if (last := self._end - skipped) < _FEWEST_BLOCKS:
            return math.inf, _FEWEST_BLOCKS
        variance, degrees = _variance(self._sums, last)
        weight = _weight(self._sums, last - 1, last)
        mean = _mean(self._sums, max(last - _ENOUGH_BLOCKS, 0), last, _OVERLAP)
        return variance / (weight * mean**2 + TINY), degrees

    def step(self, length: int) -> int:
        """How many blocks ago the overlap fell, if it did so within about `length`."""
        sums = self._sums[max(self._end - _BASELINE_WINDOWS * length, 0) : self._end + 1]
        before, after = sums[1:-1] - sums[0], sums[-1] - sums[1:-1]
        fall = before[:, _OVERLAP] / before[:, _WEIGHT] - after[:, _OVERLAP] / after[:, _WEIGHT]
        scores = fall / np.sqrt(1 / before[:, _WEIGHT] + 1 / after[:, _WEIGHT])
        return int(scores[::-1][: 2 * length].argmax()) + 1

    def blocks_to_find(self, lengths: Ints, age: int, left: float, threshold: float) -> int | None:
        """The shortest of these windows in which a full rewiring now would reach the threshold.

        The pattern rests on `age` blocks, and the rewiring leaves the share `left` of it.
        """
        length = _blocks_to_find(self._sums, self._end, age, lengths, left, threshold)
        return length or None


@njit(cache=True, nogil=True)
def _append(
    sums: Floats, end: int, weight: float, overlap: float, level: float, sync: float
) -> None:
    for column, value in enumerate((1.0, overlap, overlap**2, level, sync)):
        sums[end + 1, column] = sums[end, column] + weight * value


@njit(cache=True, nogil=True)
def _weight(sums: Floats, first: int, last: int) -> float:
    """Between two rows. A negative `first` is the start of the segment."""
    return float(sums[last, _WEIGHT] - (sums[first, _WEIGHT] if first >= 0 else 0))


@njit(cache=True, nogil=True, error_model="numpy")
def _mean(sums: Floats, first: int, last: int, column: int) -> float:
    total = sums[last, column] - (sums[first, column] if first >= 0 else 0)
    return float(total / _weight(sums, first, last))


@njit(cache=True, nogil=True, error_model="numpy")
def _variance(sums: Floats, last: int) -> tuple[float, int]:
    """That of a block, times its weight; and its degrees of freedom."""
    count = min(last, _ENOUGH_BLOCKS)
    first = last - count
    variance = _mean(sums, first, last, _SQUARE) - _mean(sums, first, last, _OVERLAP) ** 2
    return max(variance * _weight(sums, first, last) / count, 1.0), count + _PRIOR_BLOCKS


@njit(cache=True, nogil=True)
def _beyond_tolerance(loss: float) -> float:
    return min(loss - _TOLERANCE, 2 * (loss - LARGE_LOSS))


@njit(cache=True, nogil=True, error_model="numpy")
def _surest_loss(
    sums: Floats, end: int, lengths: Ints, noise_to_signal: float, tolerant: bool
) -> tuple[int, float, float, int, float]:
    surest, highest = (0, 0.0, math.inf, _PRIOR_BLOCKS, 1.0), -math.inf
    for length in lengths:
        split = end - length
        if split < _FEWEST_BLOCKS:
            break
        first = max(split - max(_BASELINE_WINDOWS * length, _PRIOR_BLOCKS), 0)
        # The variance rose by more noise, or fell by less signal: whichever costs more overlap.
        ratio = math.exp(_mean(sums, first, split, _LEVEL) - _mean(sums, split, end, _LEVEL))
        expected = min(ratio, 1 - (ratio - 1) * max(noise_to_signal, _PRIVATE_INPUT))
        own_before = 1 - _mean(sums, first, split, _SYNCHRONY)
        expected *= min((1 - _mean(sums, split, end, _SYNCHRONY)) / own_before, 1.0)
        baseline = _mean(sums, first, split, _OVERLAP)
        if expected <= 0 or baseline <= 0:
            continue
        variance, degrees = _variance(sums, split)
        spread = 1 / _weight(sums, split, end)
        spread += ((1 - _TOLERANCE) * expected) ** 2 / _weight(sums, first, split)
        share = 1 - _mean(sums, split, end, _OVERLAP) / (expected * baseline)
        error = math.sqrt(variance * spread) / (expected * baseline)
        t = (_beyond_tolerance(share) if tolerant else share) / error
        if t > highest:
            surest, highest = (length, share, error, degrees, expected), t
    return surest


@njit(cache=True, nogil=True, error_model="numpy")
def _blocks_to_find(
    sums: Floats, end: int, age: int, lengths: Ints, left: float, threshold: float
) -> int:
    if end < 2 * _FEWEST_BLOCKS:
        return 0
    variance, degrees = _variance(sums, end)
    t = math.sqrt(degrees * math.expm1(threshold**2 / degrees))
    # If the overlap has surely fallen, only what came since tells what is left to lose.
    first, surest = -1, threshold
    for length in lengths:
        if _FEWEST_BLOCKS <= length <= end - _FEWEST_BLOCKS:
            split = end - length
            fall = _mean(sums, -1, split, _OVERLAP) - _mean(sums, split, end, _OVERLAP)
            spread = 1 / _weight(sums, -1, split) + 1 / _weight(sums, split, end)
            score = fall / math.sqrt(variance * spread)
            if score > surest:
                first, surest = split, score
    baseline = _mean(sums, first, end, _OVERLAP)
    weight_before, weight = _weight(sums, first, end), _weight(sums, end - 1, end)
    for length in lengths:
        if length > age:
            break
        # The pattern so far takes in the new one as the window goes on.
        loss = 1 - left - length / (2 * (age + length))
        spread = variance * (1 / (length * weight) + (1 - _TOLERANCE) ** 2 / weight_before)
        if _beyond_tolerance(loss) * baseline > t * math.sqrt(spread):
            return length
    return 0
