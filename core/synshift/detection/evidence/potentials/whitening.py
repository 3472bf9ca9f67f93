"""From binned voltage to what is new in each bin: mostly synaptic input.

Each channel's own past is taken out by an autoregressive filter, and then what it shares with the
whole population. Action potentials and artefacts get no weight, and noisy moments get less.
"""

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import sliding_window_view

from synshift.arrays import Array, Bools, Floats
from synshift.detection.needs import FEWEST_CHANNELS

ORDER = 8
# In standard deviations. Synaptic input has long tails, but action potentials lie far beyond.
_OUTLIER = 7.0
_SD_PER_MEAN_SIZE, _SD_PER_MEDIAN_SIZE = 1.25, 1.48  # Of the normal distribution.
# A cell that fires so fast that less than this of its trace is left shows only its own recovery.
_LEAST_KEPT = 0.5
# A channel that follows the mean more closely than this has copies in it, and would be erased.
_LARGEST_LOADING = 1.5
# The noise of a moment is that of this many bins on either side, and of at least this many values.
_MOMENT_BINS, _MOMENT_VALUES = 5, 100.0


def fit_filters(voltage: Array, spiking: Bools) -> Array:
    """[ORDER, channels]: the weights of the earlier bins, by least squares away from spikes.

    A channel with too little to learn from gets NaN, and so is left out.
    """
    voltage = np.where(np.isfinite(voltage), voltage, np.nan).astype(np.float64)
    steps = np.abs(np.diff(voltage, axis=0, prepend=voltage[:1]))
    steps[np.isnan(steps)] = np.inf
    typical = np.median(steps, axis=0)
    usable = (steps < _OUTLIER * _SD_PER_MEDIAN_SIZE * typical) & ~spiking
    scale = np.where((typical > 0) & np.isfinite(typical), typical, 1.0)
    products = _products(np.where(usable, voltage / scale, 0.0).T.copy(), usable.T.copy())
    lagged = products[:, 1:, 1:] + np.eye(ORDER)  # A ridge of one bin's worth keeps it solvable.
    filters = np.linalg.solve(lagged, products[:, 1:, :1])[..., 0].T.astype(np.float32, order="C")
    clean = sliding_window_view(usable, ORDER + 1, axis=0).all(axis=2).mean(axis=0)
    filters[:, clean < _LEAST_KEPT / 2] = np.nan
    return filters


@njit(cache=True, nogil=True)
def _products(traces: Floats, usable: Bools) -> Floats:
    products = np.zeros((len(traces), ORDER + 1, ORDER + 1))
    for c in range(len(traces)):
        clean = 0
        for t in range(traces.shape[1]):
            clean = clean + 1 if usable[c, t] else 0
            for i in range(ORDER + 1 if clean > ORDER else 0):
                for j in range(ORDER + 1):
                    products[c, i, j] += traces[c, t - i] * traces[c, t - j]
    return products


@njit(cache=True, nogil=True, error_model="numpy")
def residuals(voltage: Array, filters: Array) -> tuple[Array, Array]:
    """Those of all but the first ORDER bins in standard deviations, and the standard deviations."""
    count, channels = len(voltage) - ORDER, voltage.shape[1]
    out = np.empty((count, channels), np.float32)
    for t in range(count):
        for c in range(channels):
            out[t, c] = voltage[t + ORDER, c]
        for k in range(ORDER):
            for c in range(channels):
                out[t, c] -= filters[k, c] * voltage[t + ORDER - 1 - k, c]
    # The mean size of the values within the limit, which closes in on the ordinary ones.
    limits, sds = np.full(channels, 1e30, np.float32), np.zeros(channels, np.float32)
    for _ in range(3):
        sizes, counts = np.zeros(channels, np.float32), np.zeros(channels, np.float32)
        for t in range(count):
            for c in range(channels):
                within = abs(out[t, c]) < limits[c]
                sizes[c] += abs(out[t, c]) if within else np.float32(0)
                counts[c] += within
        for c in range(channels):
            sds[c] = _SD_PER_MEAN_SIZE * sizes[c] / counts[c] if 2 * counts[c] > count else 0
            limits[c] = _OUTLIER / 2 * sds[c]
    for t in range(count):
        for c in range(channels):
            out[t, c] /= sds[c]
    return out, sds


@njit(cache=True, nogil=True, fastmath={"reassoc"}, error_model="numpy")
def weigh(values: Array, spiking: Bools, blanked: Array) -> Array:
    """The weight of each residual, the inverse of its variance. `values` become weighted ones.

    `blanked` counts, for each channel, the bins for which its filter still holds an outlier.
    """
    count, channels = values.shape
    weights, means = np.empty_like(values), np.zeros(count, np.float32)
    live, kept = np.zeros(count, np.float32), np.zeros(channels, np.float32)
    for t in range(count):
        for c in range(channels):
            is_outlier = spiking[t, c] | (not abs(values[t, c]) < _OUTLIER)
            blanked[c] = ORDER + 1 if is_outlier else max(blanked[c] - 1, 0)
            weights[t, c] = blanked[c] == 0
            kept[c] += weights[t, c]
    for t in range(count):
        for c in range(channels):
            weights[t, c] = weights[t, c] if kept[c] > _LEAST_KEPT * count else 0
            values[t, c] = values[t, c] if weights[t, c] else 0
        total = alive = np.float32(0)
        for c in range(channels):
            total, alive = total + values[t, c], alive + weights[t, c]
        means[t], live[t] = total, alive
    _remove_population(values, weights, means, live)
    squares = np.zeros(count, np.float32)
    for t in range(count):
        total = np.float32(0)
        for c in range(channels):
            total += values[t, c] * values[t, c]
        squares[t] = total
    for t in range(count):
        variance = behind = _MOMENT_VALUES
        for k in range(max(t - _MOMENT_BINS, 0), min(t + _MOMENT_BINS + 1, count)):
            variance, behind = variance + squares[k], behind + live[k]
        weight = np.float32(behind / variance)
        for c in range(channels):
            values[t, c], weights[t, c] = values[t, c] * weight, weights[t, c] * weight
    return weights


@njit(inline="always")
def _remove_population(values: Array, weights: Array, totals: Array, live: Array) -> None:
    """Regress each channel on the mean of the others."""
    count, channels = values.shape
    others = np.empty_like(values)
    products, squares = np.zeros(channels, np.float32), np.full(channels, 1e-6, np.float32)
    for t in range(count):
        share = np.float32(1 / max(live[t] - 1, FEWEST_CHANNELS - 1))
        for c in range(channels):
            others[t, c] = (totals[t] - values[t, c]) * share * weights[t, c]
            products[c] += others[t, c] * values[t, c]
            squares[c] += others[t, c] * others[t, c]
    for c in range(channels):
        products[c] = min(products[c] / squares[c], _LARGEST_LOADING)
    for t in range(count):
        for c in range(channels):
            values[t, c] -= products[c] * others[t, c]
