"""Follow spike transmission through a stream."""

from synshift.arrays import Array, Floats, Ints
from synshift.detection.evidence.link_watcher import LinkWatcher
from synshift.detection.evidence.transmission import bands, fit
from synshift.detection.evidence.transmission.counts import BIN_EDGES, LAG_STEP_S, Correlograms
from synshift.detection.evidence.transmission.rates import PopulationRate
from synshift.detection.statistics.links.pattern import LinkPattern, Responses, Tolerance, Totals
from synshift.detection.statistics.links.reference import MANY_VALUES
from synshift.events import Event
from synshift.spec import StreamSpec

# The first so many take part, which bounds the memory.
_MOST_UNITS = 2048
# Counting a coincidence takes as long as copying about this many counts.
_COPIES_PER_COINCIDENCE = 4


class TransmissionWatcher(LinkWatcher, tag="transmission.watcher", fields="_correlograms _rate"):
    """A `Watcher`."""

    evidence = "spikes"
    # The predictions already err low: no state of a model network, and no ten minutes of a real
    # hippocampus, scaled the links under 0.85. Single links wander more (Ren et al. 2022).
    tolerance = Tolerance(shared=0.8, own=1.5, balance=4.0, is_sorted=True)
    lacking_links = "no clear links between the units yet; more spikes or more units are needed"

    def __init__(self, spec: StreamSpec, false_alarm_interval_s: float) -> None:
        super().__init__(spec, false_alarm_interval_s)
        self._correlograms = Correlograms()
        # Where there is voltage, its fluctuations tell of the activity.
        self._rate = None if spec.channels else PopulationRate(spec.sample_rate_hz)

    @staticmethod
    def obstacle(spec: StreamSpec) -> str:
        if spec.unit_ids is not None and len(spec.unit_ids) < 3:
            return f"detection from spikes needs at least 3 units, not {len(spec.unit_ids)}"
        return ""

    def find_links(self, earlier: Totals, later: Totals) -> LinkPattern:
        return fit.find_links(earlier, later)

    def measure(self, links: LinkPattern, earlier: Totals, later: Totals) -> Responses:
        return fit.measure(links, earlier, later)

    def steadier(self, links: LinkPattern, factors: Floats) -> LinkPattern:
        return bands.steadier(links, factors)

    def _gather(self, stretches: list[list[int]], times_s: Floats, units: Ints) -> list[Event]:
        taken, unit_count = units < _MOST_UNITS, min(len(self._arrivals.ids), _MOST_UNITS)
        self._correlograms.add(times_s[taken], units[taken], unit_count)
        return self._rate.observe(stretches, times_s) if self._rate else []

    def _shortest_step_s(self, now: Totals) -> float:
        """With hundreds of units, copying the counts would cost more than counting does."""
        usual_s = super()._shortest_step_s(now)
        if now.size <= MANY_VALUES:
            return usual_s
        coincidences_hz = (
            (now.arrays[2][1].sum() / now.observed_s) ** 2 * BIN_EDGES[-1] * LAG_STEP_S
        )
        as_dear_s = now.size / _COPIES_PER_COINCIDENCE / max(coincidences_hz, 1)
        return max(usual_s, min(as_dear_s, usual_s * (now.size / MANY_VALUES) ** 2))

    def _direct(self, strengths: dict[tuple[int, int], float]) -> list[tuple[int, int]]:
        """A unit that shares spikes with another seems to share its links too."""
        shared, direct = self._correlograms.shared_fraction, list[tuple[int, int]]()
        for (pre, post), strength in strengths.items():
            others = [other for other, target in direct if target == post]
            borrowed = sum(strengths[other, post] * shared(pre, other) for other in others)
            if borrowed / strength < 0.5:
                direct.append((pre, post))
        return direct

    def _forget_sums(self) -> None:
        self._correlograms = Correlograms()

    def _sums(self) -> list[Array]:
        return self._correlograms.sums()
