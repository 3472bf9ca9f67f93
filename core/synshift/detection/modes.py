"""Find signals that reach many channels at once: hum, a rhythm, a stimulus, a new reference.

Each adds one outlying eigenvalue to a pattern. Shared synaptic input comes from hundreds of
neurons, and so spreads over the whole spectrum.
"""

import math

import numpy as np

from synshift.arrays import Array
from synshift.detection import pairs
from synshift.detection.pattern import Modes

# Each mode costs two values of every row, so small groups can spare few.
_CHANNELS_PER_MODE = 10
_MOST_MODES = 8
# A vector is local if a twentieth of the channels holds this share of it. A random one has 0.28.
_LOCAL_SHARE = 0.45
_SQUARINGS = 4


def no_modes(channels: int) -> Modes:
    return [np.zeros((0, g.stop - g.start), np.float32) for g in pairs.groups(channels)]


def with_modes_of(values: list[Array], modes: Modes, beyond_edge: float) -> Modes:
    """`modes` and the eigenvectors of `values` that lie `beyond_edge` times as far as the bulk."""
    return [
        np.vstack([known, _outliers(pairs.unpack(group), len(known), beyond_edge)])
        for group, known in zip(values, modes, strict=True)
    ]


def _outliers(matrix: Array, known: int, beyond_edge: float) -> Array:
    count = int(np.count_nonzero(matrix.any(axis=0)))
    room = min(count // _CHANNELS_PER_MODE - known, _MOST_MODES)
    if room <= 0 or _largest_at_most(matrix) < beyond_edge * 2 / math.sqrt(count):
        return matrix[:0]
    strengths, vectors = np.linalg.eigh(matrix)
    order = np.argsort(-np.abs(strengths))
    # The bulk of a random symmetric matrix ends at twice its root mean square eigenvalue. A mode
    # also counts if a weaker one does, since modes of one size inflate each other's bulk.
    bulk = np.cumsum(strengths[order[::-1]] ** 2)[::-1]
    edges = 2 * np.sqrt(bulk[1 : room + 1] / (count - 1 - np.arange(room)))
    outlying = np.flatnonzero(np.abs(strengths[order[:room]]) > beyond_edge * edges)
    chosen = order[: outlying[-1] + 1] if len(outlying) else order[:0]
    return vectors.T[[k for k in chosen if not _is_new_input(vectors[:, k], k, strengths)]]


def _largest_at_most(matrix: Array) -> float:
    """A close bound on the largest eigenvalue over the matrix's norm, for a fifth of the time."""
    power, bound = matrix / np.linalg.norm(matrix), 1.0
    for step in range(1, _SQUARINGS + 1):
        power = power @ power.T
        norm = np.linalg.norm(power)
        power /= norm
        bound *= float(norm) ** (0.5**step)
    return bound


def _is_new_input(vector: Array, k: int, strengths: Array) -> bool:
    """New inputs to a few neurons also give outliers, but local ones, in pairs of opposite sign."""
    mass = np.sort(vector**2)
    local = mass[-max(len(mass) // 20, 1) :].sum() > _LOCAL_SHARE
    opposite = strengths[0] if strengths[k] > 0 else strengths[-1]
    return bool(local and abs(opposite) > abs(strengths[k]) / 2)
