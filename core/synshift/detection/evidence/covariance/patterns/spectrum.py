"""Both ends of a pattern's spectrum, by Lanczos iteration.

An alarm waits for this, and a full eigendecomposition of 200 channels takes ten times as long.
"""

import math

import numpy as np
from numba import njit
from scipy.linalg import eigh_tridiagonal

from synshift.arrays import Array, Floats
from synshift.detection.evidence.covariance.patterns import pairs
from synshift.detection.evidence.covariance.vectorise import VECTORISE

# Enough for eight eigenvectors that stand clear of the bulk. Up to this size the result is exact.
_STEPS = 40
# With less than this share of a product left over, the basis spans all that can be reached.
_EXHAUSTED = 1e-4


def extremes(values: Array) -> tuple[Floats, Array]:
    """Ascending eigenvalues of packed pairs, and their eigenvectors as [values, channels].

    Those at either end are exact if they lie outside the bulk. The rest only sample it.
    """
    basis, diagonal, beside = _tridiagonalise(values, math.isqrt(2 * len(values)) + 1)
    strengths, mixtures = eigh_tridiagonal(diagonal, beside[:-1], check_finite=False)
    return strengths, mixtures.T.astype(np.float32) @ basis


@njit(cache=True, nogil=True, fastmath=VECTORISE, error_model="numpy")
def _tridiagonalise(values: Array, size: int) -> tuple[Array, Floats, Floats]:
    """An orthonormal basis [steps, channels], and the two diagonals of the matrix in it."""
    steps = min(_STEPS, size)
    basis, vector = np.zeros((steps, size), np.float32), np.zeros(size, np.float32)
    diagonal, beside = np.zeros(steps), np.zeros(steps)
    # Any start will do that no symmetry keeps from an eigenvector, and is zero on unused channels.
    pairs.row_products(values, values, vector)
    for i in range(size):
        vector[i] = math.sqrt(vector[i]) * math.sin(i * i + 1.0)
    length = math.sqrt(_dot(vector, vector))
    for step in range(steps):
        for i in range(size):
            basis[step, i] = vector[i] / length
        pairs.multiply(values, basis[step], vector)
        diagonal[step], whole = _dot(vector, basis[step]), math.sqrt(_dot(vector, vector))
        # Against all of the basis, and twice, or rounding would bring found eigenvectors back.
        for k in range(2 * step + 2):
            earlier = basis[step - k % (step + 1)]
            share = _dot(vector, earlier)
            for i in range(size):
                vector[i] -= share * earlier[i]
        length = beside[step] = math.sqrt(_dot(vector, vector))
        if length <= _EXHAUSTED * whole:
            return basis[: step + 1], diagonal[: step + 1], beside[: step + 1]
    return basis, diagonal, beside


@njit(inline="always")
def _dot(a: Array, b: Array) -> np.float32:
    total = np.float32(0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return total
