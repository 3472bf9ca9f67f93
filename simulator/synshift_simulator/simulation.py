"""A simulation: a scenario on a back end."""

from collections.abc import Iterator
from typing import Literal

import numpy as np

from synshift.chunk import Chunk
from synshift.errors import InputError
from synshift.recording import ArrayRecording, Recording, Span
from synshift.spec import StreamSpec
from synshift_simulator.cpu.engine import CpuEngine
from synshift_simulator.models import MODELS
from synshift_simulator.network import Network, State
from synshift_simulator.run import Run
from synshift_simulator.scenario import Scenario
from synshift_simulator.truth import Truth
from synshift_simulator.wiring import segment_wirings

Backend = Literal["auto", "cpu", "cuda"]


class Simulation:
    """The recording that a scenario gives, and the truth behind it."""

    def __init__(self, scenario: Scenario, backend: Backend = "auto") -> None:
        self.scenario = scenario
        self.backend = "cpu"
        self.spec = StreamSpec(
            sample_rate_hz=scenario.sample_rate_hz,
            channels=scenario.channels,
            unit_ids=tuple(range(scenario.channels)),
            voltage_unit=MODELS[scenario.model].voltage_unit,
        )
        self.total_samples = max(1, self.spec.samples_before(scenario.duration_s))
        self._network = Network.of(scenario)

    def chunks(self, chunk_s: float = 0.1) -> Iterator[Chunk]:
        """Run from the start. Memory is bounded, and the data does not depend on `chunk_s`."""
        if not chunk_s > 0:
            raise InputError("chunk_s", f"is {chunk_s:g}; give a positive number of seconds")
        return self._chunks(
            max(1, self.spec.samples_before(min(chunk_s, self.scenario.duration_s)))
        )

    def recording(self) -> Recording:
        """Run from the start, and keep everything in memory: 4 bytes a sample and channel."""
        voltage = np.empty((self.total_samples, self.spec.channels), np.float32)
        times_s, units = [], []
        for chunk in self.chunks():
            voltage[chunk.start_sample : chunk.end_sample] = chunk.voltage
            times_s.append(chunk.spike_times_s)
            units.append(chunk.spike_units)
        return ArrayRecording(self.spec, voltage, np.concatenate(times_s), np.concatenate(units))

    def truth(self) -> Truth:
        """The true change times and weights. Needs no run."""
        scenario, recorded = self.scenario, self._network.recorded
        kicks = [
            wiring.matrix()[recorded][:, recorded].toarray()
            for wiring in segment_wirings(scenario, self._network)
        ]
        return Truth(
            changes_s=tuple(change.at_s for change in scenario.wiring_changes),
            weights=np.array(kicks) * self._network.quantum,
            excitatory=recorded < scenario.excitatory,
        )

    def _chunks(self, samples: int) -> Iterator[Chunk]:
        engine = CpuEngine(self._network, State.initial(self.scenario))
        run = Run(self.scenario, self._network, engine)
        for start, stop in Span(0, self.total_samples).split(samples):
            yield run.take(stop - start)
