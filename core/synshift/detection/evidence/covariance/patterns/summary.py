"""What is kept of a stretch of blocks: sums, which add up over time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Self

import numpy as np

from synshift.arrays import Array, Bools, Floats
from synshift.checkpoint import Saved
from synshift.detection.evidence.covariance.patterns import pairs
from synshift.detection.evidence.covariance.preprocessing.block import Block

# A channel counts in a stretch if it was sound in this share of the blocks.
_SOUND_SHARE = 0.85


@dataclass(eq=False)
class Summary(
    Saved, tag="covariance.summary", fields="start stop blocks halves sound level_sum loading_sum"
):
    """Sums over the blocks between two samples."""

    start: int
    stop: int
    blocks: int
    halves: list[Array]
    """For each group, [2, pairs]: the summed correlations of the even blocks and of the odd.

    The halves see the same wiring with independent noise, so their difference measures the noise.
    """
    sound: Floats
    """[channels]: the number of blocks without a fault."""
    level_sum: Floats
    loading_sum: Floats

    @classmethod
    def empty(cls, channels: int) -> Self:
        halves = [np.zeros((2, pairs.pair_count(g)), np.float32) for g in pairs.groups(channels)]
        return cls(0, 0, 0, halves, *np.zeros((3, channels)))

    def __add__(self, later: "Summary") -> "Summary":
        return Summary(
            self.start if self.blocks else later.start,
            later.stop,
            self.blocks + later.blocks,
            [a + b for a, b in zip(self.halves, later.halves, strict=True)],
            self.sound + later.sound,
            self.level_sum + later.level_sum,
            self.loading_sum + later.loading_sum,
        )

    @property
    def usable(self) -> Bools:
        return self.sound > _SOUND_SHARE * self.blocks

    @property
    def level(self) -> Floats:
        """[channels]: the mean log variance."""
        return self.level_sum / np.maximum(self.sound, 1)

    def forget(self, channels: Bools) -> None:
        """Stop counting these channels as sound."""
        self.sound[channels] = 0
        self.level_sum[channels] = 0


class SummaryBuilder(
    Saved,
    tag="covariance.summary_builder",
    fields="_matrices _start _stop blocks _level_sum _loading_sum _unsound",
):
    """Builds a summary block by block, in square matrices that BLAS can add to in place."""

    def __init__(self, channels: int) -> None:
        sizes = [group.stop - group.start for group in pairs.groups(channels)]
        self._matrices = [np.zeros((2, size, size), np.float32) for size in sizes]
        self._clear(channels)

    def _clear(self, channels: int) -> None:
        """The matrices are reused: the first block of each half overwrites it."""
        self._unsound, self._level_sum, self._loading_sum = np.zeros((3, channels))
        self._start = self._stop = self.blocks = 0

    def add(self, block: Block) -> None:
        for group, halves in zip(pairs.groups(len(block.level)), self._matrices, strict=True):
            pairs.add_gram(halves[self.blocks % 2], block.rows[:, group], float(self.blocks > 1))
        if not block.flawless:
            self._unsound += block.faults != 0
        self._level_sum += block.level
        if block.loadings is not None:
            self._loading_sum += block.loadings
        self._start = self._start if self.blocks else block.start
        self._stop = block.stop
        self.blocks += 1

    def overlap(self, values: list[Array]) -> float:
        """The inner product with a pattern's values of the half that took the latest block."""
        half = (self.blocks - 1) % 2
        return sum([pairs.overlap(m[half], v) for m, v in zip(self._matrices, values, strict=True)])

    def summary(self) -> Summary:
        sizes = map(pairs.pair_count, pairs.groups(len(self._unsound)))
        packed = [np.empty((2, size), np.float32) for size in sizes]
        for matrices, halves in zip(self._matrices, packed, strict=True):
            pairs.pack(matrices[0], halves[0])
            pairs.pack(matrices[1], halves[1])
            halves[self.blocks :] = 0
        sound = self.blocks - self._unsound
        sums = self._level_sum.copy(), self._loading_sum.copy()
        return Summary(self._start, self._stop, self.blocks, packed, sound, *sums)

    def finish(self) -> Summary:
        """The summary. The builder then starts afresh."""
        summary = self.summary()
        self._clear(len(summary.sound))
        return summary

    def forget(self, channels: Bools) -> None:
        self._unsound[channels], self._level_sum[channels] = self.blocks, 0


def total(summaries: Sequence[Summary]) -> Summary:
    return reduce(add, summaries)


def summarise(blocks: Sequence[Block]) -> Summary:
    builder = SummaryBuilder(len(blocks[0].level))
    for block in blocks:
        builder.add(block)
    return builder.summary()
