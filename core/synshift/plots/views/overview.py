"""The view of a whole stream or recording, as web/board.js shows it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from synshift.analysis_result import AnalysisResult
from synshift.arrays import Array, Floats
from synshift.errors import SynshiftError
from synshift.plots.figures.channels import channel_name, health_figure
from synshift.plots.figures.raster import all_units, last_spikes, raster_figure
from synshift.plots.figures.timeline import thin, timeline_figure
from synshift.plots.history import EventHistory, Interval
from synshift.plots.style import Json
from synshift.recording import Recording
from synshift.spec import StreamSpec
from synshift.spikes import Spikes


@dataclass(frozen=True)
class ViewSource:
    """What the views need to know of a stream or a recording."""

    spec: StreamSpec
    extent: Interval
    closed: bool
    history: EventHistory
    jobs: Mapping[int, Json]
    """By closed segment: its reconstruction's `status`, and any `error`."""
    unit_ids: Array
    """The units known so far, ascending."""
    readings: Callable[[float, float, int], Floats]
    """[n, 3] readings from a start to an end, thinned to about so many points."""
    spikes: Callable[[float, float], Spikes]


def extent_of(recording: Recording) -> Interval:
    start, stop = recording.span
    return start / recording.spec.sample_rate_hz, stop / recording.spec.sample_rate_hz


def source_of(analysis: AnalysisResult) -> ViewSource:
    recording = analysis.recording
    trace = np.array(analysis.readings, np.float64).reshape(-1, 3)

    def readings(start_s: float, end_s: float, points: int) -> Floats:
        return thin(trace[(trace[:, 0] >= start_s) & (trace[:, 0] <= end_s)], points)

    return ViewSource(
        spec=recording.spec,
        extent=extent_of(recording),
        closed=True,
        history=EventHistory(analysis.events),
        jobs={
            segment.index: {"status": "done" if segment.connectivity else "no_spikes"}
            for segment in analysis.segments
        },
        unit_ids=recording.unit_ids,
        readings=readings,
        spikes=recording.spikes,
    )


def overview(source: ViewSource, view: Interval, points: int) -> Json:
    """The whole state, with the timeline (of about `points`) and the raster drawn for `view`."""
    spec, history, extent = source.spec, source.history, source.extent
    summary = {
        "spec": {"channels": spec.channels, "sample_rate_hz": spec.sample_rate_hz},
        "start_s": extent[0],
        "end_s": extent[1],
        "closed": source.closed,
        "detector": {
            "state": history.state,
            "reason": history.states[-1].reason if history.states else "",
        },
        "segments": _segments(source),
        "alarms": [alarm.model_dump(exclude={"channels"}) for alarm in history.alarms.values()],
    }
    if extent[1] <= extent[0]:
        return summary
    return summary | {
        "timeline": timeline_figure(history, source.readings(*view, points), extent, view),
        "raster": _raster(source, view),
        "health": _health(spec, history),
    }


def _segments(source: ViewSource) -> list[Json]:
    closed = len(source.history.closed_segments)
    return [
        {"index": index, "start_s": start_s, "end_s": end_s}
        | source.jobs.get(index, {"status": "pending" if index < closed else "open"})
        for index, (start_s, end_s) in enumerate(source.history.segments(source.extent))
    ]


def _raster(source: ViewSource, view: Interval) -> Json:
    # Behind an online sorter, the newest voltage has no spikes yet.
    complete_s = source.extent[1] - source.spec.spike_delay_s
    if not source.closed and view[0] < complete_s < view[1]:
        view = (view[0], complete_s)
    try:
        spikes, shown = last_spikes(source.spikes, len(source.unit_ids), view)
    except SynshiftError as error:
        # Damaged spikes, or an archive that is down, must not hide the alarms.
        return {"error": str(error)}
    figure = None
    if len(spikes.units):
        figure = raster_figure(spikes, all_units(source.unit_ids, spikes), shown)
    return {"start_s": shown[0], "end_s": shown[1], "figure": figure}


def _health(spec: StreamSpec, history: EventHistory) -> Json:
    faults = [
        {"name": channel_name(spec, channel), **health._asdict()}
        for channel, health in sorted(history.health.items())
    ]
    faults.sort(key=lambda fault: fault["condition"] == "ok")
    figure = health_figure(spec, history.health) if spec.channels else None
    return {"figure": figure, "faults": faults}
