"""What the views of a segment, an alarm and a mark share: a matrix and a table of pairs.

The table names a unit by its position in `units`: JavaScript cannot hold every 64-bit id.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

from synshift.arrays import Array
from synshift.plots.figures.matrices import MATRIX_SIDE, units_per_cell
from synshift.plots.style import Json
from synshift.spec import UnitId

Pair = tuple[UnitId, UnitId]
"""The ids of a pre-synaptic and a post-synaptic unit."""


class ViewLimits(NamedTuple):
    """How much a view holds and reads at most: about a megabyte, and a second or two."""

    side: int = MATRIX_SIDE
    """Cells along a matrix."""
    rows: int = 5000
    """Links in a table."""
    spikes: int = 10_000_000
    """Spikes read for the figures of its pairs."""
    voltage_values: int = 50_000_000
    """Samples times channels read for the same."""
    voltage_links: int = 10
    """Links whose potential is tracked at once. The cost grows as the square of their channels."""


class PairView(Protocol):
    """A table of pairs. The figures of its rows cost more, and so are asked for separately."""

    def summary(self) -> Json: ...

    def curves(self, rows: slice) -> list[Json]:
        """Figures against the time since a pre-synaptic spike, each from `pair_figure`."""

    def strengths(self, rows: slice) -> list[Json]:
        """Figures of strength over time, each from `pair_figure`."""


def pair_figure(pair: Pair, figure: Json, note: str = "") -> Json:
    """A figure under its units' names, by which the page finds it even if the table has changed."""
    return {"pre": str(pair[0]), "post": str(pair[1]), "figure": figure, "note": note}


def table_view(
    unit_ids: Array, pairs: Sequence[Pair], limits: ViewLimits, **columns: object
) -> Json:
    position = {unit: index for index, unit in enumerate(unit_ids.tolist())}
    return {
        "units": [str(unit) for unit in position],
        "units_per_cell": units_per_cell(len(unit_ids), limits.side),
        "columns": {
            "pre": [position[pre] for pre, _ in pairs],
            "post": [position[post] for _, post in pairs],
            **columns,
        },
    }


def rounded(values: Iterable[float | None]) -> list[float | None]:
    """One digit more than the page shows, which takes a third of the space of all of them."""
    return [None if value is None else float(f"{value:.4g}") for value in values]
