"""Follow one segment: run the tests on each block and epoch, and keep the reference fit for use."""

from typing import NamedTuple

import numpy as np

from synshift.checkpoint import Saved
from synshift.detection.evidence.covariance.inference.confounds import review
from synshift.detection.evidence.covariance.inference.history import WINDOW_EPOCHS, History, Window
from synshift.detection.evidence.covariance.inference.overlap import WINDOW_BLOCKS, subspace_ratio
from synshift.detection.evidence.covariance.inference.scoring import WindowScorer
from synshift.detection.evidence.covariance.patterns.contrast import Contrast
from synshift.detection.evidence.covariance.patterns.modes import no_modes
from synshift.detection.evidence.covariance.patterns.reference import Reference
from synshift.detection.evidence.covariance.patterns.summary import (
    Summary,
    SummaryBuilder,
    summarise,
)
from synshift.detection.evidence.covariance.preprocessing.conditioning import Block
from synshift.detection.evidence.covariance.preprocessing.timescale import Timescale
from synshift.detection.evidence.covariance.quality.duplicates import Duplicates
from synshift.detection.statistics.comparison import Comparison
from synshift.detection.statistics.novelty import Evidence

# By then there is a first reference, and a few windows that show how the tests vary.
_EPOCHS_TO_ARM = 16
# The routine look for duplicates can be rare, since every review looks too.
_EPOCHS_PER_DUPLICATE_CHECK = 16
_DUPLICATE_BLOCKS = 2

# The window that becomes the reference when the old one no longer fits.
_RENEWAL_SIZE = WINDOW_EPOCHS.index(16)
# The origin is tested before each renewal, and with the longest window.
_ORIGIN_SIZES = (_RENEWAL_SIZE, len(WINDOW_EPOCHS) - 1)
# A change of activity from which the tolerance for it costs more than a short reference does.
_RENEWAL_ACTIVITY = 0.1
# Renew once the share of channels that the reference lacks, times its age in epochs, is this.
_RENEWAL_BACKLOG = 10
# By the third window in a row, one lies wholly after the cause, and a rewiring has been found.
_OUTDATED_WINDOWS = 3


class RejectedWindow(NamedTuple):
    """A window whose wiring differs from a reference's."""

    contrast: Contrast
    evidence: Evidence


class _Test(NamedTuple):
    contrast: Contrast
    window: Window
    score: float


class SegmentTester(
    Saved,
    tag="covariance.watch",
    fields="scorer duplicates latest_epoch score _channels _blocks_per_epoch armed recent _epoch "
    "_history _outdated_windows",
):
    """Takes blocks until one shows a change. It must then be restarted.

    A window is first compared quickly. Only if that exceeds the threshold is it reviewed.
    """

    def __init__(self, channels: int, timescale: Timescale, false_alarm_interval_s: float) -> None:
        self.scorer = WindowScorer(timescale, false_alarm_interval_s)
        self.duplicates = Duplicates(channels)
        self.latest_epoch: Summary | None = None
        """The epoch that the last block completed, if it did."""
        self.score = 0.0
        """The highest score in that epoch."""
        self._channels = channels
        self._blocks_per_epoch = timescale.blocks_per_epoch
        self.restart()

    def restart(self) -> None:
        """Begin a segment."""
        self.armed = False
        self.recent: list[Block] = []
        self._epoch = SummaryBuilder(self._channels)
        self._history = History()
        self._outdated_windows = 0
        self.scorer.restart()

    def take(self, block: Block) -> RejectedWindow | None:
        self.latest_epoch = None
        self.recent = [*self.recent[1 - WINDOW_BLOCKS[-1] :], block]
        self._epoch.add(block)
        self.scorer.overlap.observe(self._epoch)
        for length in self.scorer.overlap.suspect_windows(self.scorer.threshold):
            if change := self._test_blocks(length):
                return change
        return self._end_epoch() if self._epoch.blocks == self._blocks_per_epoch else None

    def pieces(self, since: int) -> list[Summary]:
        """The summaries that start at `since` or later. They overlap."""
        held = [*self._history.summaries(), self._epoch.summary()]
        return [summary for summary in held if summary.start >= since and summary.blocks]

    def look_for_duplicates(self, blocks: list[Block]) -> None:
        altered = self.duplicates.check(np.vstack([block.rows for block in blocks]))
        if altered.any():
            self._history.forget(altered)
            self._epoch.forget(altered)

    def _test_blocks(self, length: int) -> RejectedWindow | None:
        reference, scorer = self._history.reference, self.scorer
        if reference is None or not self.armed:
            return None
        window = summarise(self.recent[-length:])
        contrast = Contrast(reference, window, scorer.noise_of_blocks(length))
        if scorer.score_blocks(contrast.look().comparison, length) <= scorer.threshold:
            return None
        comparison = self._review(contrast)
        if (score := scorer.score_blocks(comparison, length)) <= scorer.threshold:
            return None
        ratio = subspace_ratio(contrast.look().before, comparison)
        return RejectedWindow(contrast, Evidence(score, ratio))

    def _end_epoch(self) -> RejectedWindow | None:
        epoch, self._epoch = self._epoch.summary(), SummaryBuilder(self._channels)
        windows = self._history.add(epoch)
        if self._history.epochs % _EPOCHS_PER_DUPLICATE_CHECK == 1:
            self.look_for_duplicates(self.recent[-_DUPLICATE_BLOCKS:])
        self.armed |= self._history.epochs >= _EPOCHS_TO_ARM
        tests = self._test_windows(windows)
        self.score = max([self.scorer.resting_score()] + [test.score for test in tests])
        if self.score > self.scorer.threshold:
            change = self._review_test(max(tests, key=lambda test: test.score))
            self.score = max(change.evidence.score, 0.0)
            if self.score > self.scorer.threshold:
                return change
        self._learn(windows, tests, epoch)
        self.latest_epoch = epoch
        return None

    def _test_windows(self, windows: list[Window]) -> list[_Test]:
        reference, origin = self._history.reference, self._history.origin
        if reference is None or not self.armed:
            return []
        later = [window for window in windows if window.start >= reference.summary.stop]
        tests = [self._test(reference, w) for w in later if self.scorer.is_worth_testing(w)]
        if origin is not None:
            tests += [self._test(origin, w) for w in windows if w.size in _ORIGIN_SIZES]
        return tests

    def _test(self, reference: Reference, window: Window) -> _Test:
        contrast = Contrast(reference, window.summary, self.scorer.null.noise(window.size))
        is_origin = reference is self._history.origin
        evidence = self.scorer.weigh(window, contrast.look().comparison, against_origin=is_origin)
        return _Test(contrast, window, evidence.score)

    def _review_test(self, test: _Test) -> RejectedWindow:
        comparison = self._review(test.contrast)
        is_origin = test.contrast.reference is self._history.origin
        evidence = self.scorer.weigh(test.window, comparison, against_origin=is_origin)
        return RejectedWindow(test.contrast, evidence)

    def _review(self, contrast: Contrast) -> Comparison:
        self.look_for_duplicates(self.recent[-1:])
        return review(contrast)

    def _learn(self, windows: list[Window], tests: list[_Test], epoch: Summary) -> None:
        """The wiring stayed: update the null, the reference and the overlap's template."""
        scorer, reference = self.scorer, self._history.reference
        modes = no_modes(self._channels) if reference is None else reference.modes
        for window in windows:
            scorer.null.observe(window, self._history.epochs, modes)
        for test in tests:
            if test.window.size == _RENEWAL_SIZE and test.contrast.reference is reference:
                self._consider_renewal(test)
        if (reference := self._history.reference) is not None:
            pattern = reference.pattern(epoch.usable)
            scorer.overlap.aim(pattern, reference.summary.blocks, scorer.null.noise(None))

    def _consider_renewal(self, test: _Test) -> None:
        """Replace a reference that activity, a new mode or returning channels have outdated."""
        threshold = self.scorer.threshold
        explained_away = test.score > threshold and self.score < threshold / 2
        lacking = (test.window.summary.usable & ~test.contrast.reference.summary.usable).mean()
        outdated = (
            explained_away
            or test.contrast.look().comparison.activity > _RENEWAL_ACTIVITY
            or lacking * self._history.epochs > _RENEWAL_BACKLOG
        )
        self._outdated_windows = self._outdated_windows + 1 if outdated else 0
        if self._outdated_windows == _OUTDATED_WINDOWS:
            self._history, self._outdated_windows = self._history.renewed(test.window), 0
