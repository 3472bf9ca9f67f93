"""The overlap test: has the variance left the reference's strong subspace for its weak one?

A block's inner product with the reference pattern is its variance along the pattern's positive
eigenvectors less that along the negative ones, each weighted by its eigenvalue. That is the score
test for losing the pattern, and it is cheap enough for every block.
"""

import math

import numpy as np
from numba import njit

from synshift.arrays import Array, Floats
from synshift.checkpoint import Saved
from synshift.detection.evidence.covariance.patterns.pattern import Pattern
from synshift.detection.evidence.covariance.patterns.summary import SummaryBuilder
from synshift.detection.statistics.comparison import TINY, WHOLE, Comparison, Noise
from synshift.detection.statistics.novelty import is_replaced

# Even, so that a window has two equal halves.
WINDOW_BLOCKS = (2, 4, 6, 8, 10, 16)
# The share of the overlap that may go without a change of wiring. Smaller losses are left to the
# novelty test, which does not mind the pattern's strength.
_TOLERANCE = 0.4
# And this much more for each unit by which the log variance moved.
_PER_VARIANCE = 2.0
# The novelty of a short window is too noisy to confirm a change, but can still speak against one.
_STANDARD_ERRORS = 1.0
_LOSSES_KEPT = 2048
# In blocks, for the quick estimate of their variance.
_MEMORY = 256
# The mean absolute value of a semicircle distribution over its root mean square.
_SEMICIRCLE = 8 / (3 * math.pi)
_LARGEST_CONTRAST = 0.99
_FEWEST_LOSSES = 16
_WINDOWS_WANTED = 64
# The variance of a mean falls as its length to this power; 1 would be independent blocks.
_DECAY = 0.85


class OverlapTest(
    Saved,
    tag="covariance.overlap_test",
    fields="_losses _totals _block_variance _template _energy _energy_error _reference_blocks",
):
    """Keeps each block's loss of overlap: 0 for the reference's pattern, 1 for none of it."""

    def __init__(self) -> None:
        self._losses: list[float] = []
        self._totals = [0.0, 0.0]
        self._block_variance = TINY
        self._template: list[Array] = []
        self._energy = self._energy_error = self._reference_blocks = 1.0

    @property
    def has_pattern(self) -> bool:
        return bool(self._template)

    def aim(self, pattern: Pattern, blocks: int, noise: Noise) -> None:
        """From now on measure the overlap with this pattern, which rests on so many blocks."""
        self._template = pattern.values if pattern.is_clear else []
        if pattern.is_clear:
            self._energy, self._reference_blocks = pattern.energy, blocks
            self._energy_error = noise.spread * pattern.energy_error / pattern.energy
            del self._losses[:-_LOSSES_KEPT]
        else:
            self._losses.clear()

    def observe(self, epoch: SummaryBuilder) -> None:
        """Note the loss of the block that was just added. The template must last for the epoch."""
        if not self._template:
            return
        total, half = epoch.overlap(self._template), (epoch.blocks - 1) % 2
        earlier = self._totals[half] if epoch.blocks > 2 else 0.0
        self._totals[half] = total
        self._losses.append(1 - (total - earlier) / self._energy)
        if len(self._losses) > 1:
            step = (self._losses[-1] - self._losses[-2]) ** 2 / 2
            self._block_variance += (step - self._block_variance) / min(len(self._losses), _MEMORY)

    def dip(self, length: int) -> float:
        """The mean loss of the last `length` blocks in standard deviations, roughly but quickly."""
        loss = sum(self._losses[-length:]) / length
        return loss / math.sqrt(self._block_variance / length**_DECAY)

    def suspect_windows(self, threshold: float) -> list[int]:
        """The lengths of the windows, ending now, whose overlap surely fell."""
        losses, longest = self._losses, WINDOW_BLOCKS[-1]
        lengths = []
        if losses and losses[-1] > _TOLERANCE:
            # The earlier half must show it too, so that the last block lies wholly after the cause.
            lengths = [n for n in WINDOW_BLOCKS if sum(losses[-n : -n // 2]) > _TOLERANCE * n / 2]
        # In the longest, the novelty can make up for a smaller loss.
        if longest not in lengths and self.dip(longest) > threshold:
            lengths.append(longest)
        return [n for n in lengths if self.score_loss(n, sum(losses[-n:]) / n) > threshold]

    def score(self, comparison: Comparison, length: int) -> float:
        """The evidence in a window of `length` blocks, as a normal deviate."""
        if not is_replaced(comparison, _STANDARD_ERRORS)[WHOLE]:
            return 0.0
        loss = 1 - comparison.slope[WHOLE] - _TOLERANCE - _PER_VARIANCE * comparison.variance_shift
        # The deviation was learnt on the template's channels; fewer channels are noisier.
        share = min(comparison.energy[WHOLE] / self._energy, 1)
        return self.score_loss(length, loss * math.sqrt(share))

    def score_loss(self, length: int, loss: float) -> float:
        """A mean loss over the last `length` blocks as a normal deviate, by Student's t."""
        earlier = self._losses[: -max(length, WINDOW_BLOCKS[-1])] if loss > 0 else []
        if len(earlier) < _FEWEST_LOSSES:
            return 0.0
        # Where there are too few windows this long, shorter ones stand in for them.
        span = min(length, max(len(earlier) // _WINDOWS_WANTED, 1))
        variance = _allan_variance(np.fromiter(earlier, float), span) * (span / length) ** _DECAY
        # The reference has noise too, both along the pattern and in the energy that divides.
        variance = variance * (1 + length / self._reference_blocks) + self._energy_error**2
        degrees = len(earlier) / span - 1
        # Wallace's normal deviate for t, which errs low and cannot underflow.
        return math.sqrt((degrees - 0.5) * math.log1p(loss**2 / (variance + TINY) / degrees))


@njit(cache=True)
def _allan_variance(values: Floats, span: int) -> float:
    """That of a mean of `span`, from differences of neighbouring means: a step hardly shows."""
    count, total = len(values) - 2 * span + 1, 0.0
    for first in range(count):
        difference = 0.0
        for k in range(first, first + span):
            difference += values[k + span] - values[k]
        total += difference**2
    return total / (2 * count * span**2)


def subspace_ratio(before: Pattern, comparison: Comparison) -> float:
    """The F ratio behind the test: weak over strong variance, relative to the reference's own.

    The two variances differ by the overlap, and add up to the sum of the absolute eigenvalues.
    That follows from the sum of squares if the spectrum is a semicircle, as it nearly is.
    """
    total = _SEMICIRCLE * math.sqrt(np.count_nonzero(before.usable) * before.rows[0].sum())
    then = min(2 * before.energy / total, _LARGEST_CONTRAST)
    now = then * min(float(comparison.slope[WHOLE]), 1)
    return (1 - now) / (1 + now) * (1 + then) / (1 - then)
