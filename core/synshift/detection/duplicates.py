"""Find channels that copy another. A copy takes on its source's row, as if it were rewired."""

import numpy as np

from synshift.arrays import Array, Bools
from synshift.detection import pairs
from synshift.detection.conditioning import Block, Fault
from synshift.detection.snapshot import Saved

# Correlations within one block. Neurons that share input stay far below both.
_BECOMES_COPY = 0.95
_STAYS_COPY = 0.7


class Duplicates(Saved):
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
        """Look again. Returns the channels on both ends of any link that began or ended."""
        live = rows.any(axis=0)
        # Neither a slow curve nor a signal common to all channels must make copies of them.
        rows = rows - rows.mean(axis=0)
        rows -= rows.sum(axis=1, keepdims=True) / np.float32(max(live.sum(), 1))
        rows *= live / (np.linalg.norm(rows, axis=0) + np.float32(1e-6))
        old = self._source
        lasting = (old >= 0) & (np.einsum("ti,ti->i", rows, rows[:, old]) > _STAYS_COPY)
        new = np.where(lasting, old, -1)
        for group in pairs.groups(len(old)):
            copies = rows[:, group].T @ rows[:, : group.stop] > _BECOMES_COPY
            first = copies.argmax(axis=1)
            found = copies.any(axis=1) & (first < np.arange(group.start, group.stop))
            new[group] = np.where(found & ~lasting[group], first, new[group])
        self._source, self._any = new, bool(new.max() >= 0)
        altered = old != new
        sources = np.concatenate([old[altered], new[altered]])
        altered[sources[sources >= 0]] = True
        return altered
