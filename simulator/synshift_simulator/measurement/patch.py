"""Patch clamp: the membrane voltage itself, with white noise."""

from typing import ClassVar, Literal

import numpy as np

from synshift.chunk import Chunk
from synshift.errors import InputError
from synshift.recording import SignalKind
from synshift.spec import StreamSpec
from synshift_simulator.measurement.base import MeasurementBase, Randomness, SampleSource, add_noise


class PatchClamp(MeasurementBase):
    """The voltage at each sample, action potentials included, and the exact spikes.

    Examples:
        >>> from synshift_simulator import Scenario, Simulation
        >>> true = Simulation(Scenario(model="hh", duration_s=0.01, settle_s=0)).recording()
        >>> PatchClamp().measure(true, noise=0.3).voltage(0, 100).shape
        (100, 200)
    """

    default_sample_rate_hz: ClassVar[float] = 10_000.0
    default_noise: ClassVar[float] = 0.1
    signal_kind: ClassVar[SignalKind | None] = "membrane"

    kind: Literal["patch"] = "patch"

    def _instrument(
        self, source: SampleSource, spec: StreamSpec, noise: float, random: Randomness
    ) -> SampleSource:
        if spec.sample_rate_hz != source.spec.sample_rate_hz:
            raise InputError(
                "sample_rate_hz", f"must be the recording's own, {source.spec.sample_rate_hz:g}"
            )
        return _Electrodes(source, noise, random("noise"))


class _Electrodes:
    def __init__(self, source: SampleSource, noise: float, random: np.random.Generator) -> None:
        self.spec = source.spec
        self._source, self._noise, self._random = source, noise, random

    def take(self, samples: int) -> Chunk:
        chunk = self._source.take(samples)
        if chunk.voltage is not None:
            add_noise(chunk.voltage, self._noise, self._random)
        return chunk
