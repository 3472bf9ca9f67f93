"""The view across an alarm or a mark, as web/boundary.js shows it: which links went or came."""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from synshift.arrays import Array
from synshift.connectivity import Connectivity, LinkProfile, compare
from synshift.events import Alarm
from synshift.plots.figures.channels import changed_channels_figure, channel_name
from synshift.plots.figures.link import before_after_figure
from synshift.plots.figures.matrices import ChangedPair, changes_figure
from synshift.plots.figures.timeline import close_up_figure, without_idle
from synshift.plots.history import Interval
from synshift.plots.style import Json
from synshift.plots.views.correlograms import correlograms
from synshift.plots.views.pairs import Pair, ViewLimits, pair_figure, rounded, table_view
from synshift.plots.views.source import ViewSource
from synshift.plots.views.strength import strength_figures

# The close-up of an alarm shows this much before its onset and after its detection, and as long
# again as the detection took.
_CLOSE_UP_S = (5.0, 2.0)
_CLOSE_UP_POINTS = 400
_MOST_CHANNELS_NAMED = 12
# A drug acts soon after its mark, and the segment between the two is too short to show links.
_SHORTEST_FRACTION = 0.1
_ONE_SIDE = "On the other side there is no link, and so no curve."
_NEAREST = "Counted from the spikes nearest to this time, not from the whole segments."


def segments_beside(
    spans: Sequence[Interval], onsets_s: Sequence[float], onset_s: float
) -> tuple[int, int]:
    """The segments to compare across an alarm. The second may not have begun yet.

    Between two alarms there may be marks. The nearest segment on either side is taken, unless it
    is much shorter than another between the same two alarms.
    """
    starts_s = [start_s for start_s, _ in spans]
    others_s = sorted(onsets_s)
    at = bisect_left(others_s, onset_s)
    cut = max(bisect_left(starts_s, onset_s), 1)
    first = bisect_left(starts_s, others_s[at - 1]) if at else 0
    last = bisect_left(starts_s, others_s[at + 1]) if at + 1 < len(others_s) else len(spans)

    def nearest_long(indices: range) -> int:
        lengths_s = {index: spans[index][1] - spans[index][0] for index in indices}
        shortest_s = _SHORTEST_FRACTION * max(lengths_s.values(), default=0)
        return next((i for i in indices if lengths_s[i] >= shortest_s), indices.start)

    return nearest_long(range(cut - 1, first - 1, -1)), nearest_long(range(cut, last))


def find_changes(before: Connectivity, after: Connectivity) -> tuple[list[ChangedPair], Array]:
    """The changes at the false-discovery rate of the links, and the units that were compared."""
    fields = set(ChangedPair._fields)
    changes = compare(before, after, after.settings.false_discovery_rate)
    pairs = [ChangedPair(**change.model_dump(include=fields)) for change in changes]
    return pairs, np.intersect1d(before.unit_ids, after.unit_ids)


class BoundaryView:
    """The links that an alarm names, and those that differ between the segments on either side."""

    def __init__(
        self,
        source: ViewSource,
        time_s: float,
        beside: tuple[int, int],
        alarm: Alarm | None,
        limits: ViewLimits,
    ) -> None:
        self._source, self._alarm, self._limits = source, alarm, limits
        self._before, self._after = map(source.connectivity, beside)
        before, after = (source.segments[index : index + 1] for index in beside)
        self._spans: dict[str, Interval] = {
            "Before": (before[0][0], min(before[0][1], time_s)) if before else (time_s, time_s),
            "After": after[0] if after else (time_s, source.extent[1]),
        }
        self._named: Sequence[Pair] = alarm.links if alarm else ()
        self._changes, self._unit_ids = self._find()
        self._listed = self._changes[: limits.rows]

    @classmethod
    def of_alarm(cls, source: ViewSource, index: int, limits: ViewLimits) -> "BoundaryView":
        alarm = source.history.alarms[index]
        onsets_s = [other.onset_s for other in source.history.alarms.values()]
        beside = segments_beside(source.segments, onsets_s, alarm.onset_s)
        return cls(source, alarm.onset_s, beside, alarm, limits)

    @classmethod
    def of_mark(cls, source: ViewSource, index: int, limits: ViewLimits) -> "BoundaryView":
        mark = source.history.marks[index]
        return cls(source, mark.end_s, (mark.index, mark.index + 1), None, limits)

    def summary(self) -> Json:
        compared = bool(self._before and self._after)
        view = {"compared": compared, "changes": self._table() if compared or self._named else None}
        return view | (self._detector_view(self._alarm) if self._alarm else {})

    def curves(self, rows: slice) -> list[Json]:
        """A result keeps curves of its own links only, so correlograms are counted afresh."""
        profiles = {change[:2]: self._voltage_steps(change) for change in self._listed[rows]}
        by_spikes = [pair for pair, sides in profiles.items() if not sides]
        notes = {pair: _ONE_SIDE for pair, sides in profiles.items() if len(sides) == 1}
        for side, span in self._spans.items():
            counted, cut_short = correlograms(
                self._source, by_spikes, span, self._limits.spikes // 2, backwards=side == "Before"
            )
            for pair, profile in counted.items():
                profiles[pair][side] = profile
            notes |= dict.fromkeys(by_spikes if cut_short else (), _NEAREST)
        unit = self._source.spec.voltage_unit
        return [
            pair_figure(pair, before_after_figure(sides, unit), notes.get(pair, ""))
            for pair, sides in profiles.items()
            if sides
        ]

    def strengths(self, rows: slice) -> list[Json]:
        """A link is followed at the delay that it has on the side where it is surer."""
        results = [found for found in (self._before, self._after) if found]
        groups: dict[Connectivity, list[Pair]] = {found: [] for found in results}
        for pre, post, *_ in self._listed[rows]:
            known = [(found, at) for found in results if (at := _cell(found, (pre, post)))]
            if known:
                surer, _ = max(known, key=lambda side: abs(side[0].score[side[1]]))
                groups[surer].append((pre, post))
        span = self._spans["Before"][0], self._spans["After"][1]
        return [
            figure
            for found, pairs in groups.items()
            for figure in strength_figures(self._source, found, pairs, span, self._limits)
        ]

    def _find(self) -> tuple[list[ChangedPair], Array]:
        """The alarm's own links come first."""
        changes, unit_ids = list[ChangedPair](), self._source.unit_ids[:0]
        if self._before and self._after:
            changes, unit_ids = find_changes(self._before, self._after)
        elif self._before:
            unit_ids = self._before.unit_ids
        by_pair = {change[:2]: change for change in changes}
        named = [by_pair.pop(pair, self._unconfirmed(pair)) for pair in self._named]
        units = {*unit_ids.tolist(), *(unit for pair in self._named for unit in pair)}
        return [*named, *by_pair.values()], np.array(sorted(units))

    def _unconfirmed(self, pair: Pair) -> ChangedPair:
        """A link that the alarm names, and that comparing the segments has not found."""
        before, after = (
            float(found.transmission[at]) if found and (at := _cell(found, pair)) else None
            for found in (self._before, self._after)
        )
        return ChangedPair(*pair, "changed", before, after)

    def _voltage_steps(self, change: ChangedPair) -> dict[str, LinkProfile]:
        if change.evidence != "voltage":
            return {}
        sides = zip(self._spans, (self._before, self._after), strict=True)
        profiles = {side: found.profile(*change[:2]) for side, found in sides if found}
        return {side: p for side, p in profiles.items() if p and p.kind == "voltage"}

    def _table(self) -> Json:
        listed, kinds = self._listed, [change.change for change in self._changes]
        return table_view(
            self._unit_ids,
            [change[:2] for change in listed],
            self._limits,
            change=kinds[: len(listed)],
            before=rounded(change.weight_before for change in listed),
            after=rounded(change.weight_after for change in listed),
            p_value=rounded(change.p_value for change in listed),
            evidence=[change.evidence for change in listed],
            named=[row < len(self._named) for row in range(len(listed))],
        ) | {
            "counts": {kind: kinds.count(kind) for kind in set(kinds)},
            "total": len(kinds),
            "voltage_unit": self._source.spec.voltage_unit,
            "warnings": [found.warnings if found else () for found in (self._before, self._after)],
            "figure": changes_figure(self._changes, self._unit_ids, self._limits.side),
        }

    def _detector_view(self, alarm: Alarm) -> Json:
        source, spec = self._source, self._source.spec
        before_s, after_s = (s + alarm.detected_s - alarm.onset_s for s in _CLOSE_UP_S)
        view = (
            max(alarm.onset_s - before_s, source.extent[0]),
            min(alarm.detected_s + after_s, source.extent[1]),
        )
        readings = source.readings(*view, _CLOSE_UP_POINTS)
        blind = source.history.blind_periods(view)
        close_up = close_up_figure(alarm, without_idle(readings, blind), view)
        # Only covariance looks at channels, so having none does not mean that none changed.
        if not alarm.channels:
            return {"close_up": close_up}
        channels = {
            "figure": changed_channels_figure(spec, alarm),
            "changed": len(alarm.channels),
            "total": spec.channels,
            "names": [channel_name(spec, i) for i in alarm.channels[:_MOST_CHANNELS_NAMED]],
        }
        return {"close_up": close_up, "channels": channels}


def _cell(found: Connectivity, pair: Pair) -> tuple[int, int] | None:
    """Where a pair is in a result's matrices; None if one of its units is not there."""
    pre, post = (np.flatnonzero(found.unit_ids == unit) for unit in pair)
    return (int(pre[0]), int(post[0])) if len(pre) and len(post) else None
