"""The spike raster."""

from collections.abc import Callable

import numpy as np

from synshift.arrays import Array
from synshift.clock import to_bins
from synshift.plots import style
from synshift.plots.history import Interval
from synshift.plots.style import Json
from synshift.spikes import Spikes

# The raster is an image of about the size it is shown at, so that it costs the same to send and
# to draw however many spikes there are. Beyond this many units, neighbours share a row.
_COLUMNS = 250
_MOST_ROWS = 200
# With more rows than the plot has pixels, drawing them sharp would drop some altogether.
_MOST_SHARP_ROWS = 120
_MOST_TICKS = 6
# The raster takes the first of these lengths that shows enough spikes to give a pattern. The
# steps are wide so that a live raster does not flit between two of them.
_LENGTHS_S = (0.5, 2.0, 10.0, 60.0)
_ENOUGH_SPIKES_PER_UNIT = 5


def last_spikes(
    read: Callable[[float, float], Spikes], units: int, view: Interval
) -> tuple[Spikes, Interval]:
    """The spikes of so many units at the end of `view`, and the time that they cover."""
    for length_s in _LENGTHS_S:
        start_s = max(view[1] - length_s, view[0])
        spikes = read(start_s, view[1])
        enough = _ENOUGH_SPIKES_PER_UNIT * max(units, 1)
        if start_s == view[0] or len(spikes.units) >= enough:
            break
    return spikes, (start_s, view[1])


def all_units(unit_ids: Array, spikes: Spikes) -> Array:
    """`unit_ids` and the units of `spikes`, ascending. An empty side does not set the type."""
    sides = [ids for ids in (unit_ids, spikes.units) if len(ids)]
    return np.unique(np.concatenate(sides)) if sides else unit_ids


def raster_figure(spikes: Spikes, unit_ids: Array, view: Interval) -> Json:
    """Spikes within `view`, a row for each of `unit_ids` (ascending, and not empty)."""
    bin_s = (view[1] - view[0]) / _COLUMNS
    rows = min(len(unit_ids), _MOST_ROWS)
    row_of = np.arange(len(unit_ids)) * rows // len(unit_ids)
    times_s, units = spikes.between(*view)
    image = np.zeros((rows, _COLUMNS), np.uint8)
    if len(times_s):
        columns = np.minimum(to_bins(times_s - view[0], bin_s), _COLUMNS - 1)
        image[row_of[np.searchsorted(unit_ids, units)], columns] = 1
    named = np.arange(0, len(unit_ids), _tick_step(len(unit_ids)))
    trace = {
        "type": "heatmap",
        "z": image,
        "x0": view[0] + bin_s / 2,
        "dx": bin_s,
        "zsmooth": "fast" if rows > _MOST_SHARP_ROWS else False,
        "zmin": 0,
        "zmax": 1,
        "colorscale": [[0, style.PAPER], [1, style.INK]],
        "showscale": False,
        "hoverinfo": "skip",
    }
    units_axis = style.axis(
        "Unit",
        range=[rows - 0.5, -0.5],
        tickvals=row_of[named].tolist(),
        ticktext=[style.label(unit, style.LONGEST_TICK) for unit in unit_ids[named].tolist()],
        ticks="outside",
    )
    return style.figure([trace], xaxis=style.time_axis(*view, nticks=6), yaxis=units_axis)


def _tick_step(units: int) -> int:
    """The smallest round step that names few enough units."""
    steps = (factor * 10**power for power in range(12) for factor in (1, 2, 5))
    return next(step for step in steps if step * _MOST_TICKS >= units)
