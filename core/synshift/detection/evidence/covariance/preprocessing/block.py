"""A block: rows of filtered voltage whose Gram matrix is a robust correlation matrix.

Each block is scaled by itself alone, so a unit, an offset or a gain is gone at once, however
abruptly it changed, and a bad block cannot spoil the next.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numba import njit

from synshift.arrays import Array
from synshift.checkpoint import Saved
from synshift.detection.needs import FEWEST_CHANNELS

LOUD = 5.0
"""A row is left out if it is this many times as large as most rows of its block,"""
ARTEFACT_SHARE = 0.6
"""on this share of the channels."""
LARGEST = 1e30
"""Larger differences are no voltage in any unit, and their sums would overflow a float32."""
# A channel is saturated if it spends this share of a block at its highest value. The lowest does
# not count, since a bursting neuron is held there while it is refractory.
_SATURATED_SHARE = 0.6


class Fault(IntEnum):
    """Why a channel is left out. The names, in lower case, are those of `ChannelsChanged`."""

    OK = 0
    MISSING = 1
    FLAT = 2
    SATURATED = 3
    DUPLICATE = 4


@dataclass(eq=False)
class Block(
    Saved,
    tag="covariance.block",
    fields="start stop rows level faults holes flawless artefact synchrony loadings",
):
    """The filtered and standardised voltage from `start` to `stop`."""

    start: int
    stop: int
    rows: Array
    """[rows, channels] float32. Each column has unit length, or is zero if it has a fault."""
    level: Array
    """[channels]: the log of the variance that was scaled away; 0 with a fault."""
    faults: Array
    """[channels] of `Fault`."""
    holes: Array
    """[channels]: the number of missing values, even if too few for a fault."""
    flawless: bool
    """No faults and no holes, which spares most blocks a look at them."""
    artefact: list[int]
    """The first and the last row that an artefact took from all channels; empty if none did."""
    synchrony: float = 0.0
    """The share of the variance that was taken out with the population mean."""
    loadings: Array | None = None
    """[channels]: the size of what was taken out so, over that of what is left."""

    @property
    def is_usable(self) -> bool:
        """Whether enough channels are sound to make a pattern."""
        return self.flawless or int(np.count_nonzero(self.faults == Fault.OK)) >= FEWEST_CHANNELS

    def row_edges(self) -> Array:
        """[rows + 1]: the sample at which each row starts, and the last one's end."""
        step = (self.stop - self.start) // len(self.rows)
        return np.arange(self.start, self.stop + 1, step)


def is_simultaneous(samples: Array, suspect: slice) -> bool:
    """Whether most channels begin a large jump in one and the same of the `suspect` samples.

    An artefact does. In a burst at the start of an up state most cells fire too, but over some
    milliseconds.
    """
    with np.errstate(all="ignore"):
        jumps = np.nan_to_num(np.abs(np.diff(samples.astype(float), 2, axis=0)), posinf=0)
    peaks, usual = jumps[suspect].max(axis=0), np.median(jumps, axis=0)
    firsts = (jumps[suspect] > peaks / 4).argmax(axis=0)[peaks > 2 * LOUD * usual]
    return bool(np.bincount(firsts, minlength=1).max() > ARTEFACT_SHARE * np.count_nonzero(peaks))


@njit(cache=True, nogil=True)
def is_saturated(trace: Array) -> bool:
    highest, count = -np.inf, 0
    for value in trace:
        if value > highest:
            highest, count = value, 0
        count += value == highest
    return count >= _SATURATED_SHARE * len(trace)
