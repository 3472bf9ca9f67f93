"""What a correlogram would look like without a link.

Each unit's total over its partners at each lag gives a first answer, as in a contingency table.
That takes care of rates, and of synchrony over a few milliseconds. Its height is then corrected by
the pair's own flanks, as far as pairs differ from one another (empirical Bayes): hardly at all in
a uniform network, and fully among place cells or bursting electrodes.
"""

import math

import numpy as np
from numba import njit

from synshift.arrays import Array, Floats, Ints
from synshift.detection.evidence.transmission.counts import BIN_EDGES, BINS, GROUP, LAG_STEP_S

FIRST_SYNAPTIC_BIN, FIRST_FLANK_BIN = 3, 7
LEAST_ERROR = 0.05
"""Pairs of a model cortex without a link differ by this much, as they share input of their own."""
# With this, no change of state in a model cortex makes links appear or vanish.
_SYNCHRONY_ERROR = 0.125
_WIDTHS = np.diff(BIN_EDGES).astype(np.float64)
# Among this few units a link is a large part of its units' totals, which then get half the weight.
_FEW_UNITS = 10.0
# Keeps a total of next to no counts from deciding a baseline.
_FEW_COUNTS = 10.0


@njit(cache=True, nogil=True, error_model="numpy")
def lag_profiles(
    earlier: Array, later: Array, spikes: Ints, duration_s: float
) -> tuple[Floats, float]:
    """Profiles [unit, side, bin] from two sets of margins, and the baselines' relative error.

    A pair's baseline is one unit's profile times the other's on the opposite side. That corrects
    for synchrony to first order, so the error grows as the square of the synchrony. It also grows
    with the tendency to fire in network bursts, within which some units lead and others follow.
    """
    units = len(later)
    margins, population, flanks = np.empty((units, 2, BINS)), np.zeros(BINS), np.full(units, 0.5)
    total = squares = flank_width = 0.0
    for unit in range(units):
        total, squares = total + spikes[unit], squares + float(spikes[unit]) ** 2
        for side in range(2):
            for k in range(BINS):
                count = np.uint32(later[unit, side, k] - earlier[unit, side, k])
                margins[unit, side, k] = count
                population[k] += count / 2
                flanks[unit] += count * (k >= FIRST_FLANK_BIN)
    for k in range(FIRST_FLANK_BIN, BINS):
        flank_width += 2 * _WIDTHS[k]
    partners = total**2 / max(squares, 1.0)  # A few fast units count for few (Kish).
    trust, all_flanks = partners**2 / (partners**2 + _FEW_UNITS**2), flanks.sum()
    shared, central = np.empty(BINS), 0.0
    for k in range(BINS):
        flat = all_flanks * _WIDTHS[k] / flank_width
        synchrony = 1 + trust * (population[k] - flat) / (flat + _FEW_COUNTS)
        shared[k] = math.sqrt(synchrony * _WIDTHS[k] / flank_width)
        central += synchrony * (FIRST_SYNAPTIC_BIN <= k < FIRST_FLANK_BIN)
    central /= FIRST_FLANK_BIN - FIRST_SYNAPTIC_BIN
    for start in range(0, units, GROUP):
        group = flanks[start : start + GROUP].sum()
        for unit in range(start, min(start + GROUP, units)):
            # A unit is no partner of its own, which its total must make up for.
            height = flanks[unit] / math.sqrt(max(group - flanks[unit], group / 2))
            for side in range(2):
                for k in range(BINS):
                    usual = flanks[unit] / all_flanks * population[k]
                    own = (margins[unit, side, k] - usual) / (usual + _FEW_COUNTS)
                    margins[unit, side, k] = height * shared[k] * (1 + trust * own)
    paired = min(GROUP / units, 1.0) * max(total**2 - squares, 1.0)
    bursting = max(all_flanks * duration_s / (paired * flank_width * LAG_STEP_S), 1.0)
    error = LEAST_ERROR * (1 + math.log(bursting))
    return margins, math.hypot(error, _SYNCHRONY_ERROR * math.log(central) ** 2)


@njit(cache=True, nogil=True)
def flank_height(counted: float, predicted: float, prior_counts: float) -> float:
    """The coincidences to expect in a pair's flanks, if the prediction is worth so many."""
    return (counted + prior_counts) / (1 + prior_counts / predicted)
