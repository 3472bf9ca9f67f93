"""Spikes in voltage imaging, where a spike is a frame or two that stand out from a drifting trace.

Each local peak is scored by what sets a spike apart from noise and from synaptic potentials: it is
narrow, it rises at once, and it reaches high above the resting level. The same scores of the trace
turned upside down show what noise can do. They set the least threshold, and whichever way up has
the clear peaks is the indicator's sign.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter
from scipy.stats import median_abs_deviation

from synshift.arrays import Floats, Ints

# A spike is narrower than a running median over the first time. One over the second is the
# resting level, which bleaching moves.
_NARROW_S, REST_S = 0.01, 0.5
# A spike rises within this time, and is the highest point within it.
_RISE_S = 0.002
# The threshold is also at least halfway from this many standard deviations of the other peaks to
# the median spike. This and the weight of the height were chosen against one lab's marked spikes.
_NOISE_SPREADS, _HEIGHT_WEIGHT = 1.25, 1.5
_ROUNDS = 8
# Noise may give this fraction of the spikes.
_FALSE_FRACTION = 0.05
_FEWEST_SPIKES = 10
# A step, such as a reset, is left whole by a running median. Of a spike's score this much is not.
_LEAST_NARROW_PART = 0.1


class TransientRule(NamedTuple):
    """A spike is a peak of the trace times `sign` that scores `threshold` or more."""

    sign: float
    threshold: float
    rate_hz: float

    def find(self, trace: Floats) -> Floats:
        """The positions of the spikes, in samples."""
        peaks, scores, _ = _scored_peaks(self.sign * trace, self.rate_hz)
        return peaks[scores >= self.threshold].astype(float)


def learn_transients(trace: Floats, rate_hz: float, least_peak: float) -> TransientRule | None:
    """The rule for a trace, or None if it has no narrow peaks of `least_peak` or more."""
    peaks = {sign: _scored_peaks(sign * trace, rate_hz)[1:] for sign in (1.0, -1.0)}
    best, most = None, _FEWEST_SPIKES - 1
    for sign, (scores, heights) in peaks.items():
        ours, noise = np.sort(scores), np.sort(peaks[-sign][0])
        # One is added, since a sample's highest noise is not the highest that will come.
        false = len(noise) - np.searchsorted(noise, ours) + 1
        passing = false <= np.maximum(_FALSE_FRACTION * np.arange(len(ours), 0, -1), 1)
        if len(ours) - (first := int(passing.argmax())) <= most or not passing.any():
            continue
        threshold = ours[first]
        for _ in range(_ROUNDS):
            others = ours[: max(np.searchsorted(ours, threshold), 1)]
            spread = _NOISE_SPREADS * median_abs_deviation(others, scale="normal")
            threshold = max(ours[first], (spread + np.median(ours[ours >= threshold])) / 2)
        score, height = (np.median(each[scores >= threshold]) for each in (scores, heights))
        if height > max(
            least_peak, np.quantile(np.append(peaks[-sign][1], 0), 0.99), _LEAST_NARROW_PART * score
        ):
            best, most = TransientRule(sign, float(threshold), rate_hz), len(ours) - first
    return best


def _scored_peaks(trace: Floats, rate_hz: float) -> tuple[Ints, Floats, Floats]:
    """Where the local peaks are, their scores, and the height of their narrow part."""
    known = np.flatnonzero(np.isfinite(trace))
    if not len(known):
        return known, trace[:0], trace[:0]
    trace = np.interp(np.arange(len(trace)), known, trace[known])
    rise = max(1, round(_RISE_S * rate_hz))
    highest = trace == maximum_filter1d(trace, 2 * rise + 1)
    peaks = np.flatnonzero(highest[1:] & (trace[1:] > trace[:-1])) + 1
    narrow, above_rest = (
        (trace - median_filter(trace, max(3, round(time_s * rate_hz) | 1)))[peaks]
        for time_s in (_NARROW_S, REST_S)
    )
    risen = trace[peaks] - trace[np.maximum(peaks - rise, 0)]
    return peaks, narrow + _HEIGHT_WEIGHT * above_rest + risen, narrow
