"""How much more the coincidences of two regularly firing cells vary than those of random ones.

Two pacemakers of nearly the same rate keep their phase for many cycles, so their correlogram has
peaks without any link. The variance of a count is the overlap of their spectra.
At equal rates r, and with intervals whose coefficient of variation is c, the harmonics of two
renewal processes multiply the variance of a count in w seconds of lag by 1 + w r / (6 c²). Unequal
rates overlap less, so this errs on the safe side.
"""

import numpy as np
from numba import njit
from scipy.special import ndtri

from synshift.arrays import Bools, Floats, Ints

# Only cells whose intervals vary by under about 15% matter, and this resolves them down to 0.5%.
_TOLERANCE = 0.01
# Random spikes are on time as often as the tolerance says. A pacemaker's are this much more often.
_BEYOND_CHANCE = 3


@njit(inline="always")
def is_on_time(earlier_s: float, later_s: float) -> bool:
    """Whether two intervals in a row are as good as equal."""
    return abs(later_s - earlier_s) < _TOLERANCE * (later_s + earlier_s)


def regularity_hz(on_time: Ints, spikes: Ints, duration_s: float) -> Floats:
    """Each unit's r / (6 c²), and 0 for one that fires at random.

    c is read from the spikes that were on time, so that pauses do not hide a beat.
    """
    # The population shows a beat before any one unit has fired enough to.
    has_beat = _has_beat(on_time, spikes) | _has_beat(on_time.sum(), spikes.sum())
    # Among thousands of pairs, those whose count fell short would otherwise give the false links.
    most = np.minimum(on_time + 2 * np.sqrt(on_time + 1), spikes)
    fraction = has_beat * most / (spikes + 1)
    steadiness = ndtri((1 + fraction) / 2) / (np.sqrt(2) * _TOLERANCE)
    return spikes / duration_s * steadiness**2 / 6


def _has_beat(on_time: Ints, spikes: Ints) -> Bools:
    return on_time > _BEYOND_CHANCE * (_TOLERANCE * spikes + 1)


def shared_regularity_hz(first_hz: Floats, second_hz: Floats) -> Floats:
    """Times a width of lag, it is what a pair adds to the variance, as a multiple of Poisson's.

    The two cells' phases wander independently, so the less regular one decides.
    """
    return 2 * first_hz * second_hz / np.maximum(first_hz + second_hz, np.finfo(float).tiny)
