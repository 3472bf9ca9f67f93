"""`Monitor`: chunks in, events out. It has no I/O, clock or threads."""

from typing import Self

import numpy as np

from synshift.blas import one_thread
from synshift.chunk import Chunk
from synshift.detection import snapshot
from synshift.detection.base import Detector, Findings, Reading
from synshift.detection.paper import PaperDetector
from synshift.detection.pattern import FEWEST_CHANNELS
from synshift.detection.settings import DetectorSettings
from synshift.detection.subspace import SubspaceDetector
from synshift.detection.timescale import LOWEST_RATE_HZ
from synshift.errors import InputError
from synshift.events import AlarmRefined, DetectorState, Event, Gap, SegmentClosed, StateChanged
from synshift.spec import StreamSpec

# About ten minutes of trace. A caller that never takes it loses the oldest, not memory.
_READINGS_KEPT = 6000
_DEFAULTS = DetectorSettings()


class Monitor(snapshot.Saved):
    """Watches one stream, raises an alarm when its wiring changes, and cuts it into segments.

    The events do not depend on how the stream is cut into chunks, nor on `save` and `restore`.

    >>> monitor = Monitor(StreamSpec(sample_rate_hz=10_000, channels=20))
    >>> monitor.update(Chunk(0, np.random.default_rng(0).normal(size=(1000, 20))))
    []
    >>> monitor.close()[-1].end_s
    0.1
    """

    def __init__(self, spec: StreamSpec, settings: DetectorSettings = _DEFAULTS) -> None:
        self.spec = spec
        self.settings = settings
        self._obstacle = _obstacle(spec)
        self._detector: Detector | None = None
        if not self._obstacle:
            method = PaperDetector if settings.method == "paper" else SubspaceDetector
            self._detector = method(spec, settings)
        self._state: DetectorState = "unavailable" if self._obstacle else "warming_up"
        self._next_sample = 0
        self._segment = 0
        self._segment_start: int | None = None
        self._closed = False
        self._readings = np.empty((0, len(Reading._fields)))

    @property
    def state(self) -> DetectorState:
        """Whether a change would be noticed now."""
        return self._state

    @property
    def next_sample(self) -> int:
        """The first sample not yet seen."""
        return self._next_sample

    @property
    def settled_sample(self) -> int:
        """No segment will ever be closed before this sample."""
        if self._detector is None or self._closed:
            return self._next_sample
        return max(self._detector.earliest_onset(self._next_sample), self._segment_start or 0)

    @one_thread()
    def update(self, chunk: Chunk) -> list[Event]:
        """Take the next chunk. It may start after a gap. On `InputError` nothing has changed."""
        self._check(chunk)
        if chunk.sample_count == 0:
            return []
        findings = Findings(self._before(chunk))
        self._next_sample = chunk.end_sample
        if self._detector is not None and chunk.voltage is not None:
            self._detector.feed(chunk.start_sample, chunk.voltage, findings)
        return self._publish(findings)

    @one_thread()
    def close(self) -> list[Event]:
        """End the stream: refine a pending alarm with what there is, and close the last segment."""
        if self._closed:
            return []
        self._closed = True
        findings = Findings()
        if self._detector is not None:
            self._detector.finish(findings)
        events = self._publish(findings)
        if self._segment_start is not None:
            events.append(self._close_segment(self._next_sample, by_alarm=False))
        return events

    def take_readings(self) -> list[Reading]:
        """The detector's trace since the last call, about ten points a second while it is armed."""
        taken, self._readings = self._readings, self._readings[:0].copy()
        return [Reading(*row) for row in taken.tolist()]

    def save(self) -> bytes:
        """The whole state, for `restore`."""
        return snapshot.dump(self)

    @classmethod
    def restore(cls, checkpoint: bytes) -> Self:
        """A monitor that carries on exactly as the saved one would have."""
        return snapshot.load(checkpoint)

    def _check(self, chunk: Chunk) -> None:
        if self._closed:
            raise InputError("chunk", "came after the stream was closed; start a new stream")
        self.spec.check(chunk)
        if chunk.start_sample < self._next_sample:
            raise InputError(
                "start_sample",
                f"{chunk.start_sample} overlaps what was already seen; "
                f"continue from {self._next_sample}",
            )

    def _before(self, chunk: Chunk) -> list[Event]:
        """What a chunk's position tells: that the stream has begun, or that it had a gap."""
        start_s = self._time_s(chunk.start_sample)
        if self._segment_start is None:
            self._segment_start = chunk.start_sample
            if self._obstacle:
                return [StateChanged(time_s=start_s, state="unavailable", reason=self._obstacle)]
        elif chunk.start_sample > self._next_sample:
            return [Gap(start_s=self._time_s(self._next_sample), end_s=start_s)]
        return []

    def _publish(self, findings: Findings) -> list[Event]:
        if findings.readings:
            self._readings = np.vstack([self._readings, findings.readings])[-_READINGS_KEPT:]
        events: list[Event] = []
        for event in findings.events:
            events.append(event)
            if isinstance(event, StateChanged):
                self._state = event.state
            elif isinstance(event, AlarmRefined):
                onset = self.spec.samples_before(event.alarm.onset_s)
                events.append(self._close_segment(onset, by_alarm=True))
        return events

    def _close_segment(self, end: int, *, by_alarm: bool) -> SegmentClosed:
        closed = SegmentClosed(
            index=self._segment,
            start_s=self._time_s(self._segment_start or 0),
            end_s=self._time_s(end),
            reason="alarm" if by_alarm else "end",
        )
        self._segment, self._segment_start = self._segment + 1, end
        return closed

    def _time_s(self, sample: int) -> float:
        return sample / self.spec.sample_rate_hz


def _obstacle(spec: StreamSpec) -> str:
    """Why no change can ever be detected in such a stream; empty if one can."""
    if spec.channels == 0:
        return "detection needs voltage, and this stream has spikes alone"
    if spec.channels < FEWEST_CHANNELS:
        return f"detection needs at least {FEWEST_CHANNELS} voltage channels, not {spec.channels}"
    if spec.sample_rate_hz < LOWEST_RATE_HZ:
        return f"detection needs at least {LOWEST_RATE_HZ:g} Hz, not {spec.sample_rate_hz:g}"
    return ""
