"""The whitened voltage of every channel, summed round the spikes of every unit."""

import numpy as np
from numba import njit

from synshift.arrays import Array, Bools, Ints
from synshift.checkpoint import Saved
from synshift.detection.evidence.potentials.whitening import ORDER, fit_filters, residuals, weigh

LAG_EDGES = np.array([0, 1, 2, 3, 4, 6, 9, 14])
"""Where the lag bands start and end, in bins after a spike's own. The first is that bin alone."""
BANDS = len(LAG_EDGES) - 1
WEIGHT_EDGES = np.array([1, 6, 14])
"""The weights are averaged over the early lags and over the late ones."""
ROWS = BANDS + len(WEIGHT_EDGES) - 1
# The sums are whole numbers of this many parts of a standard deviation. Unlike floats, they lose
# no digits as they grow, and the difference of two survives an overflow.
_PARTS = 64
COUNT_VALUES = 1 / (_PARTS * np.append(np.ones(BANDS), np.diff(WEIGHT_EDGES)))
"""What one count of each row is worth: in a band's sum, or in a mean weight."""
_TAIL = int(LAG_EDGES[-1] - LAG_EDGES[0])
# Spikes within this many bins of each other meet much the same noise.
_TOGETHER_BINS = 5
# A filter from this many bins leaves under 1% more variance than the true one.
_LEARNING_BINS = 960


class TriggeredSums(
    Saved,
    tag="potentials.sums",
    fields="_responses _overall _channels _filters _lesson _next_bin _raw _tail _blanked "
    "_bins _units _synchrony",
):
    """Takes runs of bins in order, each after its spikes."""

    def __init__(self, channels: int) -> None:
        self._responses = np.zeros((0, ROWS, channels), np.int32)
        """[unit, band, channel] of weighted residuals. The last two rows hold the weights."""
        self._overall = np.zeros((ROWS, channels))
        """Their values, summed over the units."""
        self._channels = np.zeros((6, channels))
        """Bins and their summed log noise; own spikes and their summed height over the noise;
        the squares of the residuals, and the products of each with the next."""
        self._synchrony = np.zeros(2)
        """The spikes, and those of others that came with them beyond chance."""
        self._filters: Array | None = None
        self._lesson: list[Array] | None = []
        """The voltage and the spiking of the runs from which new filters will be learnt."""
        self._next_bin = -1
        self._raw, self._tail = (
            np.empty((0, channels), np.float32),
            np.zeros((2, 1, channels), np.int32),
        )
        self._blanked = np.zeros(channels, np.int32)
        self._bins, self._units = np.empty(0, np.int64), np.empty(0, np.int64)
        """The spikes whose responses are not complete yet."""

    def relearn(self) -> None:
        self._lesson = self._lesson or []

    def add_spikes(self, bins: Ints, units: Ints, unit_count: int, oldest_bin: int) -> None:
        if (extra := unit_count - len(self._responses)) > 0:
            self._responses = np.pad(self._responses, [(0, extra), (0, 0), (0, 0)])
        if len(bins):
            together = np.bincount((bins - bins[0]) // _TOGETHER_BINS)
            self._synchrony += len(bins), len(together) * together.var() - len(bins)
        kept = self._bins >= oldest_bin - 4 * _TAIL
        self._bins = np.concatenate([self._bins[kept], bins])
        self._units = np.concatenate([self._units[kept], units])

    def add_voltage(self, first: int, voltage: Array, channel_of: Ints) -> None:
        if first != self._next_bin:
            self._raw, self._tail = (
                np.full((ORDER, voltage.shape[1]), np.nan, np.float32),
                self._tail[:, :1],
            )
        self._next_bin = first + len(voltage)
        begin, stop = np.searchsorted(self._bins, [first, self._next_bin + 1])
        channels = channel_of[self._units[begin:stop]]
        rows, channels = self._bins[begin:stop][channels >= 0] - first, channels[channels >= 0]
        spiking = np.zeros(voltage.shape, bool)
        spiking[np.maximum(rows - 1, 0), channels] = True
        spiking[np.minimum(rows + 1, len(voltage) - 1), channels] = True
        raw = np.vstack([self._raw, voltage])
        self._raw = raw[-ORDER:].copy()
        self._learn(voltage, spiking)
        if self._filters is None:
            return
        values, sds = residuals(raw, self._filters)
        self._note_channels(values, sds, rows, channels)
        weights = weigh(values, spiking, self._blanked)
        self._channels[4] += np.einsum("tc,tc->c", values, values)
        self._channels[5] += np.einsum("tc,tc->c", values[1:], values[:-1])
        running = _running_totals(self._tail, values, weights)
        done = np.searchsorted(self._bins, self._next_bin - LAG_EDGES[-1], "right")
        rows = self._bins[:done] - (self._next_bin - running.shape[1] + 1)
        added = _add_responses(running, rows, self._units[:done], self._responses)
        self._overall += added * COUNT_VALUES[:, None]
        self._tail = running[:, -_TAIL - 1 :].copy()
        self._bins, self._units = self._bins[done:], self._units[done:]

    def sums(self) -> list[Array]:
        if self._filters is None or not len(self._responses):
            return []
        return [a.copy() for a in (self._responses, self._overall, self._channels, self._synchrony)]

    def _learn(self, voltage: Array, spiking: Bools) -> None:
        if self._lesson is not None:
            self._lesson += [voltage, spiking]
            if sum(map(len, self._lesson[::2])) >= _LEARNING_BINS:
                filters = fit_filters(*(np.vstack(self._lesson[k::2]) for k in (0, 1)))
                old = filters if self._filters is None else self._filters
                self._filters = np.where(np.isnan(filters), old, filters)
                self._lesson = None

    def _note_channels(self, values: Array, sds: Array, rows: Ints, channels: Ints) -> None:
        is_live = sds > 0
        self._channels[0] += len(values) * is_live
        self._channels[1] += len(values) * np.log(np.where(is_live, sds, 1), dtype=np.float64)
        inside = rows < len(values) - 1
        rows, channels = rows[inside], channels[inside]
        heights = np.hypot(values[rows, channels], values[rows + 1, channels])
        for total, each in (self._channels[2], np.isfinite(heights)), (self._channels[3], heights):
            total += np.bincount(channels, np.where(np.isfinite(heights), each, 0), len(sds))


@njit(cache=True, nogil=True)
def _running_totals(earlier: Array, values: Array, weights: Array) -> Array:
    """[weighted residuals or weights, bins + 1, channels]: `earlier`, and those that follow."""
    held, (count, channels) = earlier.shape[1], values.shape
    running = np.empty((2, held + count, channels), np.int32)
    for kind, rows in enumerate((values, weights)):
        for t, c in np.ndindex(held, channels):  # A slice would take seconds to compile.
            running[kind, t, c] = earlier[kind, t, c]
        for t in range(count):
            before, after = running[kind, held + t - 1], running[kind, held + t]
            for c in range(channels):
                after[c] = before[c] + np.int32(np.rint(rows[t, c] * np.float32(_PARTS)))
    return running


@njit(cache=True, nogil=True)
def _add_responses(running: Array, rows: Ints, units: Ints, responses: Array) -> Array:
    """`rows` are the spikes' bins. Returns what was added, summed over the units."""
    added = np.zeros(responses.shape[1:], np.int32)
    for spike in range(len(rows)):
        for k in range(ROWS if rows[spike] >= 0 else 0):
            edges = LAG_EDGES[k:] if k < BANDS else WEIGHT_EDGES[k - BANDS :]
            totals, own = running[int(k >= BANDS)], responses[units[spike], k]
            early, late = totals[rows[spike] + edges[0]], totals[rows[spike] + edges[1]]
            for c in range(len(own)):
                own[c] += late[c] - early[c]
                added[k, c] += late[c] - early[c]
    return added
