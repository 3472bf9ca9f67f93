"""Follow the firing rate of the whole population."""

import math

import numpy as np

from synshift.arrays import Floats
from synshift.checkpoint import Saved
from synshift.detection.alarms.activity import ActivitySteps
from synshift.events import Event

# A rate is measured over whole bins, until it rests on enough spikes for an error of 5%, or on so
# long a time that the silence itself is the news.
_BIN_S, _ENOUGH_SPIKES, _LONGEST_S = 0.5, 400, 10.0


class PopulationRate(
    Saved, tag="transmission.rate", fields="_rate_hz _steps _start _samples _spikes"
):
    """Reports lasting changes of it as `ActivityChanged`."""

    def __init__(self, sample_rate_hz: float) -> None:
        self._rate_hz = sample_rate_hz
        self._steps = ActivitySteps(sample_rate_hz)
        self._start = self._samples = self._spikes = 0

    def observe(self, stretches: list[list[int]], times_s: Floats) -> list[Event]:
        events, width = list[Event](), max(round(_BIN_S * self._rate_hz), 1)
        for start, stop in stretches:
            edges = [start, *range(start - start % width + width, stop, width), stop]
            before = np.searchsorted(times_s, np.divide(edges, self._rate_hz)).tolist()
            for k, end in enumerate(edges[1:]):
                self._start = self._start if self._samples else edges[k]
                self._samples += end - edges[k]
                self._spikes += before[k + 1] - before[k]
                is_long = self._samples >= _LONGEST_S * self._rate_hz
                if end % width == 0 and (is_long or self._spikes >= _ENOUGH_SPIKES):
                    log_rate = math.log((self._spikes + 1) / self._samples)
                    events += self._steps.observe(self._start, end, log_rate)
                    self._samples = self._spikes = 0
        return events
