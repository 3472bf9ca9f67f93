"""The timeline: segments, alarms and marks above the detector's statistic and threshold."""

from collections.abc import Sequence

import numpy as np

from synshift.arrays import Floats
from synshift.blindness import BlindPeriod
from synshift.events import Alarm, SegmentClosed
from synshift.plots import style
from synshift.plots.history import EventHistory, Interval
from synshift.plots.style import Json

# At an alarm the statistic may be hundreds of times its threshold. An axis that showed such a
# peak would flatten the part that matters: how close the statistic comes the rest of the time.
_HEADROOM = 2.0
# A statistic that rests at 0 must not hide behind the time axis.
_FOOTROOM = 0.08
# Readings this many usual steps apart have a pause between them, which the line must not bridge.
_PAUSE_STEPS = 5
# Shaded stretches closer than this share of the view would fall on the same pixel.
_PIXEL = 1 / 1500
_ARTEFACT = "#7c5cbf"
_SEGMENT_TINTS = ("#e0ebed", "#edf3f4")
_CHOSEN_SEGMENT = "#93c8cd"
# With more alarms in view, their marks are made lighter so that the statistic still shows.
_CROWD_OF_ALARMS = 40
_NO_READINGS = {
    "text": "The detector has no statistic for this time",
    "xref": "paper",
    "x": 0.5,
    "y": 0.5,
    "showarrow": False,
    "font": {"size": 13},
}

_Limits = tuple[float, float]
"""The range of the statistic's axis."""


def timeline_figure(
    history: EventHistory, readings: Floats, extent: Interval, view: Interval
) -> Json:
    """The part `view` of a stream that covers `extent`.

    `readings` is [n, 3]: time (s), statistic and threshold. The page finds the traces that can be
    clicked by their `uid`; in them, point n is segment n, alarm n or mark n.
    """
    alarms, limits = list(history.alarms.values()), _limits(readings)
    blind = history.blind_periods(extent)
    readings = without_idle(readings, blind)
    crowded = sum(view[0] <= alarm.onset_s <= view[1] for alarm in alarms) > _CROWD_OF_ALARMS
    traces = [
        _blind_bars(blind, view, limits),
        _shading("Artefact", history.artefacts, view, style.tint(_ARTEFACT, 0.35), limits),
        _shading("Gap", history.gaps, view, style.tint(style.MUTED, 0.35), limits),
        _mark_lines(history.marks, limits),
        _onset_lines(alarms, limits) | {"opacity": 0.2 if crowded else 1},
        *_reading_lines(readings, limits),
        _activity_markers(history.activity_changes_s, limits),
        _segment_bars(history.segments(extent)),
        _alarm_markers(alarms, crowded),
        _mark_markers(history.marks),
    ]
    return style.figure(
        traces,
        xaxis=style.time_axis(*view, fixedrange=False, anchor="y"),
        yaxis=_statistic_axis(readings, limits) | {"domain": [0, 0.78]},
        yaxis2=style.axis(domain=[0.82, 1], range=[-0.5, 1.1], visible=False),
        barmode="overlay",
        annotations=[] if len(readings) else [_NO_READINGS],
        showlegend=True,
        hoverdistance=10,
        uniformtext={"minsize": 11, "mode": "hide"},
    )


def close_up_figure(alarm: Alarm, readings: Floats, view: Interval) -> Json:
    """The statistic round one alarm."""
    limits = _limits(readings)
    return style.figure(
        [_onset_lines([alarm], limits), *_reading_lines(readings, limits)],
        xaxis=style.time_axis(*view),
        yaxis=_statistic_axis(readings, limits),
    )


def thin(readings: Floats, points: int) -> Floats:
    """At most `points` of [n, 3] readings: from each run, the one nearest to an alarm."""
    if len(readings) <= points:
        return readings
    run = -(-len(readings) // points)
    excess = np.nan_to_num(readings[:, 1] - readings[:, 2], nan=-np.inf)
    runs = np.pad(excess, (0, -len(excess) % run), constant_values=-np.inf).reshape(-1, run)
    return readings[np.arange(len(runs)) * run + runs.argmax(axis=1)]


def without_idle(readings: Floats, blind: Sequence[BlindPeriod]) -> Floats:
    """A blind detector that has nothing to test reads 0, which would look like calm wiring."""
    edges_s = [edge_s for period in blind for edge_s in period[:2]]
    is_blind = np.searchsorted(edges_s, readings[:, 0], side="right") % 2 == 1
    return readings[~(is_blind & (readings[:, 1] == 0))]


def _limits(readings: Floats) -> _Limits:
    finite = readings[np.isfinite(readings).all(axis=1)]
    if not len(finite):
        return 0.0, 1.0
    threshold = float(np.median(finite[:, 2]))
    lowest = max(min(0.0, float(finite[:, 1].min())), -threshold)
    return lowest - _FOOTROOM * threshold, _HEADROOM * threshold


def _statistic_axis(readings: Floats, limits: _Limits) -> Json:
    return style.axis("Statistic", range=list(limits), showgrid=True, visible=bool(len(readings)))


def _reading_lines(readings: Floats, limits: _Limits) -> list[Json]:
    crossings = _crossing_dots(readings, limits)
    steps = np.diff(readings[:, 0])
    if len(steps):
        pauses = np.flatnonzero(steps > _PAUSE_STEPS * np.median(steps))
        readings = np.insert(readings, pauses + 1, np.nan, axis=0)
    times_s = readings[:, 0]
    statistic, threshold = readings[:, 1:].T.astype(np.float32)
    hover = "%{y:.3~g} at %{x} s<extra></extra>"
    return [
        style.line(times_s, statistic, style.ACCENT, 1.2, name="Statistic", hovertemplate=hover),
        style.line(times_s, threshold, style.INK, 1, "4px,3px", name="Threshold", hoverinfo="skip"),
        crossings,
    ]


def _crossing_dots(readings: Floats, limits: _Limits) -> Json:
    """A crossing lasts an instant, so the line alone would hide it behind the onset's."""
    times_s, statistic, _ = readings[readings[:, 1] > readings[:, 2]].T
    return {
        "type": "scatter",
        "mode": "markers",
        "x": times_s,
        "y": np.minimum(statistic, limits[1]),
        "customdata": statistic,
        "hovertemplate": "%{customdata:.3~g} at %{x} s<extra></extra>",
        "marker": {"size": 7, "color": style.ACCENT, "line": {"color": style.PAPER, "width": 1}},
        "cliponaxis": False,
        "showlegend": False,
    }


def _onset_lines(alarms: Sequence[Alarm], limits: _Limits) -> Json:
    x = np.repeat([alarm.onset_s for alarm in alarms], 3)
    y = np.tile([*limits, np.nan], len(alarms))
    return style.line(x, y, style.ALARM, 1, hoverinfo="skip", showlegend=False)


def _mark_lines(marks: Sequence[SegmentClosed], limits: _Limits) -> Json:
    x = np.repeat([mark.end_s for mark in marks], 3)
    y = np.tile([*limits, np.nan], len(marks))
    return style.line(x, y, style.INK, 1, "2px,2px", hoverinfo="skip", showlegend=False)


def _blind_bars(periods: Sequence[BlindPeriod], view: Interval, limits: _Limits) -> Json:
    """Periods that no pixel would tell apart are one bar, with the reason of the longest."""
    pixel_s = (view[1] - view[0]) * _PIXEL
    bars: list[BlindPeriod] = []
    for period in periods:
        if period.end_s <= view[0] or period.start_s >= view[1]:
            continue
        if bars and period.start_s - bars[-1].end_s < pixel_s:
            shorter, longer = sorted([bars[-1], period], key=lambda p: p.end_s - p.start_s)
            if shorter.end_s - shorter.start_s < pixel_s:
                period = BlindPeriod(bars.pop().start_s, period.end_s, longer.reason)
        bars.append(period)
    colour = style.tint(style.CAUTION, 0.22)
    return {
        "type": "bar",
        "name": "Blind",
        "orientation": "h",
        "base": [bar.start_s for bar in bars],
        "x": [bar.end_s - bar.start_s for bar in bars],
        "y": [sum(limits) / 2] * len(bars),
        "width": limits[1] - limits[0],
        "hovertext": [style.sentence(bar.reason) for bar in bars],
        "hovertemplate": "<b>Blind</b><br>%{hovertext}<extra></extra>",
        "marker": {"color": colour, "line": {"color": colour, "width": 0.6}},
        "showlegend": bool(bars),
    }


def _visible(stretches: Sequence[Interval], view: Interval) -> Floats:
    """[n, 2] stretches within the view, joined where no pixel would separate them."""
    spans = np.array(stretches, np.float64).reshape(-1, 2)
    spans = spans[(spans[:, 1] > view[0]) & (spans[:, 0] < view[1])]
    if not len(spans):
        return spans
    apart = spans[1:, 0] - spans[:-1, 1] > (view[1] - view[0]) * _PIXEL
    return np.column_stack([spans[np.r_[True, apart], 0], spans[np.r_[apart, True], 1]])


def _shading(
    name: str, stretches: Sequence[Interval], view: Interval, colour: str, limits: _Limits
) -> Json:
    spans = _visible(stretches, view)
    # One outline for all the stretches is far cheaper to draw than a shape for each.
    below, above = 2 * limits[0] - limits[1], 2 * limits[1] - limits[0]
    x, y = np.repeat(spans.ravel(), 2), np.tile([below, above, above, below], len(spans))
    filled = {"fill": "toself", "fillcolor": colour}
    return style.line(x, y, colour, 0.6, name=name, hoverinfo="skip", **filled)


def _segment_bars(segments: Sequence[Interval]) -> Json:
    return {
        "type": "bar",
        "uid": "segments",
        "orientation": "h",
        "yaxis": "y2",
        "base": [start_s for start_s, _ in segments],
        "x": [end_s - start_s for start_s, end_s in segments],
        "y": [0] * len(segments),
        "width": 1,
        "text": [f"Segment {index}" for index in range(len(segments))],
        "textposition": "inside",
        "insidetextanchor": "middle",
        "textangle": 0,
        "textfont": {"color": style.INK},
        "hovertext": [f"{start_s:,.2f} to {end_s:,.2f} s" for start_s, end_s in segments],
        "hovertemplate": "<b>%{text}</b><br>%{hovertext}<extra></extra>",
        "marker": {"color": [_SEGMENT_TINTS[index % 2] for index in range(len(segments))]},
        "selected": {"marker": {"color": _CHOSEN_SEGMENT}},
        "unselected": {"marker": {"opacity": 1}, "textfont": {"color": style.INK}},
        "showlegend": False,
    }


def _alarm_markers(alarms: Sequence[Alarm], crowded: bool) -> Json:
    size, outline = (7, {}) if crowded else (12, {"color": style.PAPER, "width": 1.5})
    return {
        "type": "scatter",
        "mode": "markers",
        "uid": "alarms",
        "name": "Alarm",
        "yaxis": "y2",
        "x": [alarm.onset_s for alarm in alarms],
        "y": [0] * len(alarms),
        "text": [f"Alarm {alarm.index}" for alarm in alarms],
        "hovertemplate": "<b>%{text}</b><br>Wiring changed at %{x} s<extra></extra>",
        "marker": {"symbol": "diamond", "size": size, "color": style.ALARM, "line": outline},
        "selected": {"marker": {"size": 19}},
        "unselected": {"marker": {"opacity": 1}},
    }


def _mark_markers(marks: Sequence[SegmentClosed]) -> Json:
    """They sit above the segments, since an alarm often follows a mark closely."""
    return {
        "type": "scatter",
        "mode": "markers",
        "uid": "marks",
        "name": "Mark",
        "yaxis": "y2",
        "x": [mark.end_s for mark in marks],
        "y": [0.75] * len(marks),
        "text": [style.label(mark.label or f"Mark {index}") for index, mark in enumerate(marks)],
        "hovertemplate": "<b>%{text}</b><br>Marked at %{x} s<extra></extra>",
        "marker": {"symbol": "triangle-down", "size": 12, "color": style.INK},
        "selected": {"marker": {"size": 18}},
        "unselected": {"marker": {"opacity": 1}},
    }


def _activity_markers(times_s: Sequence[float], limits: _Limits) -> Json:
    return {
        "type": "scatter",
        "mode": "markers",
        "name": "Activity changed",
        "x": np.array(times_s, np.float64),
        "y": np.full(len(times_s), 0.95 * limits[1]),
        "hovertemplate": "Activity changed at %{x} s; no change of wiring was found<extra></extra>",
        "marker": {"symbol": "circle", "size": 5, "color": style.tint(style.MUTED, 0.5)},
    }
