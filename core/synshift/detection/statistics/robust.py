"""Summaries that a few outliers do not move."""

import numpy as np

from synshift.arrays import Floats

# In standard deviations of a normal distribution.
_TENTH_TO_NINETIETH = 2.563


def middle(values: Floats) -> float:
    """The median, or its upper neighbour; 0 of nothing. A fifth of the cost of `np.median`."""
    return float(np.sort(values)[len(values) // 2]) if len(values) else 0.0


def middle_and_spread(values: Floats) -> tuple[float, float]:
    """The median, and a standard deviation from the 10th and 90th percentiles; 0 of nothing."""
    if not len(values):
        return 0.0, 0.0
    ranked, tenth = np.sort(values), len(values) // 10
    spread = (ranked[-1 - tenth] - ranked[tenth]) / _TENTH_TO_NINETIETH
    return float(ranked[len(values) // 2]), float(spread)
