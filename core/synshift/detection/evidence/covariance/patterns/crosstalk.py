"""Find the pairs in which one channel picks up the other, as neighbouring cells do in imaging.

Their correlations can outweigh all shared input, and no rewiring changes them. Left in, they would
hide a change, and make unconnected cells look connected. They are few, positive and far above the
rest, whereas shared input spreads over all pairs. So outlying pairs are left out: always in a noisy
recording such as imaging, and otherwise only if they hold much of the pattern.
"""

import numpy as np

from synshift.arrays import Array
from synshift.detection.evidence.covariance.patterns.pattern import Exclusions, Pattern
from synshift.detection.statistics.robust import middle

# In standard deviations. Chance puts one pair in 740 there, with 1.5% of the sum of squares.
_OUTLYING = 3.0
_SHARE_BY_CHANCE = 0.015
# In the cortex model, pairs with strong shared synapses held up to 0.3 of the energy.
_SHARE_OF_ENERGY = 0.4
_MEDIAN_DEVIATION = 0.6745


def with_crosstalk_of(pattern: Pattern, known: Exclusions, is_likely: bool) -> Exclusions:
    """Also exclude the crosstalk of a pattern. Returns `known` itself if there is none."""
    found = [_outlying_pairs(values) for values in pattern.values]
    held = sum(float(v[at] @ v[at]) for v, at in zip(pattern.values, found, strict=True))
    excess = held - _SHARE_BY_CHANCE * (pattern.squares - held)
    if is_likely or excess > _SHARE_OF_ENERGY * max(pattern.energy, pattern.energy_error):
        return Exclusions(known.modes, found)
    return known


def _outlying_pairs(values: Array) -> Array:
    used = values[values != 0]
    centre = middle(used)
    deviation = middle(np.abs(used - centre)) / _MEDIAN_DEVIATION
    return np.flatnonzero(values > max(centre + _OUTLYING * deviation, 0))
