"""A recording narrowed to some units, so that the cost of tracking follows their number."""

from collections.abc import Sequence

import numpy as np

from synshift.arrays import Array
from synshift.recording import Recording, Span
from synshift.spikes import Spikes


class SomeUnits(Recording):
    """The spikes of `unit_ids`, and the channels of those among them that are `recorded`."""

    def __init__(self, source: Recording, unit_ids: Array, recorded: Array) -> None:
        self._source, self._channels = source, source.spec.channels_of(recorded)
        self.unit_ids, self.stretches = np.unique(unit_ids), source.stretches
        self.unit_stretches = source.unit_stretches
        self.spec = source.spec.model_copy(
            update={
                "unit_ids": tuple(self.unit_ids.tolist()),
                "channels": len(recorded),
                "channel_units": tuple(recorded.tolist()),
                "channel_names": None,
            }
        )

    @property
    def voltage_stretches(self) -> Sequence[Span]:
        return self._source.voltage_stretches if self.spec.channels else ()

    def voltage(self, start: int, stop: int) -> Array:
        return self._source.voltage(start, stop).take(self._channels, axis=1)

    def spikes(self, start_s: float, end_s: float) -> Spikes:
        times_s, units = self._source.spikes(start_s, end_s)
        kept = np.isin(units, self.unit_ids) if len(units) else slice(None)
        return Spikes(times_s[kept], units[kept])
