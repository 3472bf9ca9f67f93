"""The fixed filter: second differences, which show synapses that act within a sample.

The filter is that of Chen, Wang, Li and Zhou (docs/paper.md). It turns each instant input into a
pair of opposite pulses, and removes the leak and everything else that is slow.
"""

import numpy as np
from numba import njit

from synshift.arrays import Array
from synshift.detection.blocks import as_kernel_input
from synshift.detection.evidence.covariance.preprocessing.block import (
    ARTEFACT_SHARE,
    LARGEST,
    LOUD,
    Block,
    Fault,
    is_saturated,
)
from synshift.detection.evidence.covariance.vectorise import VECTORISE

# In mean absolute values. Action potentials and resets are far larger than synaptic input and
# say little about it. A lower limit would cut into the inputs of a network that fires slowly.
_CLIP = 5.0
# Rows below this multiple of the mean loudness, in which any artefact counts too, are not examined.
_SUSPECT_ROW = 1.5


def difference_block(start: int, samples: Array, pool: int, hop: int) -> Block:
    """Average `samples` in runs of `pool`, and keep every `hop`-th second difference.

    `samples` is [2 * pool + rows * hop * pool, channels], and its third run begins at `start`.
    """
    voltage = as_kernel_input(samples)
    count, channels = (len(voltage) // pool - 2) // hop, voltage.shape[1]
    rows, level = np.empty((count, channels), np.float32), np.zeros(channels)
    faults, holes = np.zeros(channels, np.int8), np.zeros(channels, np.int32)
    _second_differences(voltage, pool, hop, rows, faults, holes)
    flawless, first, last = _standardise(rows, level, faults, holes)
    artefact = [first, last] if first >= 0 else []
    return Block(start, start + count * hop * pool, rows, level, faults, holes, flawless, artefact)


@njit(cache=True, nogil=True)
def _second_differences(
    voltage: Array, pool: int, hop: int, rows: Array, faults: Array, holes: Array
) -> None:
    """Fill `rows`, with zero where a value is missing, and note the faults that show in them."""
    count, channels = rows.shape
    zeros = np.zeros(channels, np.int32)
    total = np.zeros(channels)
    for row in range(count):
        last = (row * hop + hop) * pool - 1
        for t in range(last - pool + 1, last):
            for i in range(channels):
                step = _second_difference(voltage, t, pool, i)
                total[i] = step if t == last - pool + 1 else total[i] + step
        # The last of a run is added on the way out, so that a run of one takes a single pass.
        for i in range(channels):
            value = np.float32(total[i] + _second_difference(voltage, last, pool, i))
            present = abs(value) < np.float32(LARGEST)
            rows[row, i] = value if present else np.float32(0)
            holes[i] += np.int32(not present)
            zeros[i] += np.int32(value == 0)
    for i in range(channels):
        if 2 * holes[i] > count:
            faults[i] = Fault.MISSING.value
        elif count > zeros[i] > count // 2 and is_saturated(voltage[:, i]):
            faults[i] = Fault.SATURATED.value


@njit(inline="always")
def _second_difference(voltage: Array, t: int, pool: int, i: int) -> np.float64:
    between = np.float64(voltage[t + pool, i])
    step: np.float64 = (voltage[t + 2 * pool, i] - between) - (between - voltage[t, i])
    return step


@njit(cache=True, nogil=True, fastmath=VECTORISE, error_model="numpy")
def _standardise(rows: Array, level: Array, faults: Array, holes: Array) -> tuple[bool, int, int]:
    """Blank artefacts, clip each column and scale it to unit length, all in place.

    Fills `level`, and adds flat channels to `faults`. Returns whether the block is flawless, and
    the first and last blanked row or -1.
    """
    count, channels = rows.shape
    clip = np.float32(_CLIP)
    limits = np.full(channels, LARGEST, np.float32)
    size = _mean_size(rows, limits)
    artefact_rows = _blank_artefact(rows, size)
    if len(artefact_rows):
        size = _mean_size(rows, limits)
    # Spikes inflate the size too, so it is measured again with them clipped.
    for i in range(channels):
        limits[i] = clip * size[i]
    size = _mean_size(rows, limits)
    scale, energy = np.zeros(channels, np.float32), np.zeros(channels, np.float32)
    for i in range(channels):
        if size[i] == 0 and not faults[i]:
            faults[i] = Fault.FLAT.value
        scale[i] = 0 if faults[i] else 1 / size[i]
    for t in range(count):
        for i in range(channels):
            value = _least(clip, -_least(clip, -rows[t, i] * scale[i]))
            rows[t, i] = value
            energy[i] += value * value
    flawless = True
    for i in range(channels):
        flawless &= faults[i] == 0 and holes[i] == 0
        if not faults[i]:
            level[i] = np.log(energy[i] * np.float64(size[i]) ** 2)
            scale[i] = 1 / np.sqrt(energy[i])
    for t in range(count):
        for i in range(channels):
            rows[t, i] *= scale[i]
    if len(artefact_rows):
        return flawless, artefact_rows[0], artefact_rows[-1]
    return flawless, -1, -1


@njit(inline="always")
def _least(a: np.float32, b: np.float32) -> np.float32:
    """`min` without its care for NaN, which costs three times the time."""
    return a if a < b else b


@njit(cache=True, nogil=True, fastmath=VECTORISE, error_model="numpy")
def _mean_size(rows: Array, limits: Array) -> Array:
    """Each column's mean absolute value, with none above its limit; 0 if too small to invert."""
    count, channels = rows.shape
    size = np.zeros(channels, np.float32)
    for t in range(count):
        for i in range(channels):
            size[i] += _least(abs(rows[t, i]), limits[i])
    for i in range(channels):
        size[i] = size[i] / count if size[i] > 1 / LARGEST else 0
    return size


@njit(inline="always")
def _blank_artefact(rows: Array, size: Array) -> Array:
    """Set to zero, and return, the rows in which most channels are far louder than usual."""
    count, channels = rows.shape
    weight, live = np.zeros(channels, np.float32), 0
    for i in range(channels):
        weight[i] = 1 / size[i] if size[i] else 0
        live += size[i] > 0
    loudness = np.empty(count, np.float32)
    for t in range(count):
        total = np.float32(0)
        for i in range(channels):
            total += abs(rows[t, i]) * weight[i]
        loudness[t] = total
    blanked, found = np.empty(count, np.int64), 0
    for t in range(count):
        if loudness[t] <= _SUSPECT_ROW * live:
            continue
        quiet = loudness < loudness[t] / LOUD
        if 2 * quiet.sum() > count and _loud_channels(rows, t, quiet) >= ARTEFACT_SHARE * live:
            blanked[found], found = t, found + 1
    for t in blanked[:found]:
        rows[t] = 0
    return blanked[:found]


@njit(cache=True, nogil=True, fastmath=VECTORISE)
def _loud_channels(rows: Array, row: int, quiet: Array) -> int:
    """In how many channels this row is loud against the `quiet` rows."""
    usual, count, loud = np.zeros(rows.shape[1], np.float32), 0, 0
    for t in range(len(rows)):
        if quiet[t]:
            count += 1
            for i in range(len(usual)):
                usual[i] += abs(rows[t, i])
    for i in range(len(usual)):
        loud += abs(rows[row, i]) > LOUD * usual[i] / count
    return loud
