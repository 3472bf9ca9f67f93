"""The view of one reconstruction, as web/segment.js shows it."""

import numpy as np

from synshift.connectivity import Connectivity, Evidence
from synshift.plots.figures.link import profile_figure
from synshift.plots.figures.matrices import matrix_figure
from synshift.plots.history import Interval
from synshift.plots.style import Json
from synshift.plots.views.pairs import Pair, ViewLimits, pair_figure, rounded, table_view
from synshift.plots.views.source import ViewSource
from synshift.plots.views.strength import strength_figures

_COLUMNS = ("score", "weight", "weight_error", "delay_s", "p_value", "tdcc")


class SegmentView:
    """The signed matrix, and the surest links."""

    def __init__(self, source: ViewSource, connectivity: Connectivity, limits: ViewLimits) -> None:
        self._source, self._found, self._limits = source, connectivity, limits
        pre, post = np.nonzero(connectivity.connected)
        surest = np.argsort(-np.abs(connectivity.score[pre, post]), kind="stable")[: limits.rows]
        self._listed = pre[surest], post[surest]
        ids = (connectivity.unit_ids[positions].tolist() for positions in self._listed)
        self._pairs: list[Pair] = list(zip(*ids, strict=True))

    def summary(self) -> Json:
        found, limits = self._found, self._limits
        columns = {name: rounded(getattr(found, name)[self._listed].tolist()) for name in _COLUMNS}
        by_voltage = found.evidence[self._listed] == Evidence.VOLTAGE
        evidence = np.where(by_voltage, "voltage", "spikes").tolist()
        return table_view(found.unit_ids, self._pairs, limits, evidence=evidence, **columns) | {
            "start_s": found.start_s,
            "end_s": found.end_s,
            "spikes": int(found.spike_counts.sum()),
            "total": int(np.count_nonzero(found.connected)),
            "excitatory": int(np.count_nonzero(found.score[found.connected] > 0)),
            "false_discovery_rate": found.settings.false_discovery_rate,
            "voltage_unit": self._source.spec.voltage_unit,
            "warnings": found.warnings,
            "duplicates": [list(map(str, pair)) for pair in found.duplicates[: limits.rows]],
            "figure": matrix_figure(found, "score", limits.side),
        }

    def curves(self, rows: slice) -> list[Json]:
        excitatory = (self._found.score[self._listed] > 0)[rows].tolist()
        return [
            pair_figure(pair, profile_figure(profile, sign, self._source.spec.voltage_unit))
            for pair, sign in zip(self._pairs[rows], excitatory, strict=True)
            if (profile := self._found.profile(*pair))
        ]

    def strengths(self, rows: slice) -> list[Json]:
        pairs, span = self._pairs[rows], self._with_surroundings()
        return strength_figures(self._source, self._found, pairs, span, self._limits)

    def _with_surroundings(self) -> Interval:
        """The result's time and as much again on either side, where a link may come or go."""
        start_s, end_s, extent = self._found.start_s, self._found.end_s, self._source.extent
        return max(2 * start_s - end_s, extent[0]), min(2 * end_s - start_s, extent[1])
