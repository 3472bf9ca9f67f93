"""What the views are drawn from: a live stream or a finished analysis, in one form."""

from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

import numpy as np

from synshift.analysis_result import AnalysisResult
from synshift.arrays import Array, Floats
from synshift.connectivity import Connectivity
from synshift.detection import DetectorSettings
from synshift.plots.figures.timeline import thin
from synshift.plots.history import EventHistory, Interval
from synshift.plots.style import Json
from synshift.recording import Recording
from synshift.spec import StreamSpec
from synshift.spikes import Spikes


@dataclass(frozen=True)
class ViewSource:
    """What the views need to know of a stream or a recording."""

    spec: StreamSpec
    detector: DetectorSettings
    extent: Interval
    closed: bool
    history: EventHistory
    expected_delay_s: float | None
    """The detector's latest estimate; None if it is blind."""
    jobs: Mapping[int, Json]
    """By segment: its reconstruction's `status`, and any `error`. An open segment is here only if
    it has a current result, which reaches to `current_s`."""
    unit_ids: Array
    """The units known so far, ascending."""
    readings: Callable[[float, float, int], Floats]
    """[n, 3] readings from a start to an end, thinned to about so many points."""
    spikes: Callable[[float, float], Spikes]
    """The spikes from a start to an end that lie close enough together for a raster."""
    recording: Callable[[float, float], AbstractContextManager[Recording]]
    """Opens a recording that covers the time from a start to an end."""
    connectivity: Callable[[int], Connectivity | None]
    """The result of a segment, if it has one yet."""

    @property
    def segments(self) -> list[Interval]:
        return self.history.segments(self.extent)


def extent_of(recording: Recording) -> Interval:
    start, stop = recording.span
    return start / recording.spec.sample_rate_hz, stop / recording.spec.sample_rate_hz


def source_of(analysis: AnalysisResult) -> ViewSource:
    recording, history = analysis.recording, EventHistory(analysis.events)
    trace = np.array(analysis.readings, np.float64).reshape(-1, 3)
    results = {segment.index: segment.connectivity for segment in analysis.segments}

    def readings(start_s: float, end_s: float, points: int) -> Floats:
        return thin(trace[(trace[:, 0] >= start_s) & (trace[:, 0] <= end_s)], points)

    return ViewSource(
        spec=recording.spec,
        detector=analysis.detector,
        extent=extent_of(recording),
        closed=True,
        history=history,
        expected_delay_s=history.closed_segments[-1].expected_delay_s if history.ended else None,
        jobs={i: {"status": "done" if found else "no_spikes"} for i, found in results.items()},
        unit_ids=recording.unit_ids,
        readings=readings,
        spikes=recording.spikes,
        recording=lambda start_s, end_s: nullcontext(recording),
        connectivity=results.get,
    )
