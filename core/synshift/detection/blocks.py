"""Cut a stream into blocks that lie on the sample clock, wherever the chunks were cut."""

from collections.abc import Iterator

import numpy as np

from synshift.arrays import Array
from synshift.detection.snapshot import Saved

# A second difference needs the two samples before it.
LEAD = 2


class BlockCutter(Saved):
    """Keeps every `stride`-th sample, and hands them on `length` at a time.

    Block k starts at sample k * length * stride. Blocks that a gap touches are left out.
    """

    def __init__(self, length: int, stride: int = 1) -> None:
        self.length = length
        self.stride = stride
        self._held: Array | None = None
        self._next_row = 0

    def cut(self, start: int, voltage: Array) -> Iterator[tuple[int, Array]]:
        """Each completed block's number and its [LEAD + length, channels] samples.

        The samples may be a view of `voltage`. The iterator must be exhausted.
        """
        rows = voltage[-start % self.stride :: self.stride]
        first = -(-start // self.stride)
        end = first + len(rows)
        held = self._held if self._held is not None and first == self._next_row else rows[:0]
        oldest = first - len(held)

        def take(begin: int, stop: int) -> Array:
            fresh = rows[max(begin - first, 0) : stop - first]
            return fresh if begin >= first else np.concatenate([held[begin - oldest :], fresh])

        for block in range(-(-(oldest + LEAD) // self.length), end // self.length):
            yield block, take(block * self.length - LEAD, (block + 1) * self.length)
        self._held = take(max(end - end % self.length - LEAD, oldest), end).copy()
        self._next_row = end
