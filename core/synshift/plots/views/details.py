"""The views of a segment, a link and an alarm, as web/segment.js and web/alarm.js show them.

A view names a unit by its position in `units`: JavaScript cannot hold every 64-bit id.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from synshift.arrays import Array
from synshift.connectivity import Connectivity, Evidence, LinkChange, compare
from synshift.errors import InputError
from synshift.events import Alarm
from synshift.plots.figures.channels import changed_channels_figure, channel_name
from synshift.plots.figures.connectivity import (
    MATRIX_SIDE,
    changes_figure,
    matrix_figure,
    profile_figure,
    units_per_cell,
)
from synshift.plots.figures.timeline import close_up_figure
from synshift.plots.style import Json
from synshift.plots.views.overview import ViewSource
from synshift.spec import StreamSpec

# The close-up of an alarm shows this much before its onset and after its detection.
_CLOSE_UP_S = (5.0, 2.0)
_CLOSE_UP_POINTS = 400
_MOST_CHANNELS_NAMED = 12
_LINK_COLUMNS = ("score", "weight", "weight_error", "delay_s", "p_value", "tdcc")


class ViewLimits(NamedTuple):
    """How much a view holds at most. The defaults keep it to about a megabyte."""

    side: int = MATRIX_SIDE
    """Cells along a matrix."""
    rows: int = 5000
    """Links in a table."""


def segment_view(connectivity: Connectivity, spec: StreamSpec, limits: ViewLimits) -> Json:
    """The signed matrix, and the surest links."""
    pre, post = np.nonzero(connectivity.connected)
    scores = connectivity.score[pre, post]
    surest = np.argsort(-np.abs(scores), kind="stable")[: limits.rows]
    listed = pre[surest], post[surest]
    columns = {name: _rounded(getattr(connectivity, name)[listed]) for name in _LINK_COLUMNS}
    by_voltage = connectivity.evidence[listed] == Evidence.VOLTAGE
    return _pair_view(connectivity.unit_ids, limits) | {
        "start_s": connectivity.start_s,
        "end_s": connectivity.end_s,
        "spikes": int(connectivity.spike_counts.sum()),
        "excitatory": int(np.count_nonzero(scores > 0)),
        "false_discovery_rate": connectivity.settings.false_discovery_rate,
        "voltage_unit": spec.voltage_unit,
        "warnings": connectivity.warnings,
        "figure": matrix_figure(connectivity, "score", limits.side),
        "total": len(scores),
        "columns": {
            "pre": listed[0].tolist(),
            "post": listed[1].tolist(),
            "evidence": np.where(by_voltage, "voltage", "spikes").tolist(),
            **columns,
        },
    }


def link_figure(connectivity: Connectivity, pre: int, post: int, unit: str | None) -> Json | None:
    """The curve behind the link between two positions, if it was kept. `unit` is the voltage's."""
    ids = connectivity.unit_ids
    if not (0 <= pre < len(ids) and 0 <= post < len(ids) and connectivity.connected[pre, post]):
        raise InputError("pre, post", "are not linked; choose one of the connected pairs")
    profile = connectivity.profile(ids[pre].item(), ids[post].item())
    return profile and profile_figure(profile, bool(connectivity.score[pre, post] > 0), unit)


def alarm_view(
    source: ViewSource,
    alarm: Alarm,
    before: Connectivity | None,
    after: Connectivity | None,
    limits: ViewLimits,
) -> Json:
    """What the detector saw, and, given the segments on both sides, which links changed."""
    spec = source.spec
    view = (
        max(alarm.onset_s - _CLOSE_UP_S[0], source.extent[0]),
        alarm.detected_s + _CLOSE_UP_S[1],
    )
    return {
        "close_up": close_up_figure(alarm, source.readings(*view, _CLOSE_UP_POINTS), view),
        "channels": {
            "figure": changed_channels_figure(spec, alarm),
            "changed": len(alarm.channels),
            "total": spec.channels,
            "names": [channel_name(spec, i) for i in alarm.channels[:_MOST_CHANNELS_NAMED]],
        },
        "changes": _changes_view(before, after, limits) if before and after else None,
    }


def find_changes(before: Connectivity, after: Connectivity) -> tuple[list[LinkChange], Array]:
    """The changes at the false-discovery rate of the links, and the units that were compared."""
    changes = compare(before, after, after.settings.false_discovery_rate)
    return changes, np.intersect1d(before.unit_ids, after.unit_ids)


def _changes_view(before: Connectivity, after: Connectivity, limits: ViewLimits) -> Json:
    changes, unit_ids = find_changes(before, after)
    position = {unit: index for index, unit in enumerate(unit_ids.tolist())}
    listed = changes[: limits.rows]
    return _pair_view(unit_ids, limits) | {
        "counts": Counter(change.change for change in changes),
        "warnings": {"before": before.warnings, "after": after.warnings},
        "figure": changes_figure(changes, unit_ids, limits.side),
        "total": len(changes),
        "columns": {
            "pre": [position[change.pre] for change in listed],
            "post": [position[change.post] for change in listed],
            "change": [change.change for change in listed],
            "before": _rounded([change.weight_before for change in listed]),
            "after": _rounded([change.weight_after for change in listed]),
            "p_value": _rounded([change.p_value for change in listed]),
        },
    }


def _pair_view(unit_ids: Array, limits: ViewLimits) -> Json:
    return {
        "units": [str(unit) for unit in unit_ids.tolist()],
        "units_per_cell": units_per_cell(len(unit_ids), limits.side),
    }


def _rounded(values: Sequence[float] | Array) -> list[float]:
    """One digit more than the page shows, which takes a third of the space of all of them."""
    return [float(f"{value:.4g}") for value in np.asarray(values).tolist()]
