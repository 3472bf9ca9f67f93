"""From raw voltage to rows whose Gram matrix is a robust correlation matrix.

Each block is scaled by itself alone, so a unit, an offset or a gain is gone at once, however
abruptly it changed, and a bad block cannot spoil the next.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numba import njit

from synshift.arrays import Array
from synshift.detection.pairs import VECTORISE
from synshift.detection.snapshot import Saved

# In mean absolute values. Action potentials and resets are far larger than synaptic input and
# say little about it; for Gaussian data this is 2.4 standard deviations.
_CLIP = 3.0
# A row this many times as loud as the block's median row is looked at as a possible artefact,
_LOUD_ROW = 3.0
# and is one if this share of the channels is that loud too. Spikes hit few channels at a time.
_ARTEFACT_SHARE = 0.6
# A channel is saturated if it spends this share of a block at its highest value. The lowest does
# not count, since a bursting neuron is held there while it is refractory.
_SATURATED_SHARE = 0.6
# Larger differences are no voltage in any unit, and their sums would overflow a float32.
_LARGEST = 1e30


class Fault(IntEnum):
    """Why a channel is left out. The names, in lower case, are those of `ChannelsChanged`."""

    OK = 0
    MISSING = 1
    FLAT = 2
    SATURATED = 3
    DUPLICATE = 4


@dataclass(eq=False)
class Block(Saved):
    """The conditioned second differences of the samples from `start` to `stop`."""

    start: int
    stop: int
    rows: Array
    """[rows, channels] float32. Each column has unit length, or is zero if it has a fault."""
    level: Array
    """[channels]: the log of the variance that was scaled away; 0 with a fault."""
    faults: Array
    """[channels] of `Fault`."""
    holes: Array
    """[channels]: whether any value was missing, even too few for a fault."""
    artefact_rows: Array
    """The rows that were set to zero on all channels."""

    def row_edges(self) -> Array:
        """[rows + 1]: the sample at which each row starts, and the last one's end."""
        step = (self.stop - self.start) // len(self.rows)
        return np.arange(self.start, self.stop + 1, step)


def condition(start: int, samples: Array, pool: int, hop: int) -> Block:
    """Average `samples` in runs of `pool`, and keep every `hop`-th second difference.

    `samples` is [2 * pool + rows * hop * pool, channels], and its third run begins at `start`.
    """
    # Both widenings are exact and the kernels compute in float64, so the type never shows.
    exact = np.float32 if np.can_cast(samples.dtype, np.float32) else np.float64
    voltage = np.ascontiguousarray(samples, exact).view()
    voltage.flags.writeable = False  # Or numba would compile each kernel for both kinds.
    rows, holes = _second_differences(voltage, pool, hop)
    size, zeros, loudness = _survey(rows)
    artefact_rows = _loud_rows(loudness)
    if len(artefact_rows):
        artefact_rows = _remove_artefact(rows, artefact_rows)
        size = _survey(rows)[0]
    faults = _faults(voltage, size, zeros / len(rows), holes / len(rows))
    level = _normalise(rows, size, faults)
    stop = start + len(rows) * hop * pool
    return Block(start, stop, rows, level, faults, holes > 0, artefact_rows)


def _remove_artefact(rows: Array, loud: Array) -> Array:
    usual = np.abs(np.delete(rows, loud, axis=0)).mean(axis=0)
    hit = np.count_nonzero(np.abs(rows[loud]) > _LOUD_ROW * usual, axis=1)
    artefact = loud[hit >= _ARTEFACT_SHARE * np.count_nonzero(rows.any(axis=0))]
    rows[artefact] = 0
    return artefact


@njit(cache=True, nogil=True)
def _second_differences(voltage: Array, pool: int, hop: int) -> tuple[Array, Array]:
    """The differences, zero where they are missing, and each channel's count of those."""
    channels = voltage.shape[1]
    rows = np.empty(((len(voltage) // pool - 2) // hop, channels), np.float32)
    holes = np.zeros(channels, np.int32)
    total = np.empty(channels)
    for row in range(len(rows)):
        first = (row * hop + hop - 1) * pool
        for i in range(channels):
            total[i] = 0
        for t in range(first, first + pool):
            a, b, c = voltage[t], voltage[t + pool], voltage[t + 2 * pool]
            for i in range(channels):
                total[i] += (np.float64(c[i]) - b[i]) - (np.float64(b[i]) - a[i])
        out = rows[row]
        for i in range(channels):
            value = np.float32(total[i])
            present = abs(value) < np.float32(_LARGEST)
            out[i] = value if present else np.float32(0)
            holes[i] += not present
    return rows, holes


@njit(cache=True, nogil=True, fastmath=VECTORISE, error_model="numpy")
def _survey(rows: Array) -> tuple[Array, Array, Array]:
    """Each channel's mean absolute value and count of zeros, and each row's loudness."""
    count, channels = rows.shape
    size, zeros = np.zeros(channels, np.float32), np.zeros(channels, np.float32)
    for row in rows:
        for i in range(channels):
            size[i] += abs(row[i])
            zeros[i] += np.float32(1) if row[i] == 0 else np.float32(0)
    weight = np.zeros(channels, np.float32)
    for i in range(channels):
        size[i] = size[i] / count if size[i] > 1 / _LARGEST else 0
        weight[i] = 1 / size[i] if size[i] else 0
    loudness = np.empty(count, np.float32)
    for t in range(count):
        row, total = rows[t], np.float32(0)
        for i in range(channels):
            total += abs(row[i]) * weight[i]
        loudness[t] = total
    return size, zeros, loudness


def _loud_rows(loudness: Array) -> Array:
    return (loudness > _LOUD_ROW * np.sort(loudness)[len(loudness) // 2]).nonzero()[0]


@njit(cache=True, nogil=True)
def _faults(voltage: Array, size: Array, zero_share: Array, hole_share: Array) -> Array:
    faults = np.zeros(len(size), np.int8)
    for i in range(len(size)):
        if hole_share[i] > 0.5:
            faults[i] = Fault.MISSING.value
        elif size[i] == 0:
            faults[i] = Fault.FLAT.value
        elif zero_share[i] > 0.5:
            highest, count = -np.inf, 0
            for value in voltage[:, i]:
                if value > highest:
                    highest, count = value, 0
                count += value == highest
            if count >= _SATURATED_SHARE * len(voltage):
                faults[i] = Fault.SATURATED.value
    return faults


@njit(cache=True, nogil=True, fastmath=VECTORISE, error_model="numpy")
def _normalise(rows: Array, size: Array, faults: Array) -> Array:
    """Clip each column and scale it to unit length, in place. Returns its log variance."""
    count, channels = rows.shape
    clip = np.float32(_CLIP)
    # Spikes inflate `size` too, so it is measured again with them clipped.
    robust = np.zeros(channels, np.float32)
    for row in rows:
        for i in range(channels):
            robust[i] += min(abs(row[i]), clip * size[i])
    scale, energy = np.zeros(channels, np.float32), np.zeros(channels, np.float32)
    for i in range(channels):
        scale[i] = 0 if faults[i] else count / robust[i]
    for row in rows:
        for i in range(channels):
            row[i] = max(min(row[i] * scale[i], clip), -clip)
            energy[i] += row[i] * row[i]
    level = np.zeros(channels)
    for i in range(channels):
        if not faults[i]:
            level[i] = np.log(energy[i] / np.float64(scale[i]) ** 2)
            scale[i] = 1 / np.sqrt(energy[i])
    for row in rows:
        for i in range(channels):
            row[i] *= scale[i]
    return level
