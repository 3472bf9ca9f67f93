"""The whole pipeline on a recording at rest: detect changes, then reconstruct each segment."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from synshift.analysis_result import AnalysisResult, Segment
from synshift.chunk import Chunk
from synshift.connectivity import Connectivity, ConnectivitySettings, reconstruct
from synshift.detection import DetectorSettings, Reading
from synshift.events import AlarmRefined, Event, SegmentClosed
from synshift.formats.source import Source
from synshift.monitor import Monitor
from synshift.recording import Recording
from synshift.results import check_folder, save_results

Progress = Callable[[float], None]
Reconstruct = Callable[..., Connectivity]

# More points than any screen shows. Beyond it the trace is halved, keeping its peaks.
_MOST_READINGS = 100_000
_VALUES_PER_CHUNK = 2**20


@dataclass(frozen=True, eq=False)
class Analysis(AnalysisResult):
    """What `analyze` found. Times and channels are those of `recording`."""

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.json, each segment's connectivity and the report: all of them or none."""
        save_results(self, Path(folder))


def analyze(
    recording: Recording,
    detector: DetectorSettings | None = None,
    connectivity: ConnectivitySettings | None = None,
    progress: Progress | None = None,
    reconstruct: Reconstruct = reconstruct,
) -> Analysis:
    """Find where the wiring changed, and reconstruct it in between, as the service would.

    `progress` is called with the share done, from 0 to 1. `reconstruct` may be any function like
    `synshift.connectivity.reconstruct`, such as one that spreads the work over a cluster.
    """
    detector, settings = detector or DetectorSettings(), connectivity or ConnectivitySettings()
    has_spikes, has_voltage = len(recording.unit_ids) > 0, bool(recording.voltage_stretches)
    detected = has_voltage / ((has_voltage + has_spikes) or 1)
    events, readings = _detect(recording, detector, _part(progress, 0, detected))
    closed = [event for event in events if isinstance(event, SegmentClosed)]
    if closed:
        # The service may have kept only the end of the voltage, and then the spikes begin earlier.
        start_s = recording.span.start / recording.spec.sample_rate_hz
        closed[0] = closed[0].model_copy(update={"start_s": start_s})
    segments = []
    for event, (first, last) in zip(closed, _shares(closed, detected), strict=True):
        found = None
        if has_spikes:
            report = _part(progress, first, last)
            found = reconstruct(recording, event.start_s, event.end_s, settings, report)
        segments.append(Segment(event.index, event.start_s, event.end_s, found))
    _part(progress, 0, 1)(1)
    alarms = tuple(event.alarm for event in events if isinstance(event, AlarmRefined))
    return Analysis(
        recording, detector, settings, alarms, tuple(segments), tuple(events), tuple(readings)
    )


def analyze_into(
    source: Source,
    folder: Path,
    detector: DetectorSettings | None = None,
    connectivity: ConnectivitySettings | None = None,
    progress: Progress | None = None,
    reconstruct: Reconstruct = reconstruct,
) -> Analysis:
    """Open, analyze and save. `folder` has a result.json exactly when a run into it finished."""
    check_folder(folder)
    analysis = analyze(source.open(), detector, connectivity, progress, reconstruct)
    analysis.save(folder)
    return analysis


def _part(progress: Progress | None, first: float, last: float) -> Progress:
    """Report a step's own 0 to 1 as `first` to `last` of the whole."""
    return lambda done: progress(first + done * (last - first)) if progress else None


def _shares(closed: Sequence[SegmentClosed], first: float) -> Iterator[tuple[float, float]]:
    total_s = sum(event.end_s - event.start_s for event in closed) or 1.0
    for event in closed:
        last = min(1.0, first + (1 - first) * (event.end_s - event.start_s) / total_s)
        yield first, last
        first = last


def _detect(
    recording: Recording, settings: DetectorSettings, progress: Progress
) -> tuple[list[Event], list[Reading]]:
    monitor, trace = Monitor(recording.spec, settings), _Trace()
    events: list[Event] = []
    start, stop = recording.span
    for chunk in _chunks(recording):
        events += monitor.update(chunk)
        trace.extend(monitor.take_readings())
        progress((chunk.end_sample - start) / (stop - start))
    events += monitor.close()
    trace.extend(monitor.take_readings())
    return events, trace.readings


def _chunks(recording: Recording) -> Iterator[Chunk]:
    """The monitor reads no spikes. Without voltage it only keeps time, a stretch at a step."""
    channels = recording.spec.channels
    if not channels:
        yield from (Chunk(start, sample_count=stop - start) for start, stop in recording.stretches)
        return
    for stretch in recording.voltage_stretches:
        for start, stop in stretch.split(max(1, _VALUES_PER_CHUNK // channels)):
            yield Chunk(start, recording.voltage(start, stop))


class _Trace:
    """The detector's readings, in bounded number: each is the peak of `_stride` that came."""

    def __init__(self) -> None:
        self.readings: list[Reading] = []
        self._stride = 1
        self._count = 0

    def extend(self, readings: Sequence[Reading]) -> None:
        for reading in readings:
            if self._count == self._stride * _MOST_READINGS:
                self.readings = list(map(_peak, self.readings[::2], self.readings[1::2]))
                self._stride *= 2
            if self._count % self._stride:
                self.readings[-1] = _peak(self.readings[-1], reading)
            else:
                self.readings.append(reading)
            self._count += 1


def _peak(first: Reading, second: Reading) -> Reading:
    return max(first, second, key=lambda reading: reading.statistic - reading.threshold)
