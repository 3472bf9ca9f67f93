"""One pass through a scenario: drive a back end, rewire it on time, and cut out chunks."""

from collections.abc import Callable

import numpy as np

from synshift.arrays import Array, Ints
from synshift.chunk import Chunk
from synshift.clock import to_bins
from synshift.spec import StreamSpec
from synshift_simulator.engine import Engine, block_steps
from synshift_simulator.scenario import Scenario
from synshift_simulator.wiring import wiring_schedule

_NO_STEPS = np.empty(0, np.int64)


class Run:
    """The network's true voltage and spikes, on the clock of `spec`.

    Step s leaves the network as it is at s / steps_per_s, and stamps its spikes with that time.
    A sample shows the first step at or after its own time. So at any sample rate, a spike in
    sample k that arrives one step later shows in its targets between samples k and k + 1.
    """

    def __init__(
        self, scenario: Scenario, spec: StreamSpec, drive: Callable[[Ints], Array], engine: Engine
    ) -> None:
        self.spec = spec
        self._drive, self._engine = drive, engine
        self._units, self._steps_per_s = scenario.channels, scenario.steps_per_s
        self._schedule = wiring_schedule(scenario)
        self._due = next(self._schedule, None)
        assert self._due is not None
        self._step = self._due[0]
        self._sample = 0
        while self._step < 0:
            self._run_block(0, _NO_STEPS)

    def take(self, samples: int) -> Chunk:
        """The next `samples` samples, with their spikes."""
        start, channels = self._sample, self.spec.channels
        sample_steps = self._steps_of(np.arange(start, start + samples)) if channels else _NO_STEPS
        stop = int(self._steps_of(np.array([start + samples]))[0])
        voltage = np.empty((len(sample_steps), self._units), np.float32)
        filled, spikes = 0, [_NO_STEPS]
        while self._step < stop:
            rows, codes = self._run_block(stop, sample_steps)
            voltage[filled : filled + len(rows)] = rows
            filled += len(rows)
            spikes.append(codes)
        steps, units = np.divmod(np.concatenate(spikes), self._units)
        self._sample += samples
        times_s = steps / self._steps_per_s
        return Chunk(start, voltage if channels else None, times_s, units, samples)

    def _steps_of(self, samples: Ints) -> Ints:
        return -to_bins(-samples / self.spec.sample_rate_hz, 1 / self._steps_per_s)

    def _run_block(self, stop: int, sample_steps: Ints) -> tuple[Array, Ints]:
        """Go toward step `stop`. Returns the voltage, and the spikes as step * units + unit."""
        first = self._step
        while self._due is not None and self._due[0] <= first:
            self._engine.connect(self._due[1])
            self._due = next(self._schedule, None)
        stop = min(stop, first + block_steps(self._units), self._due[0] if self._due else stop)
        sampled = sample_steps[slice(*np.searchsorted(sample_steps, [first, stop]))] - first
        sample_rows = np.full(stop - first, -1, np.int32)
        sample_rows[sampled] = np.arange(len(sampled))
        voltage, codes = self._engine.run(first, self._drive(np.arange(first, stop)), sample_rows)
        self._step = stop
        return voltage, np.sort(codes).astype(np.int64) + first * self._units
