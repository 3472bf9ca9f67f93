"""Learn from a sample of one channel what its spikes look like, whatever its unit or offset.

Real and conductance-based neurons show action potentials: peaks of one height, far above the
rest. Integrate-and-fire neurons show only a reset: a fall from the top of the range to one level.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view
from scipy.stats import median_abs_deviation

from synshift.arrays import Floats
from synshift.spike_detection.imaging import TransientRule, learn_transients

# A peak is a spike from this share of its height on; the next needs a return below the second.
_CROSSING, _RETURN = 0.5, 0.25
# Action potentials stand this many times the depth of the lower half above the median. In a
# channel that was silent in the sample, only a peak of the second size will count.
_PEAK_DEPTHS, _LONE_PEAK_DEPTHS = 3.0, 15.0
# They are all or none: of the peaks that pass the first share of the height, most pass the second.
_LOW, _HIGH, _ALL_OR_NONE = 0.4, 0.65, 0.7
_FEWEST_EVENTS = 3
# A neuron rests at its reset for this long at most, as far as detection cares.
_LONGEST_HOLD_S = 0.001
# It rests if it then moves less than this share of what it usually does.
_STILL = 0.6
# A reset is this many typical steps high. The second figure suffices if the neuron rests after
# it, and its voltage has a ceiling.
_RESET_STEPS, _RESET_STEPS_IF_PLAIN = 5.0, 2.0
# How far the scatter round the reset level may exceed the noise.
_LANDING_DEVIATIONS = 2.5
# How far back a crossing looks for the end of the last spike.
LOOK_BACK_S = 0.05


class PeakRule(NamedTuple):
    """A spike is a rise through `level`, after a return below `rest`."""

    level: float
    rest: float
    look_back: int

    def find(self, voltage: Floats) -> Floats:
        """The positions of the spikes, in samples."""
        return _crossings(voltage, self.level, self.rest, self.look_back)


class ResetRule(NamedTuple):
    """A spike is a fall of at least `fall` to `level`, which then holds for `hold` samples."""

    level: float
    tolerance: float
    fall: float
    hold: int

    def find(self, voltage: Floats) -> Floats:
        """The positions of the spikes, in samples."""
        starts = voltage[: max(len(voltage) - self.hold, 0)]
        falls = (starts > self.level + self.fall) & (
            voltage[1 : len(starts) + 1] < starts - self.fall
        )
        rows = np.flatnonzero(falls)
        after = voltage[rows[:, None] + np.arange(1, self.hold + 1)] - self.level
        return rows[np.sqrt((after**2).mean(axis=1)) <= self.tolerance] + 0.5


def learn_rule(
    voltage: Floats, rate_hz: float, least_peak: float, *, imaged: bool
) -> PeakRule | ResetRule | TransientRule:
    """The rule for a channel, which may be `imaged`. Peaks under `least_peak` are synaptic."""
    voltage = voltage[np.isfinite(voltage)]
    look_back = max(1, int(LOOK_BACK_S * rate_hz))
    if len(voltage) < 100 or voltage.min() == voltage.max():
        return PeakRule(np.inf, np.inf, look_back)
    low, median, *tops = np.percentile(voltage, [10, 50, 100, 99.99, 99.9])
    depth = median - low

    def peaks(height: float, share: float) -> PeakRule:
        return PeakRule(median + share * height, median + _RETURN * height, look_back)

    if held := _held_reset(voltage):
        return held
    # A camera has no calibration. With one, action potentials are sought first.
    if imaged and not least_peak and (transients := learn_transients(voltage, rate_hz, 0)):
        return transients
    # The lower tops serve if the very highest is an artefact.
    for height in np.array(tops) - median:
        if height > max(_PEAK_DEPTHS * depth, least_peak):
            some, full = (len(peaks(height, share).find(voltage)) for share in (_LOW, _HIGH))
            if full >= max(_FEWEST_EVENTS, _ALL_OR_NONE * some):
                return peaks(height, _CROSSING)
    if imaged and least_peak and (transients := learn_transients(voltage, rate_hz, least_peak / 2)):
        return transients
    lone = max(_LONE_PEAK_DEPTHS * depth, least_peak / 2) / _CROSSING
    return _noisy_reset(voltage, rate_hz) or peaks(lone, _CROSSING)


def _held_reset(voltage: Floats) -> ResetRule | None:
    """Without noise, a refractory neuron repeats its reset value exactly."""
    before, landing = voltage[:-2], voltage[1:-1]
    step = np.abs(np.diff(voltage)).mean()
    falls = (landing == voltage[2:]) & (before - landing > step)
    levels, counts = np.unique(landing[falls], return_counts=True)
    if counts.max(initial=0) < max(_FEWEST_EVENTS, counts.sum() / 2):
        return None
    level = levels[counts.argmax()]
    fall = np.median(before[falls & (landing == level)]) - level
    # Falls that start well below the top are the ends of action potentials, or digitised noise.
    if fall < _RETURN * (np.percentile(voltage, 99.99) - level):
        return None
    return ResetRule(level, 0.0, 0.1 * fall, 2)


def _noisy_reset(voltage: Floats, rate_hz: float) -> ResetRule | None:
    """With noise, resets are the largest falls from the top of the range."""
    hold = max(1, int(_LONGEST_HOLD_S * rate_hz))
    changes = np.diff(voltage)
    median, high, top = np.percentile(voltage, [50, 90, 99.99])
    starts = np.flatnonzero(voltage[: -hold - 1] > high)
    if len(starts) < _FEWEST_EVENTS:
        return None
    starts = starts[np.argsort(changes[starts])]
    # The clearest falls, but not so many that a rarely firing neuron's run out.
    starts = starts[changes[starts] < _HIGH * changes[starts[_FEWEST_EVENTS - 1]]]
    starts = starts[: max(len(voltage) // 1000, 10)]
    if len(starts) < _FEWEST_EVENTS:
        return None
    after = sliding_window_view(voltage[1:], hold)
    usual = np.median(after[::hold].std(axis=1))
    still = starts[after[starts].std(axis=1) < _STILL * usual]
    if len(still) >= max(_FEWEST_EVENTS, len(starts) / 3):
        landings, starts = after[still], still
    else:
        landings = after[starts, :1]
    level = np.median(landings)
    fall = np.median(voltage[starts]) - level
    ceiling = top - high < high - median and landings.shape[1] > 1
    if fall < changes.std() * (_RESET_STEPS_IF_PLAIN if ceiling else _RESET_STEPS):
        return None
    noise = median_abs_deviation(landings, axis=None, scale="normal")
    tolerance = noise * (1 + _LANDING_DEVIATIONS / np.sqrt(landings.shape[1]))
    return ResetRule(level, max(tolerance, 0.02 * fall), 0.5 * fall, landings.shape[1])


@njit(cache=True, nogil=True)
def _crossings(voltage: Floats, level: float, rest: float, look_back: int) -> Floats:
    found = np.empty(len(voltage) // 2 + 1)
    count = 0
    for sample in range(len(voltage) - 1):
        if voltage[sample] < level <= voltage[sample + 1]:
            earlier, first = sample, max(sample - look_back, 0)
            while earlier > first and rest <= voltage[earlier] < level:
                earlier -= 1
            if not voltage[earlier] >= level:
                share = (level - voltage[sample]) / (voltage[sample + 1] - voltage[sample])
                found[count] = sample + (share if share < 0.999 else 0.999)
                count += 1
    return found[:count]
