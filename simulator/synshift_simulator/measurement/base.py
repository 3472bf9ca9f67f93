"""What the measurements share: each takes in a stream of true activity, and gives another."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from typing import ClassVar, Protocol

import numpy as np

from synshift.arrays import Array
from synshift.chunk import Chunk
from synshift.errors import InputError
from synshift.model import Model
from synshift.recording import ArrayRecording, Recording, SignalKind, Span, SpikeSource
from synshift.spec import StreamSpec

Randomness = Callable[[str], np.random.Generator]
"""Gives a generator for each purpose."""

_CHUNK_S = 1.0


class SampleSource(Protocol):
    """A stream that is read from its start, in pieces of any length, with the same result."""

    spec: StreamSpec

    def take(self, samples: int) -> Chunk:
        """The next samples, with their spikes."""


class MeasurementBase(Model):
    """The settings of one way to measure."""

    default_sample_rate_hz: ClassVar[float]
    default_noise: ClassVar[float]
    signal_kind: ClassVar[SignalKind | None]
    spike_source: ClassVar[SpikeSource] = "simulator"

    @abstractmethod
    def _instrument(
        self, source: SampleSource, spec: StreamSpec, noise: float, random: Randomness
    ) -> SampleSource:
        """See `observe`."""

    def measure(
        self,
        recording: Recording,
        *,
        sample_rate_hz: float | None = None,
        noise: float | None = None,
        seed: int = 0,
    ) -> Recording:
        """Measure a recording that exists already, so that one run can be measured in many ways.

        Args:
            recording: The true activity, in mV, from time 0 and with no gaps.
            sample_rate_hz: The result's clock. By default, the measurement's own.
            noise: The standard deviation of white noise, in mV. By default, the measurement's own.
            seed: Selects the measurement's faults.

        Returns:
            A recording in memory, with the same units.
        """
        keeps_voltage = self.signal_kind is not None
        if list(recording.stretches) != [Span(0, recording.span.stop)]:
            raise InputError("recording", "must start at time 0 and have no gaps")
        if keeps_voltage and not recording.spec.channels:
            raise InputError("recording", "has no voltage to measure")
        source = _Playback(recording, keeps_voltage)
        rate_hz = self.default_sample_rate_hz if sample_rate_hz is None else sample_rate_hz
        spec = StreamSpec.model_validate(source.spec.model_dump() | {"sample_rate_hz": rate_hz})
        instrument = self._instrument(
            source,
            spec,
            self.default_noise if noise is None else noise,
            lambda purpose: np.random.default_rng([seed, *purpose.encode()]),
        )
        total = int(spec.samples_at(np.array(recording.span.stop / source.spec.sample_rate_hz)))
        spans = Span(0, total).split(spec.samples_before(_CHUNK_S))
        chunks = (instrument.take(stop - start) for start, stop in spans)
        measured = collect(self, spec, total, chunks)
        if keeps_voltage:
            measured.spike_source = recording.spike_source
        return measured


def observe(
    measurement: MeasurementBase,
    source: SampleSource,
    spec: StreamSpec,
    noise: float,
    random: Randomness,
) -> SampleSource:
    """The stream of `spec` that a measurement makes of `source`."""
    return measurement._instrument(source, spec, noise, random)


def collect(
    measurement: MeasurementBase, spec: StreamSpec, samples: int, chunks: Iterable[Chunk]
) -> Recording:
    """A whole stream as a recording in memory."""
    voltage = np.empty((samples, spec.channels), np.float32) if spec.channels else None
    times_s, units = [], []
    for chunk in chunks:
        if voltage is not None:
            voltage[chunk.start_sample : chunk.end_sample] = chunk.voltage
        times_s.append(chunk.spike_times_s)
        units.append(chunk.spike_units)
    spikes = np.concatenate(times_s), np.concatenate(units)
    recording = ArrayRecording(spec, voltage, *spikes, stretches=[(0, samples)])
    recording.spike_source = measurement.spike_source
    recording.signal_kind = measurement.signal_kind if spec.channels else None
    return recording


def add_noise(voltage: Array, noise: float, random: np.random.Generator) -> None:
    """Add white noise in place."""
    if noise:
        voltage += noise * random.standard_normal(voltage.shape, np.float32)


class _Playback:
    """A recording as a source. Its spikes can be read past its end, where there are none."""

    def __init__(self, recording: Recording, with_voltage: bool) -> None:
        self._recording, self._sample = recording, 0
        fields = {"unit_ids": tuple(recording.unit_ids.tolist()), "voltage_gain": 1.0}
        if not with_voltage:
            fields |= {
                "channels": 0,
                "voltage_unit": None,
                "channel_units": None,
                "channel_names": None,
            }
        self.spec = recording.spec.model_copy(update=fields)

    def take(self, samples: int) -> Chunk:
        start, rate_hz = self._sample, self.spec.sample_rate_hz
        self._sample = stop = start + samples
        voltage = None
        if self.spec.channels:
            gain = self._recording.spec.voltage_gain
            voltage = np.multiply(self._recording.voltage(start, stop), gain, dtype=np.float32)
        spikes = self._recording.spikes(start / rate_hz, stop / rate_hz)
        return Chunk(start, voltage, *spikes, sample_count=samples)
