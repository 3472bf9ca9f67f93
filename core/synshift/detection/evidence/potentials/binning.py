"""Average the voltage in short bins, and hold them until their spikes have come."""

from collections.abc import Iterator

import numpy as np
from numba import njit

from synshift.arrays import Array, Floats
from synshift.checkpoint import Saved
from synshift.detection.blocks import BlockCutter, as_kernel_input

# A synaptic current rises within about this time. Slower recordings are imaging, where noise hides
# the rise and the longer course of the potential counts.
_BIN_S, _IMAGING_BIN_S, _IMAGING_RATE_HZ = 0.001, 0.002, 2000.0
BLOCK_BINS = 20
# The offset is a running mean over this many bins, several membrane time constants.
_OFFSET_BINS = 64.0


class VoltageBins(Saved, tag="potentials.bins", fields="width _cutter _offsets _firsts _blocks"):
    """Bin k is the `width` samples from k * width, less each channel's slow offset."""

    def __init__(self, sample_rate_hz: float, channels: int) -> None:
        bin_s = _BIN_S if sample_rate_hz > _IMAGING_RATE_HZ else _IMAGING_BIN_S
        self.width = max(round(bin_s * sample_rate_hz), 1)
        self._cutter = BlockCutter(BLOCK_BINS * self.width, lead=0)
        self._offsets = np.full(channels, np.nan)
        self._firsts: list[int] = []
        self._blocks: list[Array] = []

    def add(self, start: int, voltage: Array) -> None:
        for first, samples in self._cutter.cut(start, voltage):
            self._firsts.append(first // self.width)
            self._blocks.append(_average(as_kernel_input(samples), self.width, self._offsets))

    def take(self, stop: int, most_bins: int) -> Iterator[tuple[int, Array]]:
        """Runs of [bins, channels] before sample `stop`, each with its first bin."""
        count = int(np.searchsorted(self._firsts, stop // self.width - BLOCK_BINS, "right"))
        firsts, blocks = self._firsts[:count], self._blocks[:count]
        del self._firsts[:count], self._blocks[:count]
        breaks = np.flatnonzero(np.diff(firsts) != BLOCK_BINS) + 1
        for run in np.split(np.arange(count), breaks) if count else ():
            for part in np.array_split(run, -(-len(run) * BLOCK_BINS // most_bins)):
                yield firsts[part[0]], np.vstack(blocks[part[0] : part[-1] + 1])


@njit(cache=True, nogil=True)
def _average(samples: Array, width: int, offsets: Floats) -> Array:
    bins = np.empty((len(samples) // width, len(offsets)), np.float32)
    total = np.empty(len(offsets))
    for row in range(len(bins)):
        for c in range(len(total)):
            total[c] = 0.0
        for sample in range(row * width, (row + 1) * width):
            for c in range(len(total)):
                total[c] += samples[sample, c]
        for c in range(len(total)):
            mean = total[c] / width
            offset = offsets[c] if abs(offsets[c]) < 1e30 else mean
            bins[row, c] = mean - offset
            offsets[c] = offset + (mean - offset) / _OFFSET_BINS
    return bins
