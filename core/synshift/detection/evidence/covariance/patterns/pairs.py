"""Kernels on symmetric matrices with no diagonal, stored as one float32 value a channel pair.

Pair (i, j), j < i, is at i * (i - 1) / 2 + j. Half the size of the matrix means half the memory
traffic, and checkpoints half as large.
"""

import math
from functools import cache
from itertools import pairwise

import numpy as np
from numba import njit
from scipy.linalg.blas import ssyrk

from synshift.arrays import Array
from synshift.detection.evidence.covariance.vectorise import VECTORISE

# Only channels of one group are paired, so that time and memory grow in proportion to the
# channels. A group of this size already shows a full rewiring within a block.
_LARGEST_GROUP = 256


@cache
def groups(channels: int) -> list[slice]:
    """Runs of neighbouring channels, of nearly equal length."""
    count = -(-channels // _LARGEST_GROUP)
    return [slice(*edges) for edges in pairwise(k * channels // count for k in range(count + 1))]


def pair_count(group: slice) -> int:
    return math.comb(group.stop - group.start, 2)


def add_gram(matrix: Array, rows: Array, kept: float) -> None:
    """Add rows.T @ rows to `kept` times the lower triangle of `matrix`."""
    ssyrk(1.0, rows.T, kept, matrix.T, 0, 0, 1)  # By position, which is quicker: overwrite it.


def unpack(pairs: Array) -> Array:
    """The symmetric matrix."""
    size = math.isqrt(2 * len(pairs)) + 1
    matrix = np.zeros((size, size), np.float32)
    matrix[np.tri(size, k=-1, dtype=bool)] = pairs
    return matrix + matrix.T


@njit(cache=True, nogil=True)
def pack(matrix: Array, pairs: Array) -> None:
    """Copy the lower triangle of `matrix` to `pairs`."""
    for i in range(1, len(matrix)):
        target, row = pairs[i * (i - 1) // 2 :], matrix[i]
        for j in range(i):
            target[j] = row[j]


@njit(cache=True, nogil=True, fastmath=VECTORISE)
def overlap(matrix: Array, pairs: Array) -> float:
    """The inner product of the lower triangle of `matrix` with `pairs`."""
    total = 0.0
    for i in range(1, len(matrix)):
        other, row, part = pairs[i * (i - 1) // 2 :], matrix[i], np.float32(0)
        for j in range(i):
            part += row[j] * other[j]
        total += float(part)
    return total


@njit(cache=True, nogil=True, fastmath=VECTORISE, inline="always")
def row_products(a: Array, b: Array, out: Array) -> None:
    """Set out[i] to the inner product of row i of `a` and row i of `b`."""
    for i in range(len(out)):
        left, right, total = a[i * (i - 1) // 2 :], b[i * (i - 1) // 2 :], np.float32(0)
        for j in range(i):
            product = left[j] * right[j]
            total += product
            out[j] += product
        out[i] = total


@njit(cache=True, nogil=True, fastmath=VECTORISE, inline="always")
def multiply(pairs: Array, vector: Array, out: Array) -> None:
    """Set `out` to the matrix times `vector`."""
    for i in range(len(out)):
        row, own, total = pairs[i * (i - 1) // 2 :], vector[i], np.float32(0)
        for j in range(i):
            total += row[j] * vector[j]
            out[j] += row[j] * own
        out[i] = total


@njit(cache=True, nogil=True, fastmath=VECTORISE, inline="always")
def weigh(pairs: Array, weights: Array) -> None:
    """Multiply pair (i, j) by weights[i] * weights[j]."""
    for i in range(1, len(weights)):
        row, weight = pairs[i * (i - 1) // 2 :], weights[i]
        for j in range(i):
            row[j] *= weight * weights[j]


@njit(cache=True, nogil=True, fastmath=VECTORISE, error_model="numpy", inline="always")
def remove_mode(pairs: Array, loadings: Array, kept: Array) -> None:
    """Subtract the least-squares fit of loadings[i] * a[j] + a[i] * loadings[j].

    That is all that one signal, spread over the channels by `loadings`, can add to their
    covariance. Only `kept` channels take part. Equal loadings remove the row and column means.
    """
    size, length = len(loadings), 1e-12
    mode, fit = np.empty(size, np.float32), np.zeros(size, np.float32)
    for i in range(size):
        length += kept[i] * loadings[i] ** 2
    for i in range(size):
        mode[i] = kept[i] * loadings[i] / math.sqrt(length)
    for i in range(1, size):
        row, own, total = pairs[i * (i - 1) // 2 :], mode[i], np.float32(0)
        for j in range(i):
            total += row[j] * mode[j]
            fit[j] += row[j] * own
        fit[i] = total
    # With the diagonal absent, the normal equations are a diagonal matrix plus mode @ mode.T:
    # Sherman-Morrison. The floor keeps them solvable for a mode that sits on one channel.
    inverse = np.empty(size, np.float32)
    along, gain = 0.0, 1.0
    for i in range(size):
        inverse[i] = kept[i] / max(1 - 2 * mode[i] ** 2, 0.25)
        along += mode[i] * inverse[i] * fit[i]
        gain += mode[i] * inverse[i] * mode[i]
    for i in range(size):
        fit[i] = inverse[i] * (fit[i] - mode[i] * along / gain)
    for i in range(1, size):
        row, own, own_fit = pairs[i * (i - 1) // 2 :], mode[i], fit[i]
        for j in range(i):
            row[j] -= own * fit[j] + own_fit * mode[j]
