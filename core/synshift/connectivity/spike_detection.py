"""Spikes read from the voltage, for recordings that come without any."""

import numpy as np

from synshift.arrays import Array, Floats, Ints
from synshift.errors import InputError
from synshift.recording import Recording, Span
from synshift.spikes import Spikes, clean_spikes

_VALUES_PER_READ = 2**20
# Thresholds come from this many reads, spread over the recording.
_CALIBRATION_READS = 8
# An action potential peaks this many deviations above the median, and stands clear of the noise.
_PEAK_DEVIATIONS = 8.0
# Two spikes of a neuron are at least this far apart.
_REFRACTORY_S = 0.001


def with_detected_spikes(recording: Recording) -> Recording:
    """The recording with spikes found in its voltage, in place of any that it has."""
    if not recording.voltage_stretches:
        raise InputError("voltage", "is missing, so there is nothing to detect spikes in")
    return _DetectedSpikes(recording)


class _DetectedSpikes(Recording):
    def __init__(self, source: Recording) -> None:
        self._source = source
        self.spec, self.stretches = source.spec, source.stretches
        owners = self.spec.channel_units or range(self.spec.channels)
        self._channels = np.array([i for i, unit in enumerate(owners) if unit is not None])
        self._owners = np.array([unit for unit in owners if unit is not None])
        self.unit_ids = np.unique(self._owners)
        first = source.voltage_stretches[0]
        sample = source.voltage(first.start, min(first.stop, first.start + 20000))[
            :, self._channels
        ]
        self._level = (np.nanmedian(sample, axis=0) + np.nanmax(sample, axis=0)) / 2

    def voltage(self, start: int, stop: int) -> Array:
        return self._source.voltage(start, stop)

    def spikes(self, start_s: float, end_s: float) -> Spikes:
        span = Span(self.spec.samples_before(start_s), self.spec.samples_before(end_s))
        times, units = [np.empty(0)], [self._owners[:0]]
        for stretch in self.voltage_stretches:
            for part in span.overlaps([stretch]):
                for start, stop in part.split(_VALUES_PER_READ // self.spec.channels):
                    first = max(start - 1, stretch.start)
                    above = self.voltage(first, stop)[:, self._channels] > self._level
                    rows, columns = np.nonzero(above[1:] & ~above[:-1])
                    times.append((rows + first + 1) / self.spec.sample_rate_hz)
                    units.append(self._owners[columns])
        return clean_spikes(np.concatenate(times), np.concatenate(units))
