"""For each link: how much likelier is what it shows if it is gone than if it is still there?"""

import math

import numpy as np
from numba import njit

from synshift.arrays import Floats
from synshift.detection.statistics.links.pattern import LinkPattern, Responses

_TINY = 1e-300
# A rewiring changes rates too, so a stricter limit would delay alarms. Under this one false spikes
# can halve a link, which still lies nearer to its weakest tolerated strength than to none.
_FASTER = 2.0
# A product of eight such ratios still fits a float.
_LARGEST_RATIO = 60.0


def absence(
    links: LinkPattern, responses: Responses, scale: float, own: float, most: float
) -> Floats:
    """Log likelihood ratios, of at most `most`, against links at `scale` times their strength.

    A link that is still there has that strength with probability 1/2, and is `own` times stronger
    or weaker with 1/4 each. One that was never real cannot have gone.
    """
    return _absence(*responses, links.doubt, scale, own, math.exp(-min(most, _LARGEST_RATIO)))


def presence(responses: Responses, scales: Floats) -> Floats:
    """[links, scales]: the log likelihood of each multiple of the strength, over that of none."""
    return _presence(*responses, scales)


def fit_scale(links: LinkPattern, responses: Responses, own: float) -> tuple[Floats, Floats]:
    """The strength now over that before, and its standard error: of all, E and I links.

    It is a weighted regression, in which a link's own wandering limits its weight.
    """
    return _fit_scale(*responses, links.doubt, math.log(own) / math.sqrt(2))


@njit(inline="always")
def trusted_spikes(spikes: float, usual: float) -> float:
    """How many of a unit's spikes must have their former effect, if `usual` ones were to come.

    A unit that fires much faster may have gained false spikes, or its synapses may be depressed.
    """
    return min(spikes, _FASTER * usual + math.sqrt(usual) + 1)


@njit(inline="always")
def _log_ratio(observed: float, mean: float, variance: float, baseline: float) -> float:
    """For a response of `mean` against none. Counts have a quasi-likelihood (Wedderburn 1974)."""
    if math.isinf(baseline):
        return mean * (observed - mean / 2) / variance
    mean = max(mean, -0.95 * baseline)  # Inhibition cannot take more spikes than there are.
    return ((observed + baseline) * math.log1p(mean / baseline) - mean) * baseline / variance


@njit(cache=True, nogil=True)
def _absence(
    observed: Floats,
    expected: Floats,
    variance: Floats,
    bias: Floats,
    baseline: Floats,
    doubt: Floats,
    scale: float,
    own: float,
    least_doubt: float,
) -> Floats:
    ratios = np.zeros(len(observed))
    for k in range(len(ratios)):
        if expected[k] == 0:
            continue
        mean, noise = scale * expected[k], variance[k] + bias[k] ** 2
        weaker = _log_ratio(observed[k], mean / own, noise, baseline[k])
        same = _log_ratio(observed[k], mean, noise, baseline[k])
        stronger = _log_ratio(observed[k], mean * own, noise, baseline[k])
        top, unreal = max(weaker, same, stronger, 0.0), max(doubt[k], least_doubt)
        real = math.exp(weaker - top) + 2 * math.exp(same - top) + math.exp(stronger - top)
        ratios[k] = -top - math.log(unreal * math.exp(-top) + (1 - unreal) * real / 4 + _TINY)
    return ratios


@njit(cache=True, nogil=True)
def _presence(
    observed: Floats,
    expected: Floats,
    variance: Floats,
    bias: Floats,
    baseline: Floats,
    scales: Floats,
) -> Floats:
    ratios = np.zeros((len(observed), len(scales)))
    for k in range(len(observed)):
        for s in range(len(scales) if expected[k] else 0):
            noise = variance[k] + bias[k] ** 2
            ratios[k, s] = _log_ratio(observed[k], scales[s] * expected[k], noise, baseline[k])
    return ratios


@njit(cache=True, nogil=True)
def _fit_scale(
    observed: Floats,
    expected: Floats,
    variance: Floats,
    bias: Floats,
    baseline: Floats,
    doubt: Floats,
    wander: float,
) -> tuple[Floats, Floats]:
    products, squares = np.zeros(3), np.full(3, 1e-12)
    for k in range(len(observed)):
        if expected[k] == 0:
            continue
        mean = expected[k] * (1 - doubt[k])
        noise = variance[k] * (1 + max(mean, 0.0) / baseline[k]) + bias[k] ** 2
        weight = mean / (noise + (wander**2 + doubt[k]) * expected[k] ** 2)
        for group in (0, 1 if mean > 0 else 2):
            products[group] += weight * observed[k]
            squares[group] += weight * mean
    return products / squares, 1 / np.sqrt(squares)
