"""What an alarm says about a change: how much survived, and whose inputs changed."""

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


def retained(reference: Reference, window: Summary, noise: Noise) -> float:
    return float(reference.compare(window, noise).retained[WHOLE])


def changed_channels(reference: Reference, window: Summary, noise: Noise) -> tuple[int, ...]:
    usable = reference.summary.usable & window.usable
    rest = usable.copy()
    for limit in _RETAINED_STEPS:
        patterns = [Pattern(s, rest, reference.modes) for s in (reference.summary, window)]
        comparison = compare(*patterns, noise)
        gone = patterns[0].is_clear and comparison.retained[WHOLE] < _NOTHING_RETAINED
        if gone and not _any_intact(comparison, rest):
            rest[:] = False
        rest &= ~(_surely_changed(comparison) & (comparison.retained[ROWS] < limit))
        if np.count_nonzero(rest) < FEWEST_CHANNELS:
            break
    return tuple(np.flatnonzero(usable & ~rest).tolist())


def _surely_changed(comparison: Comparison) -> Bools:
    novel = comparison.novelty > _SURE * comparison.novelty_error
    return (novel | (1 - comparison.slope > 2 * _SURE * comparison.slope_error))[ROWS]


def _any_intact(comparison: Comparison, channels: Bools) -> bool:
    """Whether the rows' slopes are larger than an unrelated pattern gives by chance."""
    chance = comparison.residual / (comparison.degrees * comparison.energy) + TINY
    return bool((comparison.slope**2 / chance)[ROWS][channels].mean() > _BEYOND_CHANCE)
