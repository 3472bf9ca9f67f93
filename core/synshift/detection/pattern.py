"""The shared-input pattern of a stretch.

Two neurons' second differences correlate by as much input as they share. The pattern is their
correlation matrix less its diagonal and less the modes, signals that reach the whole population.
"""

import math

import numpy as np
from numba import njit

from synshift.arrays import Array, Bools, Floats
from synshift.detection import pairs
from synshift.detection.snapshot import Saved
from synshift.detection.summary import Summary

# Removing the row means leaves fewer channels than this with next to no free pairs.
FEWEST_CHANNELS = 6
# A pattern is beyond doubt once its energy is this many standard errors.
_CLEAR = 6.0
TINY = 1e-12

Modes = list[Array]
"""For each group, [modes, channels]: the modes besides the constant one."""


class Pattern(Saved):
    """A summary's pattern over the `usable` channels, optionally with a gain on each."""

    def __init__(
        self, summary: Summary, usable: Bools, modes: Modes, gains: Floats | None = None
    ) -> None:
        self.usable = usable
        self.level = summary.level
        self.values: list[Array] = []
        """For each group, [pairs]."""
        self.rows = np.zeros((3, len(usable)), np.float32)
        """For each row: its sum of squares, the part of that which is noise, its free values."""
        row_squares, row_noise, row_degrees = self.rows
        kept = usable.astype(np.float32)
        weights = (kept if gains is None else kept * gains).astype(np.float32)
        weights /= math.sqrt(summary.blocks)
        for group, halves, extra in zip(
            pairs.groups(len(kept)), summary.halves, modes, strict=True
        ):
            count = np.count_nonzero(usable[group])
            if count < FEWEST_CHANNELS + 2 * len(extra):
                self.values.append(np.zeros_like(halves[0]))
                continue
            mean, error = halves[0] + halves[1], halves[0] - halves[1]
            for values, squares in ((mean, row_squares), (error, row_noise)):
                _clean(values, weights[group], kept[group], extra)
                pairs.row_products(values, values, squares[group])
            self.values.append(mean)
            row_degrees[group] = kept[group] * (count - 3 - 2 * len(extra))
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
    def is_clear(self) -> bool:
        return self.energy > _CLEAR * self.energy_error


@njit(cache=True, nogil=True)
def _clean(values: Array, weights: Array, kept: Array, modes: Array) -> None:
    pairs.weigh(values, weights)
    constant = kept / np.float32(math.sqrt(kept.sum()))
    pairs.remove_mode(values, constant, kept)
    for mode in modes:
        part = mode * kept
        pairs.remove_mode(values, part / np.float32(math.sqrt((part * part).sum() + TINY)), kept)
    if len(modes):
        pairs.remove_mode(values, constant, kept)
