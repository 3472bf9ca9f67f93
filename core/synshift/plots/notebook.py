"""The figures as plotly objects, which a notebook shows and which can be changed or saved."""

from typing import TYPE_CHECKING, get_args

from synshift.analysis_result import AnalysisResult
from synshift.connectivity import Connectivity
from synshift.errors import InputError
from synshift.plots.channels import health_figure
from synshift.plots.details import find_changes, link_figure
from synshift.plots.history import History, Interval
from synshift.plots.overview import extent_of, subject_of
from synshift.plots.spike_raster import last_spikes, raster_figure
from synshift.plots.style import Json
from synshift.plots.trace import timeline_figure
from synshift.plots.wiring import MATRIX_SIDE, MatrixName, changes_figure, matrix_figure
from synshift.recording import Recording

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


_TIMELINE_POINTS = 8000
_SQUARE = {"width": 620, "height": 540}


def timeline(
    analysis: AnalysisResult, start_s: float | None = None, end_s: float | None = None
) -> "Figure":
    """Segments and alarms, above the detector's statistic against its threshold."""
    subject = subject_of(analysis)
    view = _view(subject.extent, start_s, end_s)
    readings = subject.readings(*view, _TIMELINE_POINTS)
    return _figure(timeline_figure(subject.history, readings, subject.extent, view), height=340)


def raster(
    recording: Recording, start_s: float | None = None, end_s: float | None = None
) -> "Figure":
    """Every unit's spikes. Without `start_s`, the last seconds before `end_s`."""
    if not len(recording.unit_ids):
        raise InputError("recording", "has no spikes to draw")
    view = _view(extent_of(recording), start_s, end_s)
    if start_s is None:
        spikes, view = last_spikes(recording.spikes, len(recording.unit_ids), view)
    else:
        spikes = recording.spikes(*view)
    return _figure(raster_figure(spikes, recording.unit_ids, view), height=340)


def channel_health(analysis: AnalysisResult) -> "Figure":
    """A cell a channel: red if it was at fault at the end, amber if only earlier."""
    spec = analysis.recording.spec
    if not spec.channels:
        raise InputError("analysis", "has no voltage channels to draw")
    return _figure(health_figure(spec, History(analysis.events).health), height=140)


def matrix(connectivity: Connectivity, values: MatrixName = "score") -> "Figure":
    """The signed [pre, post] matrix of "score", "weight" (connected pairs only) or "tdcc"."""
    if values not in get_args(MatrixName):
        raise InputError("values", f"is {values!r:.40}; use one of {get_args(MatrixName)}")
    return _figure(matrix_figure(connectivity, values, MATRIX_SIDE), **_SQUARE)


def link(
    connectivity: Connectivity, pre: int | str, post: int | str, voltage_unit: str | None = None
) -> "Figure":
    """The correlogram or mean voltage step behind the link between two unit ids."""
    ids = connectivity.unit_ids.tolist()
    for field, unit in (("pre", pre), ("post", post)):
        if unit not in ids:
            raise InputError(field, f"{unit!r:.40} is not one of unit_ids")
    figure = link_figure(connectivity, ids.index(pre), ids.index(post), voltage_unit)
    if figure is None:
        raise InputError("connectivity", "holds no curve for this link; reconstruct it again")
    return _figure(figure, width=620, height=340)


def changes(before: Connectivity, after: Connectivity) -> "Figure":
    """The links gained, lost, strengthened, weakened and reversed between two segments."""
    return _figure(changes_figure(*find_changes(before, after), MATRIX_SIDE), **_SQUARE)


def _view(extent: Interval, start_s: float | None, end_s: float | None) -> Interval:
    start_s = extent[0] if start_s is None else start_s
    end_s = extent[1] if end_s is None else end_s
    if not float("-inf") < start_s < end_s < float("inf"):
        raise InputError("end_s", f"is {end_s:g}; give a finite time after start_s ({start_s:g})")
    return start_s, end_s


def _figure(figure: Json, **size: int) -> "Figure":
    from plotly.graph_objects import Figure

    return Figure(figure["data"], figure["layout"] | size | {"template": "none"})
