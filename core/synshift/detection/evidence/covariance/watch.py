"""Follow one segment: run the tests on each block and tick, and keep the reference fit for use."""

from typing import NamedTuple

import numpy as np

from synshift.checkpoint import Saved
from synshift.detection.evidence.covariance.conditioning import Block
from synshift.detection.evidence.covariance.contrast import Contrast
from synshift.detection.evidence.covariance.duplicates import Duplicates
from synshift.detection.evidence.covariance.history import WINDOW_TICKS, History, Window
from synshift.detection.evidence.covariance.modes import no_modes
from synshift.detection.evidence.covariance.overlap import WINDOW_BLOCKS, subspace_ratio
from synshift.detection.evidence.covariance.reference import Reference
from synshift.detection.evidence.covariance.review import review
from synshift.detection.evidence.covariance.scoring import Judge
from synshift.detection.evidence.covariance.summary import Gatherer, Summary, summarise
from synshift.detection.evidence.covariance.timescale import Timescale
from synshift.detection.statistics.comparison import Comparison
from synshift.detection.statistics.novelty import Evidence

# By then there is a first reference, and a few windows that show how the tests vary.
_TICKS_TO_ARM = 16
# The routine look for duplicates can be rare, since every review looks too.
_TICKS_PER_DUPLICATE_CHECK = 16
_DUPLICATE_BLOCKS = 2

# The window that becomes the reference when the old one no longer fits.
_RENEWAL_SIZE = WINDOW_TICKS.index(16)
# The origin is tested before each renewal, and with the longest window.
_ORIGIN_SIZES = (_RENEWAL_SIZE, len(WINDOW_TICKS) - 1)
# A change of activity from which the tolerance for it costs more than a short reference does.
_RENEWAL_ACTIVITY = 0.1
# Renew once the share of channels that the reference lacks, times its age in ticks, is this.
_RENEWAL_BACKLOG = 10
# By the third window in a row, one lies wholly after the cause, and a rewiring has been found.
_RENEWAL_PATIENCE = 3


class Change(NamedTuple):
    """A window whose wiring differs from a reference's."""

    contrast: Contrast
    evidence: Evidence


class _Test(NamedTuple):
    contrast: Contrast
    window: Window
    score: float


class Watch(
    Saved,
    tag="covariance.watch",
    fields="judge duplicates latest_tick score _channels _blocks_per_tick armed recent _tick "
    "_history _outdated_windows",
):
    """Takes blocks until one shows a change. It must then be restarted.

    A window is first compared quickly. Only if that exceeds the threshold is it reviewed.
    """

    def __init__(self, channels: int, timescale: Timescale, false_alarm_interval_s: float) -> None:
        self.judge = Judge(timescale, false_alarm_interval_s)
        self.duplicates = Duplicates(channels)
        self.latest_tick: Summary | None = None
        """The tick that the last block completed, if it did."""
        self.score = 0.0
        """The highest score in that tick."""
        self._channels = channels
        self._blocks_per_tick = timescale.blocks_per_tick
        self.restart()

    def restart(self) -> None:
        """Begin a segment."""
        self.armed = False
        self.recent: list[Block] = []
        self._tick = Gatherer(self._channels)
        self._history = History()
        self._outdated_windows = 0
        self.judge.restart()

    def take(self, block: Block) -> Change | None:
        self.latest_tick = None
        self.recent = [*self.recent[1 - WINDOW_BLOCKS[-1] :], block]
        self._tick.add(block)
        self.judge.overlap.observe(self._tick)
        for length in self.judge.overlap.suspect_windows(self.judge.threshold):
            if change := self._test_blocks(length):
                return change
        return self._end_tick() if self._tick.blocks == self._blocks_per_tick else None

    def pieces(self, since: int) -> list[Summary]:
        """The summaries that start at `since` or later. They overlap."""
        held = [*self._history.summaries(), self._tick.summary()]
        return [summary for summary in held if summary.start >= since and summary.blocks]

    def look_for_duplicates(self, blocks: list[Block]) -> None:
        altered = self.duplicates.check(np.vstack([block.rows for block in blocks]))
        if altered.any():
            self._history.forget(altered)
            self._tick.forget(altered)

    def _test_blocks(self, length: int) -> Change | None:
        reference, judge = self._history.reference, self.judge
        if reference is None or not self.armed:
            return None
        window = summarise(self.recent[-length:])
        contrast = Contrast(reference, window, judge.noise_of_blocks(length))
        if judge.score_blocks(contrast.look().comparison, length) <= judge.threshold:
            return None
        comparison = self._review(contrast)
        if (score := judge.score_blocks(comparison, length)) <= judge.threshold:
            return None
        ratio = subspace_ratio(contrast.look().before, comparison)
        return Change(contrast, Evidence(score, ratio))

    def _end_tick(self) -> Change | None:
        tick, self._tick = self._tick.summary(), Gatherer(self._channels)
        windows = self._history.add(tick)
        if self._history.ticks % _TICKS_PER_DUPLICATE_CHECK == 1:
            self.look_for_duplicates(self.recent[-_DUPLICATE_BLOCKS:])
        self.armed |= self._history.ticks >= _TICKS_TO_ARM
        tests = self._test_windows(windows)
        self.score = max([self.judge.resting_score()] + [test.score for test in tests])
        if self.score > self.judge.threshold:
            change = self._review_test(max(tests, key=lambda test: test.score))
            self.score = max(change.evidence.score, 0.0)
            if self.score > self.judge.threshold:
                return change
        self._learn(windows, tests, tick)
        self.latest_tick = tick
        return None

    def _test_windows(self, windows: list[Window]) -> list[_Test]:
        reference, origin = self._history.reference, self._history.origin
        if reference is None or not self.armed:
            return []
        later = [window for window in windows if window.start >= reference.summary.stop]
        tests = [self._test(reference, w) for w in later if self.judge.is_worth_testing(w)]
        if origin is not None:
            tests += [self._test(origin, w) for w in windows if w.size in _ORIGIN_SIZES]
        return tests

    def _test(self, reference: Reference, window: Window) -> _Test:
        contrast = Contrast(reference, window.summary, self.judge.null.noise(window.size))
        is_origin = reference is self._history.origin
        evidence = self.judge.weigh(window, contrast.look().comparison, against_origin=is_origin)
        return _Test(contrast, window, evidence.score)

    def _review_test(self, test: _Test) -> Change:
        comparison = self._review(test.contrast)
        is_origin = test.contrast.reference is self._history.origin
        evidence = self.judge.weigh(test.window, comparison, against_origin=is_origin)
        return Change(test.contrast, evidence)

    def _review(self, contrast: Contrast) -> Comparison:
        self.look_for_duplicates(self.recent[-1:])
        return review(contrast)

    def _learn(self, windows: list[Window], tests: list[_Test], tick: Summary) -> None:
        """The wiring stayed: update the null, the reference and the overlap's template."""
        judge, reference = self.judge, self._history.reference
        modes = no_modes(self._channels) if reference is None else reference.modes
        for window in windows:
            judge.null.observe(window, self._history.ticks, modes)
        for test in tests:
            if test.window.size == _RENEWAL_SIZE and test.contrast.reference is reference:
                self._consider_renewal(test)
        if (reference := self._history.reference) is not None:
            pattern = reference.pattern(tick.usable)
            judge.overlap.aim(pattern, reference.summary.blocks, judge.null.noise(None))

    def _consider_renewal(self, test: _Test) -> None:
        """Replace a reference that activity, a new mode or returning channels have outdated."""
        threshold = self.judge.threshold
        explained_away = test.score > threshold and self.score < threshold / 2
        lacking = (test.window.summary.usable & ~test.contrast.reference.summary.usable).mean()
        outdated = (
            explained_away
            or test.contrast.look().comparison.activity > _RENEWAL_ACTIVITY
            or lacking * self._history.ticks > _RENEWAL_BACKLOG
        )
        self._outdated_windows = self._outdated_windows + 1 if outdated else 0
        if self._outdated_windows == _RENEWAL_PATIENCE:
            self._history, self._outdated_windows = self._history.renewed(test.window), 0
