"""The panels that the experiments' figures are made of."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from synshift.arrays import Array
from synshift.plots import style
from synshift.plots.style import Json
from synshift_cli.paper.pipeline import MonitorLog

_PANEL_HEIGHT = 360
_HISTOGRAM_BINS = 60
_ROC_POINTS = 400
_PAUSE_S = 0.75  # Readings further apart have a new reference between them, and no line.


class Panel(NamedTuple):
    title: str
    x_title: str
    y_title: str
    traces: list[Json]
    log_y: bool = False


def grid(panels: Sequence[Panel], columns: int) -> Any:
    """A plotly figure of the panels, row by row, each with its own legend."""
    from plotly.subplots import make_subplots

    rows = -(-len(panels) // columns)
    titles = [panel.title for panel in panels]
    figure = make_subplots(rows, columns, subplot_titles=titles, vertical_spacing=0.44 / rows)
    for index, panel in enumerate(panels):
        row, column = index // columns + 1, index % columns + 1
        legend = f"legend{index + 1}" if index else "legend"
        figure.add_traces([trace | {"legend": legend} for trace in panel.traces], row, column)
        x_axis, y_axis = figure.get_subplot(row, column)
        x_axis.update(title_text=panel.x_title, title_standoff=6)
        y_axis.update(title_text=panel.y_title, type="log" if panel.log_y else "linear")
        corner = {"x": x_axis.domain[0], "y": y_axis.domain[1], "yanchor": "bottom"}
        figure.update_layout({legend: corner | {"orientation": "h"}})
    figure.update_annotations(font_size=13, yshift=28)
    return figure.update_layout(
        template="simple_white", height=rows * _PANEL_HEIGHT, margin_t=80, font_size=11
    )


def curve(x: Any, y: Any, name: str, colour: str, dash: str = "solid", **more: Any) -> Json:
    return style.line(x, y, colour, 1.5, dash, name=name, **more)


def dots(x: Any, y: Any, name: str, colour: str, **marker: Any) -> Json:
    marker = {"color": colour, "size": 5} | marker
    return {"type": "scatter", "mode": "markers", "x": x, "y": y, "name": name, "marker": marker}


def histogram(values: Array, name: str, colour: str) -> Json:
    density, edges = np.histogram(values, _HISTOGRAM_BINS, density=True)
    return curve((edges[1:] + edges[:-1]) / 2, density, name, colour, fill="tozeroy")


def detection(title: str, log: MonitorLog, changes_s: Sequence[float]) -> Panel:
    """A detector's statistic beside its threshold, its alarms and the true changes."""
    readings = np.reshape(log.readings, (-1, 3))
    level = float(np.median(readings[:, 2])) if len(readings) else 0.0
    pauses = np.flatnonzero(np.diff(readings[:, 0]) > _PAUSE_S) + 1
    times_s, statistic, threshold = np.insert(readings, pauses, np.nan, axis=0).T
    alarms_s = [alarm.detected_s for alarm in log.alarms]
    traces = [
        curve(times_s, statistic, "statistic", style.ACCENT),
        curve(times_s, threshold, "threshold", style.MUTED, "dash"),
        dots(
            changes_s, [level] * len(changes_s), "change", style.INK, symbol="circle-open", size=14
        ),
        dots(alarms_s, [level] * len(alarms_s), "alarm", style.ALARM, size=7),
    ]
    return Panel(title, "Time (s)", "Statistic", traces)


def pairs_apart(score: Array, weights: Array) -> tuple[Array, Array]:
    """The scores of linked pairs, and of unlinked pairs of distinct units."""
    return score[weights != 0], score[(weights == 0) & ~np.eye(len(weights), dtype=bool)]


def roc(score: Array, weights: Array, name: str, colour: str, dash: str = "solid") -> Json:
    """The curve whose area is `synshift.scoring.auc`."""
    linked, unlinked = map(np.sort, pairs_apart(np.abs(score), weights))
    quantiles = np.linspace(0, 1, _ROC_POINTS)
    levels = np.unique([np.quantile(values, quantiles) for values in (linked, unlinked)])
    false, true = (
        1 - np.searchsorted(values, levels) / len(values) for values in (unlinked, linked)
    )
    return curve(np.append(false, 0), np.append(true, 0), name, colour, dash)
