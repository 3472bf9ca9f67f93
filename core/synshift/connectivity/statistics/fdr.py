"""Control of the false-discovery rate over all pairs (Benjamini and Hochberg, through scipy)."""

import numpy as np

from synshift.arrays import Bools, Floats


def fdr_control(p_value: Floats, rate: float) -> Bools:
    """[pre, post]: the pairs of distinct units that are significant at this rate."""
    from scipy.stats import false_discovery_control  # slow to import

    distinct = ~np.eye(len(p_value), dtype=bool)
    significant = np.zeros_like(distinct)
    if distinct.any():
        significant[distinct] = false_discovery_control(p_value[distinct]) <= rate
    return significant
