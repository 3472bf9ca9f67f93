"""The learnt filter: the residual of an autoregressive model, which shows real synapses.

Real synapses take milliseconds, so second differences of their voltage are mostly measurement
noise. Here the voltage is averaged in bins, and what a bin's predecessors predict of it is
subtracted. That leaves the new input, with a white spectrum. Residuals far out are a cell's own
action potentials, and are left out. Last, each channel is regressed on the population mean, which
takes out rhythms, up states and motion however strongly each cell follows them.
"""

import math

import numpy as np
from numba import njit

from synshift.arrays import Array, Floats
from synshift.detection.blocks import as_kernel_input
from synshift.detection.evidence.covariance.preprocessing.block import (
    ARTEFACT_SHARE,
    LARGEST,
    Block,
    Fault,
    is_saturated,
)

ORDER = 3
"""One coefficient each for the membrane, the synapses and the noise. Six showed no more."""
# In median absolute deviations, which is 4.7 standard deviations.
_OUTLYING = 7.0
# The filter is shared by all channels, and this many fix it well.
_CHANNELS_TO_FIT = 32
MOST_NOISE = 3.0
"""Where noise is more than this many times the signal, a longer bin shows more."""


def first_difference() -> Floats:
    """The filter to begin with: the weights of a bin and of its predecessors, newest first."""
    return np.array([1.0, -1.0] + [0.0] * (ORDER - 1))


def bin_sums(samples: Array, pool: int) -> Floats:
    """[bins, channels]: the sums of runs of `pool` samples."""
    return _bin_sums(as_kernel_input(samples), pool)


def whitened_block(start: int, bins: Floats, pool: int, taps: Floats) -> Block:
    """Filter `bins`, of which the first `ORDER` lie before the sample `start`."""
    count, channels = len(bins) - ORDER, bins.shape[1]
    faults, holes = np.zeros(channels, np.int8), np.zeros(channels, np.int32)
    residuals = _filter(bins, taps, holes)
    # Missing values sort last. numpy's sort uses vector instructions, and numba's does not.
    ranked = residuals.T.copy()
    ranked.sort()
    deviations = _centre(residuals, ranked, holes)
    if not (deviations > 1 / LARGEST).all() or holes.any():
        _note_faults(bins, residuals, deviations, faults, holes)
    rows, level = np.empty((count, channels), np.float32), np.zeros(channels)
    loadings = np.zeros(channels)
    synchrony, first, last = _standardise(residuals, deviations, faults, rows, level, loadings)
    flawless = not (faults.any() or holes.any())
    artefact, stop = [first, last] if first >= 0 else [], start + count * pool
    return Block(start, stop, rows, level, faults, holes, flawless, artefact, synchrony, loadings)


def lagged_products(bins: Floats, block: Block) -> Floats:
    """[ORDER + 1, ORDER + 1]: what a block adds to the normal equations of the filter."""
    sound = np.flatnonzero((block.faults == Fault.OK) & (block.holes == 0))
    chosen = sound[:: max(len(sound) // _CHANNELS_TO_FIT, 1)]
    scaled = (bins[:, chosen] - bins[0, chosen]) * np.exp(-block.level[chosen] / 2)
    lagged = np.stack([scaled[ORDER - lag : len(bins) - lag] for lag in range(ORDER + 1)])
    # An action potential spoils every row that has it among its predecessors.
    left_out = block.rows[:, chosen] == 0
    kept = ~left_out
    for lag in range(1, ORDER + 1):
        kept[lag:] &= ~left_out[:-lag]
    kept[:ORDER] = False
    for axis in 1, 2:  # Each channel's offset, and then the population mean.
        lagged *= kept
        lagged -= lagged.sum(axis, keepdims=True) / kept.sum(axis - 1, keepdims=True).clip(1)
    values = (lagged * kept).reshape(ORDER + 1, -1)
    return values @ values.T


def fitted_filter(products: Floats) -> tuple[Floats, float]:
    """The taps for a sum of `lagged_products`, and the `noise_to_signal` of what they give.

    Delays differ between synapses, so shared input is least alike at the highest frequencies,
    which plain whitening amplifies most. The fit therefore assumes as much more white noise as the
    residual has variance (ridge regression). On two cortex models that gained a quarter.
    """
    whitening = _least_squares(products)
    residual = whitening @ products @ whitening
    taps = _least_squares(products + residual * np.eye(ORDER + 1))
    # The voltage's spectrum is the inverse of the whitening filter's, and noise lies below it all.
    floor = residual / np.abs(np.fft.rfft(whitening, 8 * ORDER)).max() ** 2
    noise, whole = floor * (taps @ taps), taps @ products @ taps
    return taps, min(float(noise / max(whole - noise, noise / LARGEST)), MOST_NOISE)


def _least_squares(products: Floats) -> Floats:
    return np.append(1.0, -np.linalg.lstsq(products[1:, 1:], products[1:, 0], rcond=None)[0])


def _note_faults(
    bins: Floats, residuals: Array, deviations: Floats, faults: Array, holes: Array
) -> None:
    faults[2 * holes > len(residuals)] = Fault.MISSING
    for i in np.flatnonzero(~(deviations > 1 / LARGEST) & (faults == Fault.OK)):
        # A coarsely digitised channel may sit on one value for most of a block and still be sound.
        deviations[i] = np.nanmean(np.abs(residuals[:, i]))
        if deviations[i] <= 1 / LARGEST:
            faults[i] = Fault.FLAT
        elif is_saturated(bins[:, i]):
            faults[i] = Fault.SATURATED


@njit(cache=True, nogil=True)
def _bin_sums(voltage: Array, pool: int) -> Floats:
    bins = np.zeros((len(voltage) // pool, voltage.shape[1]))
    for row in range(len(bins)):
        for t in range(row * pool, (row + 1) * pool):
            for i in range(bins.shape[1]):
                bins[row, i] += voltage[t, i]
    return bins


@njit(cache=True, nogil=True)
def _filter(bins: Floats, taps: Floats, holes: Array) -> Array:
    """[rows, channels] as float32, with NaN where a value is missing."""
    count, channels = len(bins) - ORDER, bins.shape[1]
    residuals, offsets = np.empty((count, channels), np.float32), np.zeros(channels)
    for t in range(count):
        for i in range(channels):
            value = 0.0
            for lag in range(ORDER + 1):
                value += taps[lag] * bins[t + ORDER - lag, i]
            present = abs(value) < LARGEST
            # The first value is taken off, or a large offset would use up the digits of a float32.
            offsets[i] = value if present and holes[i] == t else offsets[i]
            residuals[t, i] = value - offsets[i] if present else np.nan
            holes[i] += not present
    return residuals


@njit(cache=True, nogil=True)
def _centre(residuals: Array, ranked: Array, holes: Array) -> Floats:
    """Take each column's median off it. Returns the median absolute deviations.

    `ranked` [channels, rows] has the columns in ascending order.
    """
    count, channels = residuals.shape
    medians, deviations = np.empty(channels, np.float32), np.empty(channels)
    for i in range(channels):
        present, row = count - holes[i], ranked[i]
        middle = max(present - 1, 0) // 2
        medians[i], deviation = row[middle], np.float32(np.inf)
        # The values nearest to the median are a run of neighbours, and the narrowest such run.
        for first in range(present - middle - 1):
            reach = max(row[middle] - row[first], row[first + middle + 1] - row[middle])
            deviation = reach if reach < deviation else deviation
        deviations[i] = deviation if deviation < np.inf else np.nan
    for t in range(count):
        for i in range(channels):
            residuals[t, i] -= medians[i]
    return deviations


@njit(cache=True, nogil=True, error_model="numpy")
def _standardise(
    residuals: Array,
    deviations: Floats,
    faults: Array,
    rows: Array,
    level: Floats,
    loadings: Floats,
) -> tuple[float, int, int]:
    """Fill the last three. Returns the synchrony, and the first and last artefact row or -1."""
    count, channels = rows.shape
    kept = np.empty((count, channels), np.float32)
    live, first, last, scales = 0, -1, -1, np.empty(channels, np.float32)
    for i in range(channels):
        live += faults[i] == 0
        scales[i] = np.nan if faults[i] else 1 / deviations[i]
    for t in range(count):
        outliers = 0
        for i in range(channels):
            value = residuals[t, i] * scales[i]
            outliers += abs(value) >= _OUTLYING
            kept[t, i] = abs(value) < _OUTLYING
            rows[t, i] = value if abs(value) < _OUTLYING else np.float32(0)
        if outliers > ARTEFACT_SHARE * live:
            first, last = t if first < 0 else first, t
            for i in range(channels):
                rows[t, i] = kept[t, i] = 0
    whole = np.zeros(channels)
    _regress_out(np.ones(count, np.float32), rows, kept, whole)
    for i in range(channels):
        scales[i] = 1 / (np.sqrt(whole[i]) * live) if whole[i] else 0
    slopes = _regress_out(rows @ scales, rows, kept, level)
    scales, synchrony = np.zeros(channels, np.float32), 0.0
    for i in range(channels):
        if level[i] > 0:
            synchrony += (1 - level[i] / whole[i]) / live
            loadings[i] = math.copysign(math.sqrt(max(whole[i] / level[i] - 1, 0)), slopes[i])
            scales[i], level[i] = 1 / np.sqrt(level[i]), np.log(level[i] * deviations[i] ** 2)
        elif not faults[i]:
            faults[i] = Fault.FLAT.value
    for t in range(count):
        for i in range(channels):
            rows[t, i] *= scales[i]
    return synchrony, first, last


@njit(cache=True, nogil=True, error_model="numpy")
def _regress_out(signal: Array, rows: Array, kept: Array, squares: Floats) -> Array:
    """Subtract from each column its fit of `signal`, where `kept`. Returns the slopes.

    Adds the sums of squares of what is left to `squares`.
    """
    count, channels = rows.shape
    slopes, norms = np.zeros(channels, np.float32), np.full(channels, 1e-12, np.float32)
    for t in range(count):
        for i in range(channels):
            slopes[i] += signal[t] * rows[t, i]
            norms[i] += signal[t] * signal[t] * kept[t, i]
    slopes /= norms
    for t in range(count):
        for i in range(channels):
            rows[t, i] -= slopes[i] * signal[t] * kept[t, i]
            squares[i] += rows[t, i] * rows[t, i]
    return slopes
