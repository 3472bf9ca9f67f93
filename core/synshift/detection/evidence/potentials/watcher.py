"""Follow the post-synaptic potentials through a stream."""

from collections.abc import Iterator

import numpy as np

from synshift.arrays import Array, Floats, Ints
from synshift.detection.evidence.beats import BeatCounter
from synshift.detection.evidence.link_watcher import LinkWatcher
from synshift.detection.evidence.potentials import fit
from synshift.detection.evidence.potentials.binning import BLOCK_BINS, VoltageBins
from synshift.detection.evidence.potentials.sums import LAG_EDGES, TriggeredSums
from synshift.detection.evidence.protocol import Signal
from synshift.detection.needs import voltage_obstacle
from synshift.detection.statistics.links.pattern import LinkPattern, Responses, Tolerance, Totals
from synshift.events import Event
from synshift.spec import StreamSpec, UnitId

# The first so many take part. They hold thousands of links, and bound the memory.
_MOST_CHANNELS, _MOST_UNITS = 256, 512
# The voltage is held for as long as spikes may trail it.
_LONGEST_SPIKE_DELAY_S = 60.0
# A channel's noise is measured anew over runs of about this many bins.
_RUN_BINS = 400


class PotentialWatcher(
    LinkWatcher, tag="potentials.watcher", fields="_bins _triggered _revise_at _channel_of _beats"
):
    """A `Watcher`. It does no work until the first spike."""

    evidence = "voltage"
    # No state of a model cortex scaled the potentials under 0.85, or one kind by 10% against the
    # other. Real ones also follow the distance from their reversal potential, and depression.
    tolerance = Tolerance(shared=0.8, own=1.25, balance=1.15, is_sorted=False)
    lacking_links = "no clear post-synaptic potentials yet"

    def __init__(self, spec: StreamSpec, false_alarm_interval_s: float) -> None:
        super().__init__(spec, false_alarm_interval_s)
        self._bins: VoltageBins | None = None
        self._triggered: TriggeredSums | None = None
        self._revise_at = 0
        self._channel_of = np.empty(0, np.int64)
        self._beats = BeatCounter()

    @staticmethod
    def obstacle(spec: StreamSpec) -> str:
        if spec.spike_delay_s > _LONGEST_SPIKE_DELAY_S:
            return f"post-synaptic potentials need spikes within {_LONGEST_SPIKE_DELAY_S:g} s"
        # Among fewer cells, a rhythm that they share cannot be told from links between them.
        return voltage_obstacle(spec, "detection from post-synaptic potentials")

    def feed(self, start: int, stop: int, voltage: Array | None) -> Iterator[Signal]:
        if self._bins is not None and voltage is not None:
            self._bins.add(start, voltage[:, :_MOST_CHANNELS])
        return super().feed(start, stop, voltage)

    def find_links(self, earlier: Totals, later: Totals) -> LinkPattern:
        bin_s = self._bins.width / later.rate_hz if self._bins else 0.0
        return fit.find_links(earlier, later, self._channel_of, bin_s)

    def measure(self, links: LinkPattern, earlier: Totals, later: Totals) -> Responses:
        return fit.measure(links, earlier, later)

    def _gather(self, stretches: list[list[int]], times_s: Floats, units: Ints) -> list[Event]:
        channels = min(self._spec.channels, _MOST_CHANNELS)
        if self._bins is None or self._triggered is None:
            if len(times_s):
                self._bins = VoltageBins(self._spec.sample_rate_hz, channels)
                self._triggered, self._revise_at = TriggeredSums(channels), 4 * self._observed
            return []
        # A new filter would change the size of every response, so it must not come while armed.
        if self._delay_s is None and self._pending is None and self._observed > self._revise_at > 0:
            self._triggered.relearn()
            self._revise_at = 4 * self._observed
        self._revise_at = self._revise_at or 4 * self._observed
        width, ids, taken = self._bins.width, self._arrivals.ids[:_MOST_UNITS], units < _MOST_UNITS
        bins = self._spec.samples_at(times_s[taken]) // width
        self._triggered.add_spikes(bins, units[taken], len(ids), self._done // width)
        self._beats.add(times_s[taken], units[taken], len(ids))
        if len(self._channel_of) < len(ids):
            channel_of = self._spec.channels_of(ids)
            self._channel_of = np.where(channel_of < channels, channel_of, -1)
        for first, voltage in self._bins.take(stretches[-1][1] if stretches else 0, _RUN_BINS):
            self._triggered.add_voltage(first, voltage, self._channel_of)
        return []

    def _sums(self) -> list[Array]:
        sums = [] if self._triggered is None else self._triggered.sums()
        return [*sums, self._beats.counts.copy()] if sums else []

    def _forget_sums(self) -> None:
        self._bins = self._triggered = None

    def _lag(self) -> int:
        return self._bins.width * (BLOCK_BINS // 2 + int(LAG_EDGES[-1])) if self._bins else 0

    def _post_ids(self) -> list[UnitId | None]:
        known = set(self._arrivals.ids.tolist())
        if self._spec.channel_units is not None:
            return list(self._spec.channel_units)
        return [channel if channel in known else None for channel in range(self._spec.channels)]
