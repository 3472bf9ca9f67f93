"""Simulate, run a monitor, and read its events."""

import hashlib
import time
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from benchmarks.cache import cached
from synshift import Chunk, DetectorSettings, Monitor, Recording, StreamSpec
from synshift.arrays import Array
from synshift.events import Alarm, AlarmRefined, Event
from synshift.recording import ArrayRecording
from synshift_simulator import Scenario, Simulation

RATE_HZ = 10_000.0
DEFAULTS = DetectorSettings()


def simulate(scenario: Scenario) -> Recording:
    return Simulation(scenario, backend="cpu").recording()


def record(scenario: Scenario) -> Recording:
    """The same, through the cache."""
    return cached(name_of(scenario), lambda: simulate(scenario))


def name_of(scenario: Scenario) -> str:
    return hashlib.sha256(scenario.model_dump_json().encode()).hexdigest()[:16]


def voltage_of(recording: Recording) -> Array:
    return recording.voltage(*recording.span)


def from_voltage(voltage: Array, rate_hz: float = RATE_HZ) -> Recording:
    return ArrayRecording(StreamSpec(sample_rate_hz=rate_hz, channels=voltage.shape[1]), voltage)


def change_time_s(seed: int, after_s: float = 20.0) -> float:
    """A time that lies anywhere among the detector's blocks and windows."""
    return round(after_s + np.random.default_rng(seed).uniform(0, 2), 4)


@dataclass
class Run:
    """A monitor, and what it has said and cost."""

    monitor: Monitor
    events: list[Event] = field(default_factory=list)
    expected_delays_s: dict[float, float | None] = field(default_factory=dict)
    """As it was at the end of each chunk."""
    cpu_s: float = 0.0

    def feed(self, chunks: Iterable[Chunk]) -> "Run":
        monitor = self.monitor
        for chunk in chunks:
            began = time.process_time()
            self.events += monitor.update(chunk)
            self.cpu_s += time.process_time() - began
            now_s = chunk.end_sample / monitor.spec.sample_rate_hz
            self.expected_delays_s[now_s] = monitor.expected_delay_s
        return self

    def alarms(self) -> list[Alarm]:
        """Close the stream, and give the refined alarms."""
        self.events += self.monitor.close()
        return [event.alarm for event in self.events if isinstance(event, AlarmRefined)]


def watch(recording: Recording, settings: DetectorSettings = DEFAULTS, *, spikes: bool) -> Run:
    """Send the voltage a second at a time, with the spikes if they are wanted; or spikes alone."""
    second = round(recording.spec.sample_rate_hz)
    chunks = recording.chunks(second if recording.spec.channels else recording.span.stop // 200 + 1)
    if not spikes:
        chunks = (Chunk(chunk.start_sample, chunk.voltage) for chunk in chunks)
    return Run(Monitor(recording.spec, settings)).feed(chunks)


def spread(values: list[float], scale: float = 1.0) -> str:
    """The median and the largest."""
    if not values:
        return "-"
    shown = (scale * value for value in (np.median(values), max(values)))
    return " / ".join(f"{value:.0f}" if value >= 10 else f"{value:.2g}" for value in shown)
