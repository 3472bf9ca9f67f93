"""The view of a whole stream or recording, as web/board.js shows it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from synshift.arrays import Array, Floats
from synshift.plots.channels import channel_name, health_figure
from synshift.plots.history import History, Interval
from synshift.plots.raster import raster_figure
from synshift.plots.style import Json
from synshift.plots.timeline import timeline_figure
from synshift.spec import StreamSpec
from synshift.spikes import Spikes

# The raster takes the first of these lengths that shows enough spikes to give a pattern. The
# steps are wide so that a live raster does not flit between two of them.
_RASTER_LENGTHS_S = (0.5, 2.0, 10.0, 60.0)
_ENOUGH_SPIKES_PER_UNIT = 5


@dataclass(frozen=True)
class Subject:
    """What the views need to know of a stream or a recording."""

    spec: StreamSpec
    extent: Interval
    closed: bool
    history: History
    jobs: Mapping[int, Json]
    """By closed segment: its reconstruction's `status`, and any `error`."""
    unit_ids: Array
    """The units known so far, ascending."""
    readings: Callable[[float, float, int], Floats]
    """[n, 3] readings from a start to an end, thinned to about so many points."""
    spikes: Callable[[float, float], Spikes]


def overview(subject: Subject, view: Interval, points: int) -> Json:
    """The whole state, with the timeline (of about `points`) and the raster drawn for `view`."""
    spec, history, extent = subject.spec, subject.history, subject.extent
    summary = {
        "spec": {"channels": spec.channels, "sample_rate_hz": spec.sample_rate_hz},
        "start_s": extent[0],
        "end_s": extent[1],
        "closed": subject.closed,
        "detector": {
            "state": history.state,
            "reason": history.states[-1].reason if history.states else "",
        },
        "segments": _segments(subject),
        "alarms": [alarm.model_dump(exclude={"channels"}) for alarm in history.alarms.values()],
    }
    if extent[1] <= extent[0]:
        return summary
    return summary | {
        "timeline": timeline_figure(history, subject.readings(*view, points), extent, view),
        "raster": _raster(subject, view),
        "health": _health(spec, history),
    }


def last_spikes(subject: Subject, view: Interval) -> tuple[Spikes, Interval]:
    """The spikes at the end of `view`, and the time that they cover."""
    end_s = view[1]
    settled_s = subject.extent[1] - subject.spec.spike_delay_s
    if not subject.closed and settled_s > view[0]:
        end_s = min(end_s, settled_s)
    for length_s in _RASTER_LENGTHS_S:
        start_s = max(end_s - length_s, view[0])
        spikes = subject.spikes(start_s, end_s)
        active = max(len(np.unique(spikes.units)), len(subject.unit_ids) // 4, 1)
        if start_s == view[0] or len(spikes.units) >= _ENOUGH_SPIKES_PER_UNIT * active:
            break
    return spikes, (start_s, end_s)


def _segments(subject: Subject) -> list[Json]:
    closed = len(subject.history.closed_segments)
    return [
        {"index": index, "start_s": start_s, "end_s": end_s}
        | subject.jobs.get(index, {"status": "pending" if index < closed else "open"})
        for index, (start_s, end_s) in enumerate(subject.history.segments(subject.extent))
    ]


def _raster(subject: Subject, view: Interval) -> Json:
    spikes, shown = last_spikes(subject, view)
    figure = None
    if len(spikes.units):
        known = subject.unit_ids if len(subject.unit_ids) else spikes.units
        figure = raster_figure(spikes, np.union1d(known, spikes.units), shown)
    return {"start_s": shown[0], "end_s": shown[1], "figure": figure}


def _health(spec: StreamSpec, history: History) -> Json:
    faults = [
        {"name": channel_name(spec, channel), **health._asdict()}
        for channel, health in sorted(history.health.items())
    ]
    faults.sort(key=lambda fault: fault["condition"] == "ok")
    figure = health_figure(spec, history.health) if spec.channels else None
    return {"figure": figure, "faults": faults}
