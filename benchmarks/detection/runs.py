"""Simulate, run a monitor, and read its events."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from synshift.arrays import Array
from synshift.chunk import Chunk
from synshift.detection import DetectorSettings
from synshift.events import Alarm, AlarmRefined, Event
from synshift.monitor import Monitor
from synshift.spec import StreamSpec
from synshift_simulator import Scenario, Simulation

RATE_HZ = 10_000.0
DEFAULTS = DetectorSettings()


def simulate(scenario: Scenario) -> Iterator[Chunk]:
    return Simulation(scenario, backend="cpu").chunks(chunk_s=1.0)


def record(scenario: Scenario) -> Array:
    """The whole voltage, [samples, channels]."""
    return np.concatenate([chunk.voltage for chunk in simulate(scenario)])


def change_time_s(seed: int, after_s: float = 20.0) -> float:
    """A time that lies anywhere among the detector's blocks and windows."""
    return round(after_s + np.random.default_rng(seed).uniform(0, 2), 4)


def in_chunks(voltage: Array, rate_hz: float) -> Iterator[Chunk]:
    for start in range(0, len(voltage), round(rate_hz)):
        yield Chunk(start, voltage[start : start + round(rate_hz)])


@dataclass
class Run:
    """A monitor, and what it has said and cost."""

    monitor: Monitor
    events: list[Event] = field(default_factory=list)
    cpu_s: float = 0.0

    @classmethod
    def start(
        cls, channels: int, rate_hz: float = RATE_HZ, settings: DetectorSettings = DEFAULTS
    ) -> "Run":
        return cls(Monitor(StreamSpec(sample_rate_hz=rate_hz, channels=channels), settings))

    def feed(self, chunks: Iterable[Chunk]) -> "Run":
        for chunk in chunks:
            began = time.process_time()
            self.events += self.monitor.update(chunk)
            self.cpu_s += time.process_time() - began
        return self

    def alarms(self) -> list[Alarm]:
        """Close the stream, and give the refined alarms."""
        self.events += self.monitor.close()
        return [event.alarm for event in self.events if isinstance(event, AlarmRefined)]


def watch(voltage: Array, rate_hz: float = RATE_HZ, settings: DetectorSettings = DEFAULTS) -> Run:
    return Run.start(voltage.shape[1], rate_hz, settings).feed(in_chunks(voltage, rate_hz))


def milliseconds(values_s: list[float]) -> str:
    """The median and the largest."""
    if not values_s:
        return "-"
    return " / ".join(f"{1e3 * v:.{int(v < 0.01)}f}" for v in (np.median(values_s), max(values_s)))
