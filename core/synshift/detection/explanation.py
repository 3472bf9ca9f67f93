"""What an alarm says about a change: how much survived, and whose inputs changed."""

from typing import NamedTuple

import numpy as np

from synshift.arrays import Bools
from synshift.detection.comparison import ROWS, WHOLE, Comparison, Noise, compare
from synshift.detection.pattern import FEWEST_CHANNELS, TINY, Pattern
from synshift.detection.reference import Reference
from synshift.detection.summary import Summary

# A rewired neuron also alters one value in every other row. So the rows that retain least are
# named first and left out, and the rest are judged without them.
_RETAINED_STEPS = (0.15, 0.3, 0.6, 0.88)
# In standard errors: about one wrong name in a hundred alarms on 200 channels.
_SURE = 4.0
# If the pattern among the channels not yet named retains less than this, they all changed.
_NOTHING_RETAINED = 0.2
# A mean squared standard score. Chance gives a half, since no slope is negative.
_BEYOND_CHANCE = 2.0


class Explanation(NamedTuple):
    retained: float
    channels: tuple[int, ...]


def explain(reference: Reference, window: Summary, noise: Noise) -> Explanation:
    before = reference.pattern(window.usable)
    comparison = reference.compare(window, noise)
    retained, rest = float(comparison.retained[WHOLE]), before.usable
    for limit in _RETAINED_STEPS:
        gone = before.is_clear and comparison.retained[WHOLE] < _NOTHING_RETAINED
        if gone and not _any_intact(comparison, rest):
            named = rest
        else:
            named = rest & _surely_changed(comparison) & (comparison.retained[ROWS] < limit)
        rest = rest & ~named
        if np.count_nonzero(rest) < FEWEST_CHANNELS:
            break
        if named.any():
            patterns = [Pattern(s, rest, reference.modes) for s in (reference.summary, window)]
            comparison = compare(patterns[0], patterns[1], noise)
    return Explanation(retained, tuple(np.flatnonzero(before.usable & ~rest).tolist()))


def _surely_changed(comparison: Comparison) -> Bools:
    novel = comparison.novelty > _SURE * comparison.novelty_error
    return (novel | (1 - comparison.slope > 2 * _SURE * comparison.slope_error))[ROWS]


def _any_intact(comparison: Comparison, channels: Bools) -> bool:
    """Whether the rows' slopes are larger than an unrelated pattern gives by chance."""
    chance = comparison.residual / (comparison.degrees * comparison.energy) + TINY
    return bool((comparison.slope**2 / chance)[ROWS][channels].mean() > _BEYOND_CHANCE)
