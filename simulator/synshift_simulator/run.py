"""One pass through a scenario: drive a back end, rewire it on time, and cut out chunks."""

import numpy as np

from synshift.arrays import Array, Ints
from synshift.chunk import Chunk
from synshift.clock import to_bins
from synshift_simulator.drive import Drive
from synshift_simulator.models import STEP_S, STEPS_PER_S
from synshift_simulator.network import Engine, Network
from synshift_simulator.scenario import Scenario
from synshift_simulator.wiring import wiring_schedule


class Run:
    """Step s leaves the network as it is at time s * STEP_S, and stamps its spikes with that time.

    A sample shows the first step at or after its own time. So at any sample rate, a spike in
    sample k that arrives one step later shows in its targets between samples k and k + 1.
    """

    def __init__(self, scenario: Scenario, network: Network, engine: Engine) -> None:
        self._scenario, self._network, self._engine = scenario, network, engine
        self._drive = Drive(scenario)
        self._noise = scenario.random("noise")
        self._schedule = wiring_schedule(scenario, network)
        self._due = next(self._schedule, None)
        assert self._due is not None
        self._step = self._due[0]
        self._sample = 0
        while self._step < 0:
            self._run_block(0, np.empty(0, np.int64))

    def take(self, samples: int) -> Chunk:
        """The next `samples` samples, with their spikes."""
        scenario, start = self._scenario, self._sample
        times_s = np.arange(start, start + samples + 1) / scenario.sample_rate_hz
        sample_steps = -to_bins(-times_s, STEP_S)
        stop = int(sample_steps[-1])
        voltage = np.empty((samples, scenario.channels), np.float32)
        filled, spikes = 0, []
        while self._step < stop:
            rows, codes = self._run_block(stop, sample_steps)
            voltage[filled : filled + len(rows)] = rows
            filled += len(rows)
            spikes.append(codes)
        if scenario.noise:
            voltage += scenario.noise * self._noise.standard_normal(voltage.shape, np.float32)
        steps, units = np.divmod(np.concatenate(spikes), scenario.channels)
        self._sample += samples
        return Chunk(start, voltage, steps / STEPS_PER_S, units)

    def _run_block(self, stop: int, sample_steps: Ints) -> tuple[Array, Ints]:
        """Go toward step `stop`. Returns the voltage, and the spikes as step * units + unit."""
        first = self._step
        while self._due is not None and self._due[0] <= first:
            self._engine.connect(self._due[1].matrix())
            self._due = next(self._schedule, None)
        stop = min(stop, first + self._network.block_steps, self._due[0] if self._due else stop)
        sampled = sample_steps[slice(*np.searchsorted(sample_steps, [first, stop]))] - first
        sample_rows = np.full(stop - first, -1, np.int32)
        sample_rows[sampled] = np.arange(len(sampled))
        kept_shares = self._drive.kept_shares(np.arange(first, stop))
        voltage, codes = self._engine.run(first, kept_shares, sample_rows)
        self._step = stop
        return voltage, np.sort(codes).astype(np.int64) + first * self._scenario.channels
