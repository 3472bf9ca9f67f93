"""Turn comparisons into scores that one threshold applies to, whichever test they come from."""

import math
from functools import partial

from scipy.special import ndtri

from synshift.checkpoint import Saved
from synshift.detection.evidence.covariance.inference.empirical_null import NullModel
from synshift.detection.evidence.covariance.inference.history import WINDOW_EPOCHS, Window
from synshift.detection.evidence.covariance.inference.overlap import WINDOW_BLOCKS, OverlapTest
from synshift.detection.evidence.covariance.preprocessing.timescale import Timescale
from synshift.detection.statistics.comparison import Comparison, Noise
from synshift.detection.statistics.novelty import Evidence, novelty_evidence

# The false alarms allowed are split into equal shares (Bonferroni): two for each size of window,
# for the whole pattern and for its rows, and four each for the blocks and for the origin.
_BLOCK_SHARES = 4
_SHARES = 2 * len(WINDOW_EPOCHS) + 2 * _BLOCK_SHARES
# Shorter windows are tested only if their overlap dips by this many standard deviations. That
# saves most of the work, and it is in them that a burst looks most like a new pattern.
_ALWAYS_TESTED_EPOCHS = 8
_DIP = 3.5


class WindowScorer(
    Saved, tag="covariance.judge", fields="threshold null overlap _blocks_per_epoch"
):
    """Knows how the tests vary while the wiring stays."""

    def __init__(self, timescale: Timescale, false_alarm_interval_s: float) -> None:
        self.threshold = float(-ndtri(timescale.epoch_s / (_SHARES * false_alarm_interval_s)))
        """A normal deviate that a test made once an epoch exceeds by chance once in its share."""
        self.null = NullModel()
        self.overlap = OverlapTest()
        self._blocks_per_epoch = timescale.blocks_per_epoch

    def restart(self) -> None:
        """The wiring changed. The overlap starts over, but the noise is much the same as before."""
        self.overlap = OverlapTest()
        self.null.retract()

    def noise_of_blocks(self, length: int) -> Noise:
        return self.null.noise(0 if length > self._blocks_per_epoch else None)

    def score_blocks(self, comparison: Comparison, length: int) -> float:
        """The score of the latest `length` blocks against the reference."""
        score = self.overlap.score(comparison, length)
        # The noise is known well enough for the novelty to count only in windows of over an epoch.
        if length > self._blocks_per_epoch:
            score = max(score, self._novelty(comparison, length).score)
        return self._per_share(score, len(WINDOW_BLOCKS) * self._blocks_per_epoch / _BLOCK_SHARES)

    def is_worth_testing(self, window: Window) -> bool:
        epochs = WINDOW_EPOCHS[window.size]
        if epochs >= _ALWAYS_TESTED_EPOCHS or not self.overlap.has_pattern:
            return True
        return self.overlap.dip(epochs * self._blocks_per_epoch) > _DIP

    def resting_score(self) -> float:
        """What the trace shows in an epoch with no test: the dip that was too slight for one."""
        dip = self.overlap.dip(WINDOW_EPOCHS[0] * self._blocks_per_epoch)
        return max(min(dip, _DIP, self.threshold), 0.0)

    def weigh(self, window: Window, comparison: Comparison, *, against_origin: bool) -> Evidence:
        """The evidence in a window of the history."""
        if against_origin:
            # How the overlap varies is known only against the current reference.
            score, ratio = novelty_evidence(comparison, lambda _: 0.0)
        else:
            score, ratio = self._novelty(comparison, window.summary.blocks)
            score = max(score, self.overlap.score(comparison, window.summary.blocks))
        return Evidence(self._per_share(score, 1 / window.period), ratio)

    def _novelty(self, comparison: Comparison, blocks: int) -> Evidence:
        return novelty_evidence(comparison, partial(self.overlap.score_loss, blocks))

    def _per_share(self, score: float, tests_per_epoch: float) -> float:
        """Multiply the score's p-value by the number of tests, to first order at the threshold."""
        return score - math.log(tests_per_epoch) / self.threshold
