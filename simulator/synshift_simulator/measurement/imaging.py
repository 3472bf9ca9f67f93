"""Voltage imaging: a slow indicator, seen through a camera."""

import math
from typing import ClassVar, Literal

import numpy as np
from pydantic import Field

from synshift.arrays import Array
from synshift.chunk import Chunk
from synshift.clock import to_bins
from synshift.errors import InputError
from synshift.recording import SignalKind
from synshift.spec import StreamSpec
from synshift_simulator.measurement.base import MeasurementBase, Randomness, SampleSource, add_noise

_BLEACHING_S = 180.0
_RESTING_MV = -60.0  # The voltage at which a cell has its resting brightness.


class VoltageImaging(MeasurementBase):
    """Fluorescence, scaled to mV and averaged over each frame. The spikes stay exact.

    The sample rate is the frame rate: 1 kHz by default, with white noise of 3 mV.

    Examples:
        >>> from synshift_simulator import Scenario, Simulation
        >>> scenario = Scenario(model="cortex", duration_s=0.1, measurement=VoltageImaging())
        >>> Simulation(scenario).recording().voltage(0, 100).shape
        (100, 100)
    """

    default_sample_rate_hz: ClassVar[float] = 1000.0
    default_noise: ClassVar[float] = 3.0
    signal_kind: ClassVar[SignalKind | None] = "imaging"

    kind: Literal["imaging"] = "imaging"
    lag_s: float = Field(default=0.001, ge=0, le=1)
    """The indicator's time constant."""
    bleaching: float = Field(default=0.15, ge=0, le=0.7)
    """The fraction of its brightness that a cell loses in 3 minutes, give or take a third."""
    sensitivity: float = Field(default=0.003, ge=1e-5, le=1)
    """The fraction by which the brightness changes for 1 mV. It sets how far bleaching drifts."""
    crosstalk: float = Field(default=0.1, ge=0, le=1)
    """The fraction of the next channel's signal that each channel picks up."""
    motion_mv: float = Field(default=1.0, ge=0, le=1000)
    """The standard deviation of a motion artefact that all cells share, each by 0.5 to 1.5."""
    motion_s: float = Field(default=0.05, gt=0, le=100)
    """The time constant of the motion."""

    def _instrument(
        self, source: SampleSource, spec: StreamSpec, noise: float, random: Randomness
    ) -> SampleSource:
        if spec.sample_rate_hz > source.spec.sample_rate_hz:
            raise InputError(
                "sample_rate_hz", f"is above the recording's own, {source.spec.sample_rate_hz:g}"
            )
        return _Camera(self, source, spec, noise, random)


class _LowPass:
    """A first-order filter along the first axis, which starts at its first input."""

    def __init__(self, time_constant_samples: float) -> None:
        self.kept = math.exp(-1 / time_constant_samples) if time_constant_samples else 0.0
        self.state: Array | None = None

    def __call__(self, values: Array) -> Array:
        from scipy.signal import lfilter  # slow to import

        state = self.kept * values[:1].astype(float) if self.state is None else self.state
        filtered: Array
        filtered, self.state = lfilter([1 - self.kept], [1, -self.kept], values, 0, state)
        return filtered


class _Camera:
    def __init__(
        self,
        settings: VoltageImaging,
        source: SampleSource,
        spec: StreamSpec,
        noise: float,
        random: Randomness,
    ) -> None:
        self.spec = spec
        self._settings, self._source, self._noise = settings, source, noise
        self._noise_random, self._motion_random = random("noise"), random("motion")
        self._indicator = _LowPass(settings.lag_s * source.spec.sample_rate_hz)
        self._motion = _LowPass(settings.motion_s * spec.sample_rate_hz)
        self._motion.state = np.zeros(1)
        cells = random("cells")
        lost = settings.bleaching * cells.uniform(2 / 3, 4 / 3, spec.channels)
        self._fading_per_s = np.log1p(-lost) / _BLEACHING_S
        unit_variance = math.sqrt((1 + self._motion.kept) / (1 - self._motion.kept))
        self._motion_gains = (
            settings.motion_mv * unit_variance * cells.uniform(0.5, 1.5, spec.channels)
        )
        self._frame = 0

    def take(self, samples: int) -> Chunk:
        first, settings = self._frame, self._settings
        self._frame += samples
        edges_s = np.arange(first, self._frame + 1) / self.spec.sample_rate_hz
        edges = -to_bins(-edges_s, 1 / self._source.spec.sample_rate_hz)
        true = self._source.take(int(edges[-1] - edges[0]))
        assert true.voltage is not None
        sums = np.add.reduceat(self._indicator(true.voltage), edges[:-1] - edges[0])
        signal = sums / np.diff(edges)[:, None] - _RESTING_MV
        if self.spec.channels > 1:
            signal += settings.crosstalk * np.roll(signal, -1, axis=1)
        baseline = 1 / settings.sensitivity
        signal = (signal + baseline) * np.exp(edges_s[:-1, None] * self._fading_per_s) - baseline
        motion = self._motion(self._motion_random.standard_normal(samples))
        frames = (_RESTING_MV + signal + motion[:, None] * self._motion_gains).astype(np.float32)
        add_noise(frames, self._noise, self._noise_random)
        return Chunk(first, frames, true.spike_times_s, true.spike_units)
