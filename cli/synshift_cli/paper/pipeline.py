"""Stream a simulation through the paper's detector and the default one, in bounded memory.

The paper's detector sees every step, the only interval that the paper names: at 10 kHz it misses
the rewirings of the conductance models. The default one sees the scenario's own sample rate.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from synshift.arrays import Array
from synshift.chunk import Chunk
from synshift.clock import whole_bins
from synshift.connectivity import Connectivity, ConnectivitySettings, gather_spikes, reconstruct
from synshift.detection import DetectorSettings, Reading
from synshift.events import Alarm, AlarmRefined, Event, SegmentClosed
from synshift.formats import open_recording, write_recording
from synshift.monitor import Monitor
from synshift.recording import ArrayRecording, Recording, Span
from synshift.scoring import match_alarms
from synshift.spec import StreamSpec
from synshift_cli.console import progress_bar
from synshift_cli.options.simulation import start
from synshift_cli.paper.experiment import Setup
from synshift_simulator import Scenario, Simulation, Truth
from synshift_simulator.models import STEP_S, STEPS_PER_S

EXCERPT_S = 10.0
"""The default reconstruction is given only this much of each segment."""
_PAPERS_REFERENCE_S = 10.0
_LONGEST_DELAY_S = 10.0  # An alarm any later after a change counts as a false one.


class MonitorLog:
    """A monitor, and all that it has reported."""

    def __init__(self, spec: StreamSpec, settings: DetectorSettings) -> None:
        self.monitor = Monitor(spec, settings)
        self.alarms: list[Alarm] = []
        self.segments: list[SegmentClosed] = []
        self.readings: list[Reading] = []

    def update(self, chunk: Chunk) -> None:
        self._note(self.monitor.update(chunk))

    def close(self) -> None:
        self._note(self.monitor.close())

    def segment_most_in(self, start_s: float, end_s: float) -> SegmentClosed:
        """The segment that covers most of a true one."""
        return max(self.segments, key=lambda it: min(it.end_s, end_s) - max(it.start_s, start_s))

    def summary(self, changes_s: Sequence[float]) -> str:
        """Such as "3 of 3, within 20 ms; 0 false"."""
        detected_s = [alarm.detected_s for alarm in self.alarms]
        found, false = match_alarms(detected_s, changes_s, margin_s=_LONGEST_DELAY_S)
        pairs = zip(found, changes_s, strict=True)
        delays_s = [detected_s[alarm] - change_s for alarm, change_s in pairs if alarm is not None]
        within = f", within {1000 * max(delays_s):.0f} ms" if delays_s else ""
        return f"{len(delays_s)} of {len(changes_s)}{within}; {len(false)} false"

    def _note(self, events: list[Event]) -> None:
        self.alarms += [event.alarm for event in events if isinstance(event, AlarmRefined)]
        self.segments += [event for event in events if isinstance(event, SegmentClosed)]
        self.readings += self.monitor.take_readings()


class ReconstructingLog(MonitorLog):
    """Also reconstructs the start of each segment, and keeps voltage only until then."""

    def __init__(self, spec: StreamSpec) -> None:
        super().__init__(spec, DetectorSettings())
        self.excerpts: list[Connectivity] = []
        self._held: deque[Chunk] = deque()

    def update(self, chunk: Chunk) -> None:
        super().update(chunk)
        self._held.append(chunk)
        settled = self.monitor.settled_sample
        while (span := self._next_excerpt()) and span.stop <= settled:
            self._reconstruct(span)
        needed = min(span.start, settled) if span else settled
        while self._held and self._held[0].end_sample <= needed:
            self._held.popleft()

    def close(self) -> None:
        super().close()
        while len(self.excerpts) < len(self.segments) and (span := self._next_excerpt()):
            self._reconstruct(span)

    def _next_excerpt(self) -> Span | None:
        index = len(self.excerpts)
        if index > len(self.segments):
            return None
        start_s = self.segments[index - 1].end_s if index else 0.0
        end_s = start_s + EXCERPT_S
        if index < len(self.segments):
            end_s = min(end_s, self.segments[index].end_s)
        return Span(*map(self.monitor.spec.samples_before, (start_s, end_s)))

    def _reconstruct(self, span: Span) -> None:
        spec, held = self.monitor.spec, self._held
        voltage, times_s, units = (
            np.concatenate([getattr(chunk, name) for chunk in held])
            for name in ("voltage", "spike_times_s", "spike_units")
        )
        stretch = (held[0].start_sample, held[-1].end_sample)
        recording = ArrayRecording(spec, voltage, times_s, units, [stretch])
        recording.spike_source, recording.signal_kind = "simulator", "membrane"
        start_s, end_s = (sample / spec.sample_rate_hz for sample in span)
        self.excerpts.append(reconstruct(recording, start_s, end_s))


@dataclass(frozen=True)
class MonitoredRun:
    """One recording, once both detectors have seen it. The truth serves only for scoring."""

    scenario: Scenario
    truth: Truth
    paper: MonitorLog
    default: ReconstructingLog
    spikes: Recording
    spike_count: int

    @property
    def rate_hz(self) -> float:
        return self.spike_count / self.scenario.channels / self.scenario.duration_s

    def tdcc(self, bin_s: float, segment: int | None = None) -> Array:
        """At a lag of one bin: where the paper's detector puts a true segment, or over all."""
        settings = ConnectivitySettings(tdcc_bin_s=bin_s, tdcc_lag_s=bin_s)
        span = self.spikes.span
        if segment is not None:
            found = self.paper.segment_most_in(*self._bounds_s(segment))
            span = Span(*map(self.spikes.spec.samples_before, (found.start_s, found.end_s)))
        return gather_spikes(self.spikes, span, span, settings).coincidences.coefficient()

    def excerpt(self, segment: int) -> Connectivity:
        """The default reconstruction of where the default detector puts a true segment."""
        return self.default.excerpts[self.default.segment_most_in(*self._bounds_s(segment)).index]

    def _bounds_s(self, segment: int) -> tuple[float, float]:
        edges_s = (0.0, *self.truth.changes_s, self.scenario.duration_s)
        return edges_s[segment], edges_s[segment + 1]


@contextmanager
def simulate_and_detect(
    scenario: Scenario, paper_window_s: float, setup: Setup
) -> Iterator[MonitoredRun]:
    """Simulate and detect. The spikes wait in a temporary file for as long as the context lasts."""
    every_step = scenario.model_copy(update={"sample_rate_hz": STEPS_PER_S})
    simulation = start(every_step, setup.backend, setup.second_core)
    truth = simulation.truth()
    papers = DetectorSettings(
        method="paper",
        paper_window_s=paper_window_s,
        paper_reference_s=min(_PAPERS_REFERENCE_S, truth.changes_s[0] / 2),
    )
    slower = simulation.spec.model_copy(update={"sample_rate_hz": scenario.sample_rate_hz})
    paper, default = MonitorLog(simulation.spec, papers), ReconstructingLog(slower)
    with TemporaryDirectory(prefix="synshift-") as folder:
        path = Path(folder) / "spikes.npz"
        spike_count = _record(simulation, (paper, default), path)
        yield MonitoredRun(scenario, truth, paper, default, open_recording(path), spike_count)


def _record(simulation: Simulation, logs: Sequence[MonitorLog], path: Path) -> int:
    """Show the voltage to the logs, write the spikes, and count them."""
    spike_count = 0

    def spikes_alone() -> Iterator[Chunk]:
        nonlocal spike_count
        with progress_bar("Simulating and detecting") as show:
            for chunk in simulation.chunks():
                for log in logs:
                    log.update(_thinned(chunk, log.monitor.spec))
                spikes = chunk.spike_times_s, chunk.spike_units
                spike_count += len(chunk.spike_units)
                yield Chunk(chunk.start_sample, None, *spikes, chunk.sample_count)
                show(chunk.end_sample / simulation.total_samples)

    spec = simulation.spec.model_copy(update={"channels": 0})
    write_recording(path, spec, spikes_alone(), spike_source="simulator")
    for log in logs:
        log.close()
    return spike_count


def _thinned(chunk: Chunk, spec: StreamSpec) -> Chunk:
    """A chunk of every step, as it would have been recorded at the spec's rate."""
    assert chunk.voltage is not None
    stride = whole_bins(1 / spec.sample_rate_hz, STEP_S, "sample_rate_hz")
    voltage = np.ascontiguousarray(chunk.voltage[::stride])
    return Chunk(chunk.start_sample // stride, voltage, chunk.spike_times_s, chunk.spike_units)
