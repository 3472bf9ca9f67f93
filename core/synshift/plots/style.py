"""What all figures share: colours, type, and the rule that users' text stays text.

Figures are plain dictionaries in plotly's schema. Building one takes microseconds and does not
import plotly, whose validating classes would cost the service a second and tens of megabytes.
"""

import textwrap
from typing import Any

Json = dict[str, Any]

# web/style.css repeats the colours that the page around the figures also uses.
INK = "#1b2430"
MUTED = "#5f6b7a"
GRID = "#e8ebf0"
RULE = "#c9d0da"
PAPER = "#ffffff"
ACCENT = "#0f6f78"
ALARM = "#c2255c"
CAUTION = "#e0a030"
# Orange against blue stays apart in every common form of colour blindness.
POSITIVE = "#c8500f"
NEGATIVE = "#1f62b4"
SIGNED_SCALE = [
    [0.0, "#123f7d"],
    [0.2, NEGATIVE],
    [0.4, "#c4d9f0"],
    [0.5, "#fcfcfc"],
    [0.6, "#f8d5b5"],
    [0.8, POSITIVE],
    [1.0, "#8a3103"],
]

_FONT = "Inter, system-ui, -apple-system, 'Segoe UI', Roboto, Helvetica, Arial, sans-serif"
# Plotly reads tags and entities in any label, "%{...}" in templates and "$...$" as TeX.
_ENTITIES = str.maketrans({character: f"&#{ord(character)};" for character in "&<>%$"})
# A longer name would push the plot itself out of its box.
LONGEST_TICK = 12
_LONGEST_LABEL = 40
_LINE_LENGTH = 60


def label(text: object, longest: int = _LONGEST_LABEL) -> str:
    """A user's name for something, as plotly must be given it to show it literally.

    >>> label("<b>")
    '&#60;b&#62;'
    """
    name = str(text)
    if len(name) > longest:
        # Names in a series differ at their ends.
        head = longest // 4
        name = f"{name[:head]}…{name[head + 1 - longest :]}"
    return name.translate(_ENTITIES)


def sentence(text: str) -> str:
    """Text of any length, shown literally and broken into lines, as plotly does not do itself."""
    return "<br>".join(line.translate(_ENTITIES) for line in textwrap.wrap(text, _LINE_LENGTH))


def tint(colour: str, opacity: float) -> str:
    """A "#rrggbb" colour made translucent."""
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def axis(title: str = "", /, **overrides: Any) -> Json:
    """A quiet axis that makes room for its own labels."""
    return {
        "title": {"text": title, "standoff": 8, "font": {"size": 12}},
        "automargin": True,
        "fixedrange": True,
        "showgrid": False,
        "gridcolor": GRID,
        "zeroline": False,
        "linecolor": RULE,
        "tickcolor": RULE,
        "ticklen": 4,
        **overrides,
    }


def time_axis(start_s: float, end_s: float, **overrides: Any) -> Json:
    """Seconds on the recording's clock, written out in full."""
    plain = {"exponentformat": "none", "separatethousands": True, "hoverformat": ",.3f"}
    line = {"showline": True, "ticks": "outside"}
    return axis("Time (s)", range=[start_s, end_s], **plain, **line, **overrides)


def line(x: Any, y: Any, colour: str, width: float, dash: str = "solid", **more: Any) -> Json:
    """A line trace, broken wherever a value is NaN."""
    stroke = {"color": colour, "width": width, "dash": dash}
    return {"type": "scatter", "mode": "lines", "x": x, "y": y, "line": stroke, **more}


def figure(data: list[Json], **layout: Any) -> Json:
    """Traces in the common frame."""
    frame = {
        "font": {"family": _FONT, "size": 11, "color": MUTED},
        "paper_bgcolor": PAPER,
        "plot_bgcolor": PAPER,
        "margin": {"l": 8, "r": 8, "t": 8, "b": 8},
        "showlegend": False,
        "legend": {
            "orientation": "h",
            "x": 0,
            "y": 1.01,
            "yanchor": "bottom",
            "traceorder": "normal",
            "itemclick": False,
            "itemdoubleclick": False,
        },
        "hovermode": "closest",
        "hoverlabel": {
            "bgcolor": INK,
            "bordercolor": INK,
            "font": {"family": _FONT, "size": 12, "color": PAPER},
        },
        "modebar": {"bgcolor": "rgba(255,255,255,0.8)", "color": MUTED, "activecolor": INK},
    }
    return {"data": data, "layout": frame | layout}
