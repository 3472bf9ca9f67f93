"""Figures of one link: the curve behind it, that curve across a change, and its strength."""

from collections.abc import Mapping, Sequence

import numpy as np

from synshift.arrays import Floats
from synshift.connectivity import LinkProfile
from synshift.plots import style
from synshift.plots.style import Json

_SIDE_COLOURS = {"Before": "#8793a3", "After": style.ACCENT}
_LAG_HOVER = "%{y:.3~g} at %{x:.2~f} ms<extra></extra>"


def profile_figure(profile: LinkProfile, excitatory: bool, voltage_unit: str | None) -> Json:
    """The correlogram or mean voltage step of a link, beside what it would be without the link."""
    name = "Correlogram" if profile.kind == "correlogram" else "Mean voltage step"
    colour = style.POSITIVE if excitatory else style.NEGATIVE
    curve = _curve(profile, name, colour)
    chance = style.line(curve["x"], profile.baseline.astype(np.float32), style.MUTED, 1, "4px,3px")
    chance |= {"name": "Without the link", "hovertemplate": _LAG_HOVER}
    curve |= {"fill": "tonexty", "fillcolor": style.tint(colour, 0.12), "legendrank": 1}
    return _lag_figure([chance, curve], profile, voltage_unit)


def before_after_figure(sides: Mapping[str, LinkProfile], voltage_unit: str | None) -> Json:
    """Curves of one kind, under "Before", "After" or both."""
    curves = [_curve(profile, side, _SIDE_COLOURS[side]) for side, profile in sides.items()]
    return _lag_figure(curves, next(iter(sides.values())), voltage_unit)


def strength_figure(
    edges_s: Floats,
    strength: Floats,
    error: Floats,
    title: str,
    onsets_s: Sequence[float] = (),
    marks_s: Sequence[float] = (),
) -> Json:
    """A point for each window, with its standard error, and a line at each alarm and mark."""
    points = {
        "type": "scatter",
        "mode": "markers",
        "name": "Strength ± standard error",
        "x": (edges_s[:-1] + edges_s[1:]) / 2,
        "y": strength.astype(np.float32),
        "error_y": {
            "array": error.astype(np.float32),
            "color": style.tint(style.ACCENT, 0.5),
            "thickness": 1.2,
            "width": 0,
        },
        "marker": {"size": 5, "color": style.ACCENT},
        "hovertemplate": "%{y:.3~g} ± %{error_y.array:.2~g} at %{x:,.1f} s<extra></extra>",
    }
    strokes = (
        (onsets_s, {"color": style.ALARM, "width": 1}),
        (marks_s, {"color": style.INK, "width": 1, "dash": "2px,2px"}),
    )
    upright = {"type": "line", "yref": "paper", "y0": 0, "y1": 1}
    zero = {"rangemode": "tozero", "zeroline": True, "zerolinecolor": style.RULE}
    return style.figure(
        [points],
        xaxis=style.time_axis(float(edges_s[0]), float(edges_s[-1])),
        yaxis=style.axis(title, showgrid=True, exponentformat="e", **zero),
        shapes=[
            upright | {"x0": time_s, "x1": time_s, "line": stroke}
            for times_s, stroke in strokes
            for time_s in times_s
            if edges_s[0] < time_s < edges_s[-1]
        ],
        showlegend=True,
    )


def strength_title(evidence: str, voltage_unit: str | None) -> str:
    return "Spikes per spike" if evidence == "spikes" else _with_unit("Potential", voltage_unit)


def _with_unit(title: str, unit: str | None) -> str:
    return f"{title} ({style.label(unit)})" if unit else title


def _curve(profile: LinkProfile, name: str, colour: str) -> Json:
    lags_ms, values = (profile.lags_s * 1e3).astype(np.float32), profile.values.astype(np.float32)
    curve = style.line(lags_ms, values, colour, 1.6, name=name, hovertemplate=_LAG_HOVER)
    if profile.kind == "correlogram":
        curve["line"]["shape"] = "hvh"
    return curve


def _lag_figure(curves: list[Json], profile: LinkProfile, voltage_unit: str | None) -> Json:
    title = "Rate of post (Hz)"
    if profile.kind == "voltage":
        title = _with_unit("Voltage change", voltage_unit)
    spike = {"zeroline": True, "zerolinecolor": style.RULE, "showline": True, "ticks": "outside"}
    return style.figure(
        curves,
        xaxis=style.axis("Time since the pre-synaptic spike (ms)", fixedrange=False, **spike),
        yaxis=style.axis(title, showgrid=True, exponentformat="e"),
        showlegend=True,
    )
