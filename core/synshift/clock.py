"""Times to bins, safe against rounding. Nothing else in synshift divides a time by a width."""

import numpy as np
from numpy.typing import ArrayLike

from synshift.arrays import Ints
from synshift.errors import InputError

# A time that stands for a bin edge may be stored a few roundings below it. The relative term
# covers late times, the absolute one times that came from a subtraction or a running sum.
_RELATIVE_SLACK = 8 * np.finfo(np.float64).eps
_ABSOLUTE_SLACK_BINS = 1e-6


def to_bins(times_s: ArrayLike, bin_s: float) -> Ints:
    """The bin of each time, where bin k covers [k * bin_s, (k + 1) * bin_s).

    >>> to_bins([61528 / 30000, 61529 / 30000], 1 / 30000)
    array([61528, 61529])
    """
    position = np.asarray(times_s, dtype=np.float64) / bin_s
    slack = np.abs(position) * _RELATIVE_SLACK + _ABSOLUTE_SLACK_BINS
    return np.floor(position + slack).astype(np.int64)


def to_bin(time_s: float, bin_s: float) -> int:
    """`to_bins` for one time."""
    return int(to_bins(time_s, bin_s))


def bins_before(time_s: float, bin_s: float) -> int:
    """How many bins start before `time_s`: the rounding-safe ceiling."""
    return -to_bin(-time_s, bin_s)


def whole_bins(duration_s: float, bin_s: float, field: str) -> int:
    """The number of bins in a duration that must be a whole multiple of `bin_s`.

    >>> whole_bins(0.150, 0.0001, "window_s")
    1500
    """
    below, above = to_bin(duration_s, bin_s), bins_before(duration_s, bin_s)
    if below != above:
        raise InputError(
            field,
            f"{duration_s:g} s is not a whole multiple of {bin_s:g} s; "
            f"use {below * bin_s:g} or {above * bin_s:g}",
        )
    return below
