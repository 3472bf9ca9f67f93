"""Find channels that copy another. A copy takes on its source's row, as if it were rewired."""

import numpy as np
from numba import njit

from synshift.arrays import Array, Bools
from synshift.checkpoint import Saved
from synshift.detection.evidence.covariance.patterns import pairs
from synshift.detection.evidence.covariance.preprocessing.block import Block, Fault

# Correlations within one block. Neurons that share input stay far below both.
_BECOMES_COPY = 0.95
_STAYS_COPY = 0.7


class Duplicates(Saved, tag="covariance.duplicates", fields="_source _any"):
    """Of channels that carry one signal, all but the first are copies."""

    def __init__(self, channels: int) -> None:
        self._source = np.full(channels, -1)
        self._any = False

    def mark(self, block: Block) -> None:
        """Give the copies their fault. Their rows stay, to show when the copying ends."""
        if self._any:
            copies = (self._source >= 0) & (block.faults == Fault.OK)
            block.faults[copies], block.level[copies] = Fault.DUPLICATE, 0
            block.flawless = False

    def check(self, rows: Array) -> Bools:
        """Look again. Returns the copies that began or ended, and their sources."""
        rows, old = _own_parts(rows), self._source
        new = old.copy()
        if self._any:
            new[np.einsum("ti,ti->i", rows, rows[:, old]) <= _STAYS_COPY] = -1
        for group in pairs.groups(len(old)):
            _link(rows[:, group].T @ rows[:, : group.stop], group.start, new)
        self._source, self._any = new, bool(new.max() >= 0)
        altered = old != new
        sources = np.concatenate([old[altered], new[altered]])
        altered[sources[sources >= 0]] = True
        return altered


@njit(cache=True, error_model="numpy")
def _own_parts(rows: Array) -> Array:
    """Columns of unit length. Neither a slow curve nor a common signal must make copies of them."""
    count, channels = rows.shape
    means, live = np.zeros(channels, np.float32), np.zeros(channels, np.float32)
    for t in range(count):
        for i in range(channels):
            means[i] += rows[t, i] / np.float32(count)
            live[i] = 1 if rows[t, i] else live[i]
    own, scales = np.empty((count, channels), np.float32), np.zeros(channels, np.float32)
    living = max(live.sum(), np.float32(1))
    for t in range(count):
        common = np.float32(0)
        for i in range(channels):
            common += rows[t, i] - means[i]
        common /= living
        for i in range(channels):
            own[t, i] = rows[t, i] - means[i] - common
            scales[i] += own[t, i] * own[t, i]
    for i in range(channels):
        scales[i] = live[i] / (np.sqrt(scales[i]) + 1e-6)
    for t in range(count):
        for i in range(channels):
            own[t, i] *= scales[i]
    return own


@njit(cache=True)
def _link(correlations: Array, first: int, sources: Array) -> None:
    """Give each channel from `first` on that has no source the earliest one that it copies."""
    for channel in range(first, first + len(correlations)):
        for earlier in range(channel if sources[channel] < 0 else 0):
            if correlations[channel - first, earlier] > _BECOMES_COPY:
                sources[channel] = earlier
                break
