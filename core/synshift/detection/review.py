"""A second, slower look before an alarm, which sets aside all that wiring cannot have done."""

import math

import numpy as np

from synshift.arrays import Bools, Floats
from synshift.detection.comparison import ROWS, WHOLE, Comparison, Noise, compare
from synshift.detection.modes import with_modes_of
from synshift.detection.novelty import is_replaced
from synshift.detection.pattern import Pattern
from synshift.detection.reference import Reference
from synshift.detection.summary import Summary, middle

# A channel whose variance moved by this factor against the others' has a new electrode problem.
_OWN_CHANGE = math.log(2.5)
# Lower than for a reference: to remove a mode too many only costs a little evidence.
_MODE_BEYOND_EDGE = 1.4
# Gains are fitted only so far as the rows' slopes vary by more than this many standard errors.
_GAIN_DOUBT = 1.5
# A row with this much novelty, in standard errors, lost its slope to new inputs and not to a gain.
_NOVEL_ROW = 3.0
_HALF = 0.5
_GONE = 0.1


def review(reference: Reference, window: Summary, noise: Noise) -> Comparison:
    """Compare without erratic channels, new modes, and changes of each channel's share of noise."""
    usable = reference.summary.usable & window.usable
    shifts = window.level - reference.summary.level
    usable &= np.abs(shifts - middle(shifts[usable])) < _OWN_CHANGE

    before, after = (Pattern(s, usable, reference.modes) for s in (reference.summary, window))
    slope = np.float32(compare(before, after, noise).slope[WHOLE])
    residual = [new - slope * old for old, new in zip(before.values, after.values, strict=True)]
    modes = with_modes_of(residual, reference.modes, _MODE_BEYOND_EDGE)

    before, after = (Pattern(s, usable, modes) for s in (reference.summary, window))
    comparison = compare(before, after, noise)
    # Gains leave less novelty than rewiring does, and cannot be fitted to a pattern that is gone.
    if comparison.slope[WHOLE] < (_HALF if is_replaced(comparison)[WHOLE] else _GONE):
        return comparison
    before = Pattern(reference.summary, usable, modes, _gains(comparison, usable))
    return compare(before, after, noise)._replace(activity=comparison.activity)


def _gains(comparison: Comparison, usable: Bools) -> Floats:
    """Each row's slope over the whole's, shrunk toward 1 as far as noise explains the spread."""
    novel = (comparison.novelty > _NOVEL_ROW * comparison.novelty_error) & is_replaced(comparison)
    fitted = usable & ~novel[ROWS]
    slope = comparison.slope[WHOLE]
    if not fitted.any():
        return np.ones(len(usable))
    departures = np.where(fitted, comparison.slope[ROWS] - slope, 0)
    squared_scores = (departures / comparison.slope_error[ROWS]) ** 2
    # A row counts as far out if it is so itself, or if the rows are so on average.
    excess = np.maximum(squared_scores / _GAIN_DOUBT**2, squared_scores[fitted].mean())
    return 1 + (1 - _GAIN_DOUBT**2 / np.maximum(excess, _GAIN_DOUBT**2)) * departures / slope
