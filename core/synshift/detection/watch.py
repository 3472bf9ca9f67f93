"""Run both tests on one segment, and decide whether its wiring changed."""

import math
from functools import partial, reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from synshift.detection.comparison import Comparison, Noise
from synshift.detection.conditioning import Block
from synshift.detection.duplicates import Duplicates
from synshift.detection.history import WINDOW_TICKS, History, Window
from synshift.detection.modes import no_modes
from synshift.detection.novelty import Evidence, novelty_evidence
from synshift.detection.null import NullModel
from synshift.detection.overlap import WINDOW_BLOCKS, OverlapTest, subspace_ratio
from synshift.detection.reference import Reference
from synshift.detection.review import review
from synshift.detection.snapshot import Saved
from synshift.detection.summary import Gatherer, Summary, summarise
from synshift.detection.timescale import Timescale

# The false alarms are shared equally: each window size has a test of the whole and one of the rows,
# the overlap test counts as four, and the segment's origin as four more.
_SHARES = 2 * len(WINDOW_TICKS) + 8
_OVERLAP_SHARES = 4
# By then there is a first reference, and a few windows that show how the tests vary.
_TICKS_TO_ARM = 16
_FIRST_LONG_SIZE = 2
# In standard deviations.
_DIP = 3.5
_TICKS_PER_DUPLICATE_CHECK = 16
_DUPLICATE_BLOCKS = 2
# The size of the window, 16 ticks, that becomes the reference when the old one no longer fits.
_RENEWAL_SIZE = 3
# The origin is tested before each renewal, and with the longest window.
_ORIGIN_SIZES = (_RENEWAL_SIZE, len(WINDOW_TICKS) - 1)
# A change of activity from which the tolerance for it costs more than a short reference does.
_RENEWAL_ACTIVITY = 0.1
# By the third window in a row, one lies wholly after the cause, and a rewiring has been found.
_RENEWAL_PATIENCE = 3
# Renew once the share of channels that the reference lacks, times its age in ticks, is this.
_RENEWAL_BACKLOG = 10


class Change(NamedTuple):
    """A window whose wiring differs from a reference's."""

    reference: Reference
    window: Summary
    noise: Noise
    evidence: Evidence


class _Test(NamedTuple):
    reference: Reference
    window: Window
    comparison: Comparison
    score: float


def threshold(false_alarm_interval_s: float, timescale: Timescale) -> float:
    """The score that all tests together exceed by chance once an interval (Bonferroni)."""
    return float(-ndtri(timescale.tick_s / (_SHARES * false_alarm_interval_s)))


class Watch(Saved):
    """Takes blocks until one shows a change. It must then be restarted."""

    def __init__(self, channels: int, timescale: Timescale, false_alarm_interval_s: float) -> None:
        self.threshold = threshold(false_alarm_interval_s, timescale)
        self.null = NullModel()
        self.score = 0.0
        """The highest score in the latest tick."""
        self.duplicates = Duplicates(channels)
        self._channels = channels
        self._blocks_per_tick = timescale.blocks_per_tick
        self.restart()

    def restart(self) -> None:
        """Begin a segment."""
        self.armed = False
        self.recent: list[Block] = []
        self._tick = Gatherer(self._channels)
        self._history = History()
        self._outdated = 0
        self._overlap = OverlapTest()
        self.null.retract()

    @property
    def sees_pattern(self) -> bool:
        return self._overlap.has_pattern

    @property
    def latest_tick(self) -> Summary | None:
        """The tick that the last block completed, if it did."""
        newest = self._history.levels[0][-1:]
        return newest[0] if newest and self._tick.blocks == 0 else None

    def take(self, block: Block) -> Change | None:
        self._tick.add(block)
        self.recent = [*self.recent[1 - WINDOW_BLOCKS[-1] :], block]
        change = self._test_overlap()
        if change is None and self._tick.blocks == self._blocks_per_tick:
            return self._end_tick()
        return change

    def pieces(self, since: int) -> list[Summary]:
        """The summaries that start at `since` or later. They overlap."""
        held = [*self._history.summaries(), self._tick.summary()]
        return [summary for summary in held if summary.start >= since and summary.blocks]

    def look_for_duplicates(self, blocks: list[Block]) -> None:
        altered = self.duplicates.check(np.vstack([block.rows for block in blocks]))
        if altered.any():
            self._history.forget(altered)
            self._tick.forget(altered)

    def _test_overlap(self) -> Change | None:
        self._overlap.observe(self._tick)
        reference = self._history.reference
        if reference is None or not self.armed:
            return None
        for length in self._overlap.suspect_windows(self.threshold):
            if length <= len(self.recent) and (change := self._test_blocks(reference, length)):
                return change
        return None

    def _test_blocks(self, reference: Reference, length: int) -> Change | None:
        window = summarise(self.recent[-length:])
        # The noise is known well enough for the novelty to count only in windows of over a tick.
        is_long = length > self._blocks_per_tick
        noise = self.null.noise(0 if is_long else None)

        def score(comparison: Comparison) -> float:
            best = self._overlap.score(comparison, length)
            if is_long:
                best = max(best, self._novelty(comparison, length).score)
            tests = len(WINDOW_BLOCKS) * self._blocks_per_tick / _OVERLAP_SHARES
            return self._per_share(best, tests)

        if score(reference.compare(window, noise)) <= self.threshold:
            return None
        comparison = self._review(reference, window, noise)
        ratio = subspace_ratio(reference.pattern(window.usable), comparison)
        evidence = Evidence(score(comparison), ratio)
        return (
            Change(reference, window, noise, evidence) if evidence.score > self.threshold else None
        )

    def _end_tick(self) -> Change | None:
        tick, self._tick = self._tick.summary(), Gatherer(self._channels)
        windows = self._history.add(tick)
        if self._history.ticks % _TICKS_PER_DUPLICATE_CHECK == 1:
            self.look_for_duplicates(self.recent[-_DUPLICATE_BLOCKS:])
        self.armed |= self._history.ticks >= _TICKS_TO_ARM
        tests = self._screen(windows) if self.armed else []
        dip = min(self._overlap.dip(2 * tick.blocks), _DIP, self.threshold)
        self.score = max([0.0, dip] + [test.score for test in tests])
        if tests and self.score > self.threshold and (change := self._confirm(tests)):
            return change
        reference = self._history.reference
        modes = no_modes(self._channels) if reference is None else reference.modes
        for window in windows:
            self.null.observe(window, self._history.ticks, modes)
        self._renew(tests)
        self._aim(tick)
        return None

    def _aim(self, latest: Summary) -> None:
        if (reference := self._history.reference) is not None:
            pattern = reference.pattern(latest.usable)
            self._overlap.aim(pattern, reference.summary.blocks, self.null.noise(None))

    def _screen(self, windows: list[Window]) -> list[_Test]:
        reference, origin = self._history.reference, self._history.origin
        assert reference is not None
        tests = [
            self._test(reference, window)
            for window in windows
            if window.buckets[0].start >= reference.summary.stop and self._is_worth_testing(window)
        ]
        if origin is not None:
            tests += [self._test(origin, w) for w in windows if w.size in _ORIGIN_SIZES]
        return tests

    def _is_worth_testing(self, window: Window) -> bool:
        """A change that shows in a short window also dents the overlap, which is known for free."""
        if window.size >= _FIRST_LONG_SIZE or not self._overlap.has_pattern:
            return True
        return self._overlap.dip(WINDOW_TICKS[window.size] * self._blocks_per_tick) > _DIP

    def _test(self, reference: Reference, window: Window) -> _Test:
        comparison = reference.compare(window.summary, self.null.noise(window.size))
        return _Test(
            reference, window, comparison, self._evidence(reference, window, comparison)[0]
        )

    def _confirm(self, tests: list[_Test]) -> Change | None:
        reference, window, *_ = max(tests, key=lambda test: test.score)
        noise = self.null.noise(window.size)
        evidence = self._evidence(reference, window, self._review(reference, window.summary, noise))
        self.score = max(evidence.score, 0.0)
        if evidence.score <= self.threshold:
            return None
        return Change(reference, window.summary, noise, evidence)

    def _evidence(self, reference: Reference, window: Window, comparison: Comparison) -> Evidence:
        blocks = window.summary.blocks
        # The overlap's variance is known only against the current reference.
        if reference is self._history.reference:
            score, ratio = self._novelty(comparison, blocks)
            score = max(score, self._overlap.score(comparison, blocks))
        else:
            score, ratio = novelty_evidence(comparison, lambda _: 0.0)
        return Evidence(self._per_share(score, tests=1 / window.period), ratio)

    def _novelty(self, comparison: Comparison, blocks: int) -> Evidence:
        return novelty_evidence(comparison, partial(self._overlap.score_loss, blocks))

    def _per_share(self, score: float, tests: float) -> float:
        """The score of one of so many tests a tick, as that of a single one, near the threshold."""
        return score - math.log(tests) / self.threshold

    def _review(self, reference: Reference, window: Summary, noise: Noise) -> Comparison:
        self.look_for_duplicates(self.recent[-1:])
        return review(reference, window, noise)

    def _renew(self, tests: list[_Test]) -> None:
        """Replace a reference that activity, a new mode or returning channels have outdated."""
        for reference, window, comparison, score in tests:
            if window.size != _RENEWAL_SIZE or reference is not self._history.reference:
                continue
            explained_away = score > self.threshold and self.score < self.threshold / 2
            lacking = (window.summary.usable & ~reference.summary.usable).mean()
            outdated = (
                explained_away
                or comparison.activity > _RENEWAL_ACTIVITY
                or lacking * self._history.ticks > _RENEWAL_BACKLOG
            )
            self._outdated = self._outdated + 1 if outdated else 0
            if self._outdated == _RENEWAL_PATIENCE:
                self._outdated = 0
                # Added up afresh, since the review may have made its buckets forget channels.
                self._history = self._history.renewed(reduce(add, window.buckets))
