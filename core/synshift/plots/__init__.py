"""The dashboard's figures for a notebook, and the report that holds them all.

Each figure is a `plotly.graph_objects.Figure`; plotly is imported when the first is asked for.
"""

from synshift.plots.notebook import (
    changes,
    channel_health,
    link,
    matrix,
    raster,
    strength,
    timeline,
)
from synshift.plots.report import write_report

__all__ = [
    "changes",
    "channel_health",
    "link",
    "matrix",
    "raster",
    "strength",
    "timeline",
    "write_report",
]
