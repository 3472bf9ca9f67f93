"""The shared-input pattern of a stretch.

Two neurons' filtered voltages correlate by as much input as they share. The pattern is their
correlation matrix less its diagonal, less the modes (signals that reach the whole population), and
less the pairs in which one channel picks up the other.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numba import njit

from synshift.arrays import Array, Bools, Floats
from synshift.checkpoint import Saved
from synshift.detection.evidence.covariance.patterns import pairs
from synshift.detection.evidence.covariance.patterns.summary import Summary
from synshift.detection.evidence.covariance.vectorise import VECTORISE
from synshift.detection.needs import FEWEST_CHANNELS
from synshift.detection.statistics.comparison import TINY

# A pattern is beyond doubt once its energy is this many standard errors.
_CLEAR = 6.0
# Removing modes and leaving out pairs undo each other a little, so they take turns this often. Each
# turn leaves a third of the error at most, in a group of a dozen channels.
_TURNS = 4


@dataclass(eq=False)
class Exclusions(Saved, tag="covariance.exclusions", fields="modes crosstalk"):
    """What is left out of a pattern, since wiring did not make it."""

    modes: list[Array]
    """For each group, [modes, channels]: the modes besides the constant one."""
    crosstalk: list[Array]
    """For each group, the positions of some pairs."""

    @classmethod
    def none(cls, channels: int) -> Self:
        groups = pairs.groups(channels)
        modes = [np.zeros((0, group.stop - group.start), np.float32) for group in groups]
        return cls(modes, [np.zeros(0, np.int64) for _ in groups])


class Pattern(
    Saved, tag="covariance.pattern", fields="usable level rows values is_empty energy energy_error"
):
    """A summary's pattern over the `usable` channels, optionally with a gain on each."""

    def __init__(
        self, summary: Summary, usable: Bools, exclusions: Exclusions, gains: Floats | None = None
    ) -> None:
        self.usable = usable
        self.level = summary.level
        self.rows = np.zeros((3, len(usable)), np.float32)
        """For each row: its sum of squares, the part of that which is noise, its free values."""
        weights = (usable if gains is None else usable * gains).astype(np.float32)
        groups = zip(
            pairs.groups(len(usable)),
            summary.halves,
            exclusions.modes,
            exclusions.crosstalk,
            strict=True,
        )
        self.values = [
            _extract(
                halves, summary.blocks, usable[g], weights[g], modes, crosstalk, self.rows, g.start
            )
            for g, halves, modes, crosstalk in groups
        ]
        """For each group, [pairs]."""
        squares, noise, degrees = (self.rows.sum(axis=1) / 2).tolist()
        self.is_empty = degrees == 0
        self.energy = squares - noise
        """The sum of squares over all pairs, free of noise."""
        self.energy_error = 2 * noise / math.sqrt(degrees + TINY) + TINY
        """The standard error of `energy` if there were no pattern at all."""

    def products(self, other: "Pattern") -> Array:
        """[channels]: the inner product of each row with the other pattern's."""
        out = np.empty(len(self.usable), np.float32)
        for group, a, b in zip(pairs.groups(len(out)), self.values, other.values, strict=True):
            pairs.row_products(a, b, out[group])
        return out

    @property
    def squares(self) -> float:
        """The sum of squares over all pairs, noise included."""
        return float(self.rows[0].sum()) / 2

    @property
    def noise_of_a_pair(self) -> float:
        """The variance of one value."""
        return float(self.rows[1].sum()) / (float(self.rows[2].sum()) + TINY) + TINY

    @property
    def is_clear(self) -> bool:
        return self.energy > _CLEAR * self.energy_error


@njit(cache=True, nogil=True, fastmath=VECTORISE, error_model="numpy")
def _extract(
    halves: Array,
    blocks: int,
    usable: Bools,
    weights: Array,
    modes: Array,
    crosstalk: Array,
    rows: Array,
    first: int,
) -> Array:
    """One group's pattern. Fills its part of `rows`, which starts at channel `first`."""
    size, count, weighted = len(usable), 0, False
    for i in range(size):
        count += usable[i]
        weighted |= weights[i] != 1
    if count < FEWEST_CHANNELS + 2 * len(modes):
        return np.zeros(halves.shape[1], np.float32)
    mean, error = np.empty(halves.shape[1], np.float32), np.empty(halves.shape[1], np.float32)
    scale = np.float32(1 / blocks)
    for k in range(len(mean)):
        mean[k], error[k] = (
            (halves[0, k] + halves[1, k]) * scale,
            (halves[0, k] - halves[1, k]) * scale,
        )
    constant = np.ones(size, np.float32)
    # The constant goes first and again last: without the diagonal, modes are not quite orthogonal.
    passes = len(modes) + 2 if len(modes) else 1
    for k in range(2):
        values = error if k else mean
        if weighted:
            pairs.weigh(values, weights)
        for _ in range(_TURNS if len(crosstalk) else 1):
            for m in range(passes):
                mode = modes[m - 1] if 0 < m <= len(modes) else constant
                pairs.remove_mode(values, mode, usable)
            for pair in crosstalk:
                values[pair] = 0
        pairs.row_products(values, values, rows[k][first : first + size])
    for i in range(size):
        rows[2, first + i] = usable[i] * (count - 3 - 2 * len(modes))
    return mean
