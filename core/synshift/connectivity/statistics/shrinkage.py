"""Pull weights that rest on a handful of spikes toward what is likely (empirical Bayes)."""

import numpy as np

from synshift.arrays import Bools, Floats

_FEWEST_LINKS = 10
# Real weights vary by at least this fraction of their mean, whatever the links found so far say.
_LEAST_SPREAD = 0.4


def shrunk(weight: Floats, error: Floats, linked: Bools) -> tuple[Floats, Floats]:
    """The weights and their errors. A well-measured weight stays as it is.

    A link's weight moves toward the mean of the links of its sign, by at most one standard error,
    so that an unusual link still shows. That of any other pair moves toward zero.
    """
    result = weight.copy()
    for sign in (weight > 0, weight < 0):
        if np.count_nonzero(links := sign & linked) < _FEWEST_LINKS:
            continue
        sizes, errors = weight[links], error[links]
        mean = np.median(sizes)
        spread = max(np.var(sizes) - np.mean(errors**2), (_LEAST_SPREAD * mean) ** 2)
        result[links] += np.clip((mean - sizes) * errors**2 / (errors**2 + spread), -errors, errors)
        others = sign & ~linked
        result[others] *= (mean**2 + spread) / (mean**2 + spread + error[others] ** 2)
    # A link stays as many errors from zero as it was.
    ratio = np.divide(result, weight, out=np.ones_like(weight), where=linked & (weight != 0))
    return result, error * np.minimum(ratio, 1)
