"""Cut a stream into blocks that lie on the sample clock, wherever the chunks were cut."""

from collections.abc import Iterator

import numpy as np

from synshift.arrays import Array
from synshift.detection.snapshot import Saved


class BlockCutter(Saved):
    """Block k is the `length` samples from k * length. One that a gap touches is left out."""

    def __init__(self, length: int, lead: int) -> None:
        self.length = length
        self.lead = lead
        self._held: Array | None = None
        self._next_sample = 0

    def cut(self, start: int, voltage: Array) -> Iterator[tuple[int, Array]]:
        """Each completed block's first sample, and its voltage with the `lead` samples before it.

        That may be a view of `voltage`. The iterator must be exhausted.
        """
        end = start + len(voltage)
        held = self._held if self._held is not None and start == self._next_sample else voltage[:0]
        oldest = start - len(held)

        def take(begin: int, stop: int) -> Array:
            fresh = voltage[max(begin - start, 0) : stop - start]
            return fresh if begin >= start else np.concatenate([held[begin - oldest :], fresh])

        first = oldest + self.lead + -(oldest + self.lead) % self.length
        for begin in range(first, end - self.length + 1, self.length):
            yield begin, take(begin - self.lead, begin + self.length)
        rest = take(max(end - end % self.length - self.lead, oldest), end)
        self._held = rest if rest.flags.owndata else rest.copy()
        self._next_sample = end
