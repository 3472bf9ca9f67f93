"""Find the neurons that fire, and remember them until their spikes have arrived."""

from typing import NamedTuple

import numpy as np
from numba import njit

from synshift.arrays import Array
from synshift_simulator.cpu.compile import inlined, u64
from synshift_simulator.cpu.intrinsics import MASK_BITS, any_above, lowest_bit, mask_above


class SpikeHistory(NamedTuple):
    """A ring of the latest steps, each with the neurons that fired in it."""

    fired: Array
    counts: Array

    @classmethod
    def empty(cls, slots: int, neurons: int) -> "SpikeHistory":
        return cls(np.zeros((slots, neurons), np.uint32), np.zeros(slots, np.int64))


@inlined
def slot_of(history: SpikeHistory, step: int) -> int:
    return step & (len(history.counts) - 1)


@njit(inline="always")  # Without its runtime, numba lets no real function return a view.
def fired_at(history: SpikeHistory, step: int) -> Array:
    slot = slot_of(history, step)
    return history.fired[slot, : history.counts[slot]]


@inlined
def append(history: SpikeHistory, slot: int, neuron: int) -> None:
    history.fired[slot, history.counts[slot]] = neuron
    history.counts[slot] += 1


@inlined
def append_above(
    history: SpikeHistory, slot: int, values: Array, start: int, stop: int, limit: np.int32
) -> None:
    """Note each neuron from `start` to `stop` whose value is over the limit. Few are."""
    tail = stop - (stop - start) % MASK_BITS
    for first in range(start, tail, MASK_BITS):
        if not any_above(values, first, limit):
            continue
        mask = mask_above(values, first, limit)
        while mask:
            append(history, slot, first + lowest_bit(mask))
            mask &= mask - u64(1)
    for neuron in range(u64(tail), u64(stop)):
        if values[neuron] > limit:
            append(history, slot, neuron)
