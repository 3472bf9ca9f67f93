"""Cut a stream into blocks that lie on the sample clock, wherever the chunks were cut."""

from collections.abc import Iterator

import numpy as np

from synshift.arrays import Array
from synshift.checkpoint import Saved


class BlockCutter(Saved, tag="block_cutter", fields="length lead _held _next_sample"):
    """Block k is the `length` samples from k * length. One that a gap touches is left out."""

    def __init__(self, length: int, lead: int) -> None:
        self.length = length
        self.lead = lead
        self._held: Array | None = None
        self._next_sample = 0

    def cut(self, start: int, voltage: Array) -> Iterator[tuple[int, Array]]:
        """Each completed block's first sample, and its voltage with the `lead` samples before it.

        That is a view, good until the next is asked for. The iterator must be exhausted.
        """
        end = start + len(voltage)
        held = self._held if self._held is not None and start == self._next_sample else voltage[:0]
        oldest, room = start - len(held), self._room_with(held, voltage)

        def gather(begin: int, stop: int) -> Array:
            """Make `room`, which holds the samples from `oldest` on, hold these instead."""
            nonlocal oldest
            old = max(start - begin, 0)
            if begin > oldest:
                room[:old] = room[begin - oldest : begin - oldest + old]
            room[old : stop - begin] = voltage[begin + old - start : stop - start]
            oldest = begin
            return room[: stop - begin]

        first = oldest + self.lead + -(oldest + self.lead) % self.length
        for block in range(first, end - self.length + 1, self.length):
            begin, stop = block - self.lead, block + self.length
            whole = begin >= start
            yield block, voltage[begin - start : stop - start] if whole else gather(begin, stop)
        self._held = gather(max(end - end % self.length - self.lead, oldest), end)
        self._next_sample = end

    def _room_with(self, held: Array, voltage: Array) -> Array:
        """Room for a block, which begins with `held`. It is reused, so short chunks move once."""
        shape, dtype = (self.lead + self.length, voltage.shape[1]), np.result_type(held, voltage)
        room = held.base if held is self._held else None
        if not (isinstance(room, np.ndarray) and (room.shape, room.dtype) == (shape, dtype)):
            room = np.empty(shape, dtype)
            room[: len(held)] = held
        return room


def as_kernel_input(samples: Array) -> Array:
    """One of two array types, so that numba compiles each kernel twice at most."""
    if samples.dtype != np.float32:
        # Widening is exact and the filters work in float64, so the type never shows.
        samples = samples.astype(np.promote_types(samples.dtype, np.float32), copy=False)
    voltage = np.ascontiguousarray(samples).view()
    voltage.setflags(write=False)
    return voltage
