"""Follow the covariance of the voltages through a stream.

How this works. Samples are cut into blocks of about 16 ms and conditioned, so that each block's
Gram matrix is a correlation matrix. Blocks add up to epochs of about 0.1 s. A `SegmentTester`
tests every block and epoch against the reference. When it finds a change, it starts on a new
segment, and a `PendingAlarm` refines the estimates from the next epochs. During the first seconds,
`Candidate`s look for a time scale that shows the wiring better.
"""

from collections.abc import Iterator

import numpy as np

from synshift.arrays import Array
from synshift.checkpoint import Saved
from synshift.detection.evidence.covariance.estimation.pending import PendingAlarm
from synshift.detection.evidence.covariance.inference.segment import RejectedWindow, SegmentTester
from synshift.detection.evidence.covariance.patterns.summary import Summary
from synshift.detection.evidence.covariance.preprocessing.conditioning import Block, condition
from synshift.detection.evidence.covariance.preprocessing.timescale import (
    Candidate,
    Timescale,
    best_timescale,
    timescales,
)
from synshift.detection.evidence.covariance.quality.activity import ActivityTracker
from synshift.detection.evidence.covariance.quality.health import ArtefactLog, ChannelHealth
from synshift.detection.evidence.protocol import (
    NEVER,
    Attribution,
    Detection,
    Refinement,
    Sensitivity,
    Signal,
)
from synshift.detection.needs import FEWEST_CHANNELS, voltage_obstacle
from synshift.detection.protocol import Reading
from synshift.spec import StreamSpec
from synshift.spikes import Spikes

# Simulations and amplifiers start with a transient, which must not enter the reference.
_SETTLING_S = 0.25
# The first round ends before the tester is armed.
_SELECTION_ROUND_S = 1.25
_SELECTION_ROUNDS = 8
# Together these bound how long the service must keep voltage that a segment's end may still cut.
_LONGEST_LOOKBACK_S = 12.0
_LONGEST_REFINING_S = 8.0
# With too few usable channels for this long, the state says so.
_BLIND_S = 1.0


class CovarianceWatcher(
    Saved,
    tag="covariance.watcher",
    fields="_channels _rate_hz _interval_s _candidates _round _settled_at _health _artefacts "
    "_blind_samples _pending _timescale _cutter _tester _activity",
):
    """A `Watcher`."""

    def __init__(self, spec: StreamSpec, false_alarm_interval_s: float) -> None:
        self._channels = spec.channels
        self._rate_hz = spec.sample_rate_hz
        self._interval_s = false_alarm_interval_s
        scales = timescales(spec.sample_rate_hz)
        self._candidates = (
            [Candidate(scale, spec.channels) for scale in scales] if scales[1:] else []
        )
        self._round = 0
        self._settled_at: int | None = None
        self._health = ChannelHealth(spec.channels, spec.sample_rate_hz)
        self._artefacts = ArtefactLog(spec.sample_rate_hz)
        self._blind_samples = 0
        self._pending: PendingAlarm | None = None
        self._use(scales[0])

    @staticmethod
    def obstacle(spec: StreamSpec) -> str:
        return voltage_obstacle(spec, "detection")

    def take_spikes(self, spikes: Spikes) -> None:
        """Action potentials are clipped from the voltage itself, so their times are not needed."""

    def next_decision(self) -> int:
        return NEVER

    def feed(self, start: int, stop: int, voltage: Array | None) -> Iterator[Signal]:
        assert voltage is not None
        if self._settled_at is None:
            self._settled_at = start + self._samples(_SETTLING_S)
        # Rounds end at fixed samples, so that the choice does not depend on the chunks.
        while self._candidates and start < stop:
            boundary = self._settled_at + self._round * self._samples(_SELECTION_ROUND_S)
            part = voltage[: max(boundary - start, 0)]
            if len(part):
                yield from self._feed(start, part)
                for candidate in self._candidates if self._round else ():
                    candidate.feed(start, part)
                start, voltage = start + len(part), voltage[len(part) :]
            if start >= boundary:
                yield from self._end_round(start)
        if start < stop:
            yield from self._feed(start, voltage)

    def refine(self) -> Iterator[Signal]:
        pending, self._pending = self._pending, None
        if pending is not None:
            decided = max(pending.after.stop, pending.detected)
            yield Refinement(pending.refine(), decided, pending.earliest)

    def restart(self, sample: int) -> None:
        self._tester.restart()
        self._activity = ActivityTracker(self._channels, self._rate_hz)

    def attribute(self, onset: int) -> Attribution | None:
        """None: shared input does not show single links."""
        return None

    def finish(self) -> Iterator[Signal]:
        yield from self.refine()
        yield from self._health.flush() + self._artefacts.flush()

    def earliest_onset(self, now: int) -> int:
        if self._pending is not None:
            return self._pending.earliest
        return now - self._samples(_LONGEST_LOOKBACK_S)

    def _samples(self, duration_s: float) -> int:
        return round(duration_s * self._rate_hz)

    def _use(self, timescale: Timescale) -> None:
        self._timescale = timescale
        self._cutter = timescale.cutter()
        self._tester = SegmentTester(self._channels, timescale, self._interval_s)
        self._activity = ActivityTracker(self._channels, self._rate_hz)

    def _end_round(self, now: int) -> Iterator[Signal]:
        best = best_timescale(self._candidates) if self._round else None
        self._round += 1
        if best is not None or self._round > _SELECTION_ROUNDS:
            self._candidates = []
        if best is not None and best != self._timescale:
            yield from self.refine()
            self._use(best)
            yield Sensitivity(now, "warming_up", "the wiring shows better at a coarser scale")

    def _feed(self, start: int, voltage: Array) -> Iterator[Signal]:
        for first, samples in self._cutter.cut(start, voltage):
            block = condition(first, samples, self._timescale.pool, self._timescale.hop)
            if self._has_expired(block.stop):
                yield from self.refine()
            yield from self._take(block)
        if self._has_expired(start + len(voltage)):
            yield from self.refine()

    def _take(self, block: Block) -> Iterator[Signal]:
        self._tester.duplicates.mark(block)
        yield from self._health.observe(block) + self._artefacts.observe(block)
        if not block.flawless and self._channels - np.count_nonzero(block.faults) < FEWEST_CHANNELS:
            yield from self._take_unusable(block)
            return
        self._blind_samples = 0
        if block.start < (self._settled_at or 0):
            return
        change = self._tester.take(block)
        if change is not None:
            yield from self._detect(change)
        elif (epoch := self._tester.latest_epoch) is not None:
            yield from self._end_epoch(epoch)

    def _take_unusable(self, block: Block) -> Iterator[Signal]:
        self._tester.look_for_duplicates([block])
        self._blind_samples += block.stop - block.start
        if self._blind_samples > self._samples(_BLIND_S):
            reason = f"fewer than {FEWEST_CHANNELS} channels are usable"
            yield Sensitivity(block.stop, "unavailable", reason)

    def _end_epoch(self, epoch: Summary) -> Iterator[Signal]:
        yield from self._activity.observe(epoch)
        if self._pending is not None and self._pending.add(epoch):
            yield from self.refine()
        if self._tester.armed:
            faint = "no shared input shows yet, so only its appearance would be noticed"
            yield Sensitivity(
                epoch.stop, "armed", "" if self._tester.scorer.overlap.has_pattern else faint
            )
            yield self._reading(epoch.stop, self._tester.score)
        else:
            yield Sensitivity(epoch.stop, "warming_up")

    def _detect(self, change: RejectedWindow) -> Iterator[Signal]:
        now = change.contrast.window.stop
        yield from self.refine()
        self._pending = PendingAlarm(change, self._tester, self.earliest_onset(now), self._rate_hz)
        self.restart(now)
        yield self._reading(now, change.evidence.score)
        yield Detection(self._pending.prompt)

    def _has_expired(self, now: int) -> bool:
        pending = self._pending
        return pending is not None and now > pending.detected + self._samples(_LONGEST_REFINING_S)

    def _reading(self, now: int, score: float) -> Reading:
        return Reading(now / self._rate_hz, score, self._tester.scorer.threshold)
