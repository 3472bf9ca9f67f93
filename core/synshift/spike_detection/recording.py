"""Spikes read from the voltage, for recordings that come without any."""

from collections.abc import Sequence

import numpy as np

from synshift.arrays import Array
from synshift.errors import InputError
from synshift.recording import Recording, Span
from synshift.spike_detection.imaging import REST_S
from synshift.spike_detection.thresholds import LOOK_BACK_S, learn_rule
from synshift.spikes import Spikes, clean_spikes

_VALUES_PER_READ = 2**20
# The rules are learnt from this many reads, spread over the recording.
_LEARNING_READS = 12
# Unless the format says so, nothing sampled faster than this is taken for imaging.
_FASTEST_CAMERA_HZ = 2500.0
# Where the unit is known, nothing lower than this is an action potential.
_LEAST_PEAK = {"V": 0.02, "mV": 20.0, "uV": 20_000.0, "µV": 20_000.0}


def with_detected_spikes(recording: Recording) -> Recording:
    """The recording with spikes found in its membrane voltage, in place of any that it has.

    Each channel's threshold is learnt at once; spikes are then found as each range is read.
    """
    if not recording.voltage_stretches:
        raise InputError("voltage", "is missing, so there is nothing to detect spikes in")
    return _DetectedSpikes(recording)


class _DetectedSpikes(Recording):
    def __init__(self, source: Recording) -> None:
        self._source, spec = source, source.spec
        owners = dict(enumerate(spec.channel_units or range(spec.channels)))
        self._owners = {channel: unit for channel, unit in owners.items() if unit is not None}
        if not self._owners:
            raise InputError(
                "channel_units",
                "gives no channel a unit, so there are no spikes to detect; "
                "name the unit behind each channel of membrane voltage",
            )
        self.unit_ids = np.unique(list(self._owners.values()))
        self.spec = spec.model_copy(update={"unit_ids": tuple(self.unit_ids.tolist())})
        self.stretches = source.stretches
        imaged = source.signal_kind == "imaging" or spec.sample_rate_hz <= _FASTEST_CAMERA_HZ
        self._margin = spec.samples_before(REST_S if imaged else LOOK_BACK_S) + 2
        self._read = max(_VALUES_PER_READ // spec.channels, 4 * self._margin)
        reads = [part for stretch in self.voltage_stretches for part in stretch.split(self._read)]
        chosen = np.unique(np.linspace(0, len(reads) - 1, _LEARNING_READS).astype(int))
        sample = np.hstack([source.voltage(*reads[index]).T for index in chosen])
        least_peak = _LEAST_PEAK.get(spec.voltage_unit or "", 0.0) / spec.voltage_gain
        self._rules = {
            channel: learn_rule(
                sample[channel].astype(float), spec.sample_rate_hz, least_peak, imaged=imaged
            )
            for channel in self._owners
        }

    @property
    def voltage_stretches(self) -> Sequence[Span]:
        return self._source.voltage_stretches

    def voltage(self, start: int, stop: int) -> Array:
        return self._source.voltage(start, stop)

    def spikes(self, start_s: float, end_s: float) -> Spikes:
        rate = self.spec.sample_rate_hz
        first, last = np.clip([start_s * rate - 1, end_s * rate + 1], *self.span)
        samples, units = [np.empty(0)], [self.unit_ids[:0]]
        for stretch in self.voltage_stretches:
            for part in Span(int(first), int(last)).overlaps([stretch]):
                for start, stop in part.split(self._read):
                    (near,) = stretch.overlaps([Span(start - self._margin, stop + self._margin)])
                    voltage = np.ascontiguousarray(self.voltage(*near).T, dtype=float)
                    for channel, rule in self._rules.items():
                        # Rounded, so that a time does not depend on where the read began.
                        found = near.start + np.round(rule.find(voltage[channel]) * 1024) / 1024
                        samples.append(found[(found >= start) & (found < stop)])
                        units.append(np.full(len(samples[-1]), self._owners[channel]))
        spikes = clean_spikes(np.concatenate(samples) / rate, np.concatenate(units))
        return spikes.between(start_s, end_s)
