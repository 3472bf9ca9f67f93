"""What is kept of a stretch of blocks: sums, which add up over time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from synshift.arrays import Array, Bools, Floats
from synshift.detection import pairs
from synshift.detection.conditioning import Block
from synshift.detection.snapshot import Saved

# A channel counts in a stretch if it was sound in this share of the blocks.
_SOUND_SHARE = 0.85


@dataclass(eq=False)
class Summary(Saved):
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

    @classmethod
    def empty(cls, channels: int) -> Self:
        halves = [np.zeros((2, pairs.pair_count(g)), np.float32) for g in pairs.groups(channels)]
        return cls(0, 0, 0, halves, np.zeros(channels), np.zeros(channels))

    @classmethod
    def of(cls, blocks: Sequence[Block]) -> Self:
        summary = cls.empty(len(blocks[0].level))
        for block in blocks:
            summary.add(block, pairs.gram(block.rows))
        return summary

    def add(self, block: Block, correlations: list[Array]) -> None:
        """Take in the next block, with the `pairs.gram` of its rows."""
        if self.blocks == 0:
            self.start = block.start
        for halves, values in zip(self.halves, correlations, strict=True):
            halves[self.blocks % 2] += values
        self.sound += block.faults == 0
        self.level_sum += block.level
        self.stop = block.stop
        self.blocks += 1

    def __add__(self, later: "Summary") -> "Summary":
        return Summary(
            self.start if self.blocks else later.start,
            later.stop,
            self.blocks + later.blocks,
            [a + b for a, b in zip(self.halves, later.halves, strict=True)],
            self.sound + later.sound,
            self.level_sum + later.level_sum,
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


def middle(values: Floats) -> float:
    """The median, or its upper neighbour; 0 of nothing. A fifth of the cost of `np.median`."""
    return float(np.sort(values)[len(values) // 2]) if len(values) else 0.0
