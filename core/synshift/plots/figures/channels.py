"""Voltage channels as a grid of cells: their health, or their part in an alarm."""

import math
from collections.abc import Mapping

import numpy as np

from synshift.events import Alarm
from synshift.plots import style
from synshift.plots.history import ChannelCondition
from synshift.plots.style import Json
from synshift.spec import StreamSpec

# The grid is shown in a strip about this many times as wide as it is high.
_ASPECT = 7
# Rows come in tens, so that a cell's channel can be counted off.
_COLUMN_STEP = 10
_PLAIN = "#c5dde0"


def channel_name(spec: StreamSpec, channel: int) -> str:
    return spec.channel_names[channel] if spec.channel_names else str(channel)


def health_figure(spec: StreamSpec, health: Mapping[int, ChannelCondition]) -> Json:
    """Which channels are at fault now, and which were earlier. Needs a channel."""
    marks = {
        channel: (style.CAUTION, f"usable again since {since_s:,.1f} s")
        if condition == "ok"
        else (style.ALARM, f"{style.label(condition)} since {since_s:,.1f} s")
        for channel, (condition, since_s) in health.items()
    }
    return _grid(spec, marks, "no fault reported")


def changed_channels_figure(spec: StreamSpec, alarm: Alarm) -> Json:
    """The channels whose inputs changed."""
    marks = dict.fromkeys(alarm.channels, (style.ALARM, "inputs changed"))
    return _grid(spec, marks, "no change found")


def _grid(spec: StreamSpec, marks: Mapping[int, tuple[str, str]], otherwise: str) -> Json:
    """A cell a channel, in reading order. `marks` holds a colour and a remark by channel."""
    colours = [_PLAIN, style.CAUTION, style.ALARM]
    columns = _COLUMN_STEP * math.ceil(math.sqrt(spec.channels * _ASPECT) / _COLUMN_STEP)
    rows = math.ceil(spec.channels / columns)
    shades = np.full(rows * columns, np.nan, np.float32)
    remarks = [""] * len(shades)
    for channel in range(spec.channels):
        colour, remark = marks.get(channel, (_PLAIN, otherwise))
        shades[channel] = colours.index(colour)
        remarks[channel] = f"Channel {style.label(channel_name(spec, channel))}: {remark}"
    gap = 2 if rows <= 8 else 1
    trace = {
        "type": "heatmap",
        "z": shades.reshape(rows, columns),
        "text": [remarks[row * columns : (row + 1) * columns] for row in range(rows)],
        "zmin": 0,
        "zmax": 2,
        "colorscale": [[shade / 2, colour] for shade, colour in enumerate(colours)],
        "showscale": False,
        "xgap": gap,
        "ygap": gap,
        "hoverongaps": False,
        "hovertemplate": "%{text}<extra></extra>",
    }
    hidden = {"visible": False, "constrain": "domain"}
    return style.figure(
        [trace],
        xaxis=style.axis(constraintoward="left", **hidden),
        yaxis=style.axis(autorange="reversed", scaleanchor="x", constraintoward="top", **hidden),
        margin={"l": 0, "r": 0, "t": 0, "b": 0},
    )
