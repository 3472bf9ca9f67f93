"""The paper's time-delayed correlation coefficient (TDCC), from counts that add up over time."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import ArrayLike

from synshift.arrays import Floats, Ints
from synshift.clock import bins_before, to_bin, to_bins, whole_bins
from synshift.errors import InputError
from synshift.spikes import clean_spikes


class Coincidences(NamedTuple):
    """Sums over t of the binary series x[t - lag] and y[t], for every pair of units."""

    both: Ints
    """[pre, post]: the sum of x[t - lag] * y[t]."""
    pre: Ints
    """[units]: the sum of x[t - lag]."""
    post: Ints
    """[units]: the sum of y[t]."""
    terms: Ints
    """[]: how many t there were."""

    @classmethod
    def zeros(cls, units: int) -> "Coincidences":
        return cls(*(np.zeros(shape, np.int64) for shape in ((units, units), units, units, ())))

    def add(self, bins: Ints, units: Ints, lag: int, owned: range, observed: range) -> None:
        """Count the terms with t - lag in `owned` and t in `observed`.

        `bins` (ascending) and `units` (positions) hold every spike that those terms touch.
        """
        stop = min(owned.stop, observed.stop - lag)
        if stop > owned.start:
            self.terms[...] += stop - owned.start
            if len(bins):
                _count(bins, units, lag, owned.start, stop, self.both, self.pre, self.post)

    def coefficient(self) -> Floats:
        """Pearson's correlation; 0 on the diagonal and where a series is constant."""
        terms = max(int(self.terms), 1)
        pre, post = self.pre / terms, self.post / terms
        covariance = self.both / terms - np.outer(pre, post)
        scale = np.sqrt(np.outer(pre * (1 - pre), post * (1 - post)))
        np.fill_diagonal(scale, 0)
        return np.divide(covariance, scale, out=np.zeros_like(scale), where=scale > 0)


def tdcc(
    times_s: ArrayLike,
    units: ArrayLike,
    *,
    bin_s: float = 1e-4,
    lag_s: float = 1e-4,
    start_s: float = 0.0,
    end_s: float | None = None,
) -> Floats:
    """The paper's coefficient as [pre, post], with units in ascending order of id.

    It is the correlation of x[t - lag] with y[t], where x and y say whether a unit fired in a
    bin. Bin k starts at k * `bin_s`. By default the series end with the last spike.

    Args:
        times_s: [spikes]: their times in seconds.
        units: [spikes]: the id of the unit behind each.
        bin_s: The width of a bin, in seconds.
        lag_s: The lag, in seconds: a whole number of bins.
        start_s: Where the series begin, in seconds.
        end_s: Where they end, in seconds.

    Returns:
        [pre, post]: correlation coefficients, with 0 on the diagonal.

    Examples:
        >>> tdcc([0.1, 0.2, 0.5, 0.6], ["a", "b", "a", "b"], bin_s=0.1, lag_s=0.1).round(2)
        array([[ 0.  ,  1.  ],
               [-0.32,  0.  ]])
    """
    if not (bin_s > 0 and lag_s >= 0):
        raise InputError("bin_s", f"is {bin_s:g} with a lag of {lag_s:g}; give positive times")
    spikes = clean_spikes(times_s, units)
    ids, positions = np.unique(spikes.units, return_inverse=True)
    bins = to_bins(spikes.times_s, bin_s)
    stop = int(bins.max(initial=0)) + 1 if end_s is None else bins_before(end_s, bin_s)
    observed = range(to_bin(start_s, bin_s), stop)
    counts = Coincidences.zeros(len(ids))
    counts.add(bins, positions, whole_bins(lag_s, bin_s, "lag_s"), observed, observed)
    return counts.coefficient()


@njit(cache=True, nogil=True)
def _count(
    bins: Ints, units: Ints, lag: int, start: int, stop: int, both: Ints, pre: Ints, post: Ints
) -> None:
    # The series are binary, so only a unit's first spike in a bin counts.
    first_in_bin = np.empty(len(bins), np.bool_)
    latest = np.full(len(pre), -1, np.int64)
    for spike in range(len(bins)):
        first_in_bin[spike] = latest[units[spike]] != bins[spike]
        latest[units[spike]] = bins[spike]
    ahead = 0
    for spike in range(len(bins)):
        if not first_in_bin[spike]:
            continue
        if start <= bins[spike] - lag < stop:
            post[units[spike]] += 1
        if start <= bins[spike] < stop:
            pre[units[spike]] += 1
            target = bins[spike] + lag
            while ahead < len(bins) and bins[ahead] < target:
                ahead += 1
            other = ahead
            while other < len(bins) and bins[other] == target:
                both[units[spike], units[other]] += first_in_bin[other]
                other += 1
