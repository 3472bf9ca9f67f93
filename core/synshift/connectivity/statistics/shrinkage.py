"""Pull weights that rest on a handful of spikes toward what is likely (empirical Bayes)."""

import numpy as np

from synshift.arrays import Bools, Floats, Ints

_FEWEST_LINKS = 10
# Real weights vary by at least this fraction of their mean, whatever the links found so far say.
_LEAST_SPREAD = 0.4
# A unit with fewer spikes has hardly fired.
_FEWEST_SPIKES = 20


def shrunk(
    weight: Floats, error: Floats, linked: Bools, spikes: Ints, signs: Floats
) -> tuple[Floats, Floats]:
    """The weights [pre, post] and their errors. A well-measured weight stays as it is.

    A link's weight moves toward the mean of the links of its sign, by at most one standard error,
    so that an unusual link still shows. The other pairs of a unit with few `spikes` get the weight
    that they would most likely have if they were linked. `signs` [2, pre, post] are the factors on
    the odds of excitation and of inhibition.
    """
    result, total, odds = weight.copy(), np.zeros_like(weight), np.zeros_like(weight)
    for sign, factor in zip((weight > 0, weight < 0), signs, strict=True):
        if np.count_nonzero(links := sign & linked) < _FEWEST_LINKS:
            continue
        mean = np.median(weight[links])
        spread = max(
            np.var(weight[links]) - np.mean(error[links] ** 2), (_LEAST_SPREAD * mean) ** 2
        )
        variance = error**2 + spread
        pull = (mean - weight) * error**2 / variance
        result[links] += np.clip(pull, -error, error)[links]
        chance = factor * links.sum() * np.exp(-((weight - mean) ** 2) / variance / 2)
        chance /= np.sqrt(variance)
        total, odds = total + chance * (weight + pull), odds + chance
    rare = (spikes[:, None] < _FEWEST_SPIKES) & ~linked & (odds > 0) & (error > 0)
    result[rare] = total[rare] / odds[rare]
    # A link stays as many errors from zero as it was.
    ratio = np.divide(result, weight, out=np.ones_like(weight), where=linked & (weight != 0))
    return result, error * np.minimum(ratio, 1)
