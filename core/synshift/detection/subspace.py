"""The default detector.

How this works. Samples are cut into blocks of about 16 ms and conditioned, so that each block's
Gram matrix is a correlation matrix. Blocks add up to ticks of about 0.1 s. A `Watch` tests every
block and tick against the segment's reference. When it finds a change, the alarm goes out, the
watch starts on a new segment, and a `PendingAlarm` refines the estimates from the next ticks.
During the first seconds, `Trial`s look for a time scale that shows the wiring better.
"""

import numpy as np

from synshift.arrays import Array
from synshift.detection.activity import ActivityWatch
from synshift.detection.base import Findings, Reading
from synshift.detection.conditioning import Block, condition
from synshift.detection.health import ArtefactLog, ChannelHealth
from synshift.detection.pattern import FEWEST_CHANNELS
from synshift.detection.pending import PendingAlarm
from synshift.detection.settings import DetectorSettings
from synshift.detection.snapshot import Saved
from synshift.detection.summary import Summary
from synshift.detection.timescale import Timescale, Trial, best_timescale, timescales
from synshift.detection.watch import Change, Watch
from synshift.events import AlarmRefined, DetectorState, StateChanged
from synshift.spec import StreamSpec

# Simulations and amplifiers start with a transient, which must not enter the reference.
_SETTLING_S = 0.25
# The first round ends before the watch is armed.
_TRIAL_ROUND_S = 1.25
_TRIAL_ROUNDS = 8
# Together these bound how long the service must keep voltage that a segment's end may still cut.
_LONGEST_LOOKBACK_S = 12.0
_LONGEST_REFINING_S = 8.0
# Seen through the noise, a steady drift is a series of subtle steps a few seconds apart. So a
# change that retains this much, this soon after the last such, is taken to be the same one.
_SUBTLE = 0.88
_DRIFT_MEMORY_S = 20.0
# With too few usable channels for this long, the state says so.
_BLIND_S = 1.0


class SubspaceDetector(Saved):
    """A `Detector`."""

    def __init__(self, spec: StreamSpec, settings: DetectorSettings) -> None:
        self._channels = spec.channels
        self._rate_hz = spec.sample_rate_hz
        self._interval_s = settings.false_alarm_interval_s
        scales = timescales(spec.sample_rate_hz)
        self._trials = [Trial(scale, spec.channels) for scale in scales] if scales[1:] else []
        self._round = 0
        self._settled_at: int | None = None
        self._health = ChannelHealth(spec.channels, spec.sample_rate_hz)
        self._artefacts = ArtefactLog(spec.sample_rate_hz)
        self._state: DetectorState = "warming_up"
        self._blind_samples = 0
        self._alarms = 0
        self._pending: PendingAlarm | None = None
        self._withheld = False
        """Whether the pending alarm waits to see if it only continues the last change."""
        self._subtle_until = 0
        self._use(scales[0])

    def feed(self, start: int, voltage: Array, findings: Findings) -> None:
        if self._settled_at is None:
            self._settled_at = start + self._samples(_SETTLING_S)
        end = start + len(voltage)
        # Rounds end at fixed samples, so that the choice does not depend on the chunks.
        while self._trials and start < end:
            boundary = self._settled_at + self._round * self._samples(_TRIAL_ROUND_S)
            part = voltage[: max(boundary - start, 0)]
            if len(part):
                self._feed(start, part, findings)
                for trial in self._trials if self._round else ():
                    trial.feed(start, part)
                start, voltage = start + len(part), voltage[len(part) :]
            if start >= boundary:
                self._end_round(start, findings)
        if start < end:
            self._feed(start, voltage, findings)

    def finish(self, findings: Findings) -> None:
        self._refine(findings)
        findings.events += self._health.flush() + self._artefacts.flush()

    def earliest_onset(self, now: int) -> int:
        if self._pending is not None:
            return self._pending.earliest
        return now - self._samples(_LONGEST_LOOKBACK_S)

    def _samples(self, duration_s: float) -> int:
        return round(duration_s * self._rate_hz)

    def _use(self, timescale: Timescale) -> None:
        self._timescale = timescale
        self._cutter = timescale.cutter()
        self._watch = Watch(self._channels, timescale, self._interval_s)
        self._activity = ActivityWatch(self._channels, self._rate_hz)

    def _end_round(self, now: int, findings: Findings) -> None:
        best = best_timescale(self._trials) if self._round else None
        self._round += 1
        if best is not None or self._round > _TRIAL_ROUNDS:
            self._trials = []
        if best is not None and best != self._timescale:
            self._refine(findings)
            self._use(best)
            self._enter("warming_up", now, "the wiring shows better at a coarser scale", findings)

    def _feed(self, start: int, voltage: Array, findings: Findings) -> None:
        for first, samples in self._cutter.cut(start, voltage):
            block = condition(first, samples, self._timescale.pool, self._timescale.hop)
            self._expire(block.stop, findings)
            self._take(block, findings)
        self._expire(start + len(voltage), findings)

    def _take(self, block: Block, findings: Findings) -> None:
        self._watch.duplicates.mark(block)
        findings.events += self._health.observe(block) + self._artefacts.observe(block)
        if not self._can_use(block, findings):
            return
        change = self._watch.take(block)
        if change is not None:
            self._raise(change, findings)
        elif (tick := self._watch.latest_tick) is not None:
            self._end_tick(tick, findings)

    def _can_use(self, block: Block, findings: Findings) -> bool:
        if block.flawless or self._channels - np.count_nonzero(block.faults) >= FEWEST_CHANNELS:
            self._blind_samples = 0
            return block.start >= (self._settled_at or 0)
        self._watch.look_for_duplicates([block])
        self._blind_samples += block.stop - block.start
        if self._blind_samples > self._samples(_BLIND_S):
            reason = f"fewer than {FEWEST_CHANNELS} channels are usable"
            self._enter("unavailable", block.stop, reason, findings)
        return False

    def _end_tick(self, tick: Summary, findings: Findings) -> None:
        findings.events += self._activity.observe(tick)
        if self._pending is not None and self._pending.add(tick):
            self._refine(findings)
        if self._watch.armed:
            faint = "no shared input shows yet, so only its appearance would be noticed"
            self._enter(
                "armed", tick.stop, "" if self._watch.judge.overlap.has_pattern else faint, findings
            )
            self._read(tick.stop, self._watch.score, findings)
        else:
            self._enter("warming_up", tick.stop, "", findings)

    def _raise(self, change: Change, findings: Findings) -> None:
        now = change.contrast.window.stop
        self._refine(findings)
        earliest = self.earliest_onset(now)
        self._pending = PendingAlarm(self._alarms, change, self._watch, earliest, self._rate_hz)
        self._watch.restart()
        self._activity = ActivityWatch(self._channels, self._rate_hz)
        self._read(now, change.evidence.score, findings)
        self._withheld = now < self._subtle_until and self._pending.prompt.retained > _SUBTLE
        if not self._withheld:
            findings.events.append(self._pending.prompt)
        reason = "the wiring may still be drifting" if self._withheld else "the wiring changed"
        self._enter("warming_up", now, reason, findings)

    def _expire(self, now: int, findings: Findings) -> None:
        if self._pending and now > self._pending.detected + self._samples(_LONGEST_REFINING_S):
            self._refine(findings)

    def _refine(self, findings: Findings) -> None:
        pending, withheld = self._pending, self._withheld
        if pending is None:
            return
        self._pending, self._withheld = None, False
        alarm = pending.refine()
        subtle = alarm.retained > _SUBTLE
        self._subtle_until = pending.detected + self._samples(_DRIFT_MEMORY_S) if subtle else 0
        if withheld and subtle:
            return
        if withheld:
            decided_s = max(pending.after.stop, pending.detected) / self._rate_hz
            alarm = alarm.model_copy(update={"detected_s": decided_s})
            findings.events.append(alarm)
        findings.events.append(AlarmRefined(alarm=alarm))
        self._alarms += 1

    def _read(self, now: int, score: float, findings: Findings) -> None:
        findings.readings.append(Reading(now / self._rate_hz, score, self._watch.judge.threshold))

    def _enter(self, state: DetectorState, now: int, reason: str, findings: Findings) -> None:
        if state != self._state:
            self._state = state
            time_s = now / self._rate_hz
            findings.events.append(StateChanged(time_s=time_s, state=state, reason=reason))
