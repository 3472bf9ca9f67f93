"""Find signals that reach many channels at once: hum, a rhythm, a stimulus, a new reference.

Each adds one outlying eigenvalue to a pattern. Shared synaptic input comes from hundreds of
neurons, and so spreads over the whole spectrum, which follows Wigner's semicircle law.
"""

import numpy as np

from synshift.arrays import Array, Bools
from synshift.detection.evidence.covariance.patterns import pairs
from synshift.detection.evidence.covariance.patterns.pattern import Exclusions, Pattern
from synshift.detection.evidence.covariance.patterns.spectrum import extremes
from synshift.detection.evidence.covariance.patterns.summary import Summary
from synshift.detection.needs import FEWEST_CHANNELS

# Each mode costs two values of every row, so small groups can spare few.
_CHANNELS_PER_MODE = 10
_MOST_MODES = 8
# A vector is local if a twentieth of the channels holds this share of it. A random one has 0.28.
_LOCAL_SHARE = 0.45
# The share of a sum of squares that float32 cannot tell from nothing.
_ROUNDING = 1e-6


def with_population_mode(summary: Summary, pattern: Pattern, none: Exclusions) -> Exclusions:
    """Exclude the channels' loadings on the population mean, if they make most of the `pattern`.

    The mean of a few cells holds each one's own noise. Where they follow a common signal unequally,
    regression on the mean therefore leaves correlations, and in a small group no eigenvalue can
    stand out enough to show them. Returns `none` itself otherwise.
    """
    if not (summary.loading_sum.any() and pattern.is_clear):
        return none
    loadings = (summary.loading_sum / summary.blocks).astype(np.float32)
    # Modes are removed one after the other, so this must be at right angles to the constant one.
    loadings -= loadings[pattern.usable].mean()
    found = Exclusions([loadings[None, g] for g in pairs.groups(len(loadings))], none.crosstalk)
    rest = Pattern(summary, pattern.usable, found)
    return found if rest.energy < pattern.energy / 2 and not rest.is_empty else none


def with_modes_of(values: list[Array], known: Exclusions, beyond_edge: float) -> Exclusions:
    """Also exclude the eigenvectors of `values` that lie `beyond_edge` times as far as the bulk.

    Returns `known` itself if there are none.
    """
    found = [_outliers(v, modes, beyond_edge) for v, modes in zip(values, known.modes, strict=True)]
    if not any(map(len, found)):
        return known
    return Exclusions(list(map(np.vstack, zip(known.modes, found, strict=True))), known.crosstalk)


def _outliers(values: Array, known: Array, beyond_edge: float) -> Array:
    squares = np.empty(known.shape[1], np.float32)
    pairs.row_products(values, values, squares)
    count = int(np.count_nonzero(squares))
    affordable = max(count // _CHANNELS_PER_MODE, int(count >= FEWEST_CHANNELS + 2))
    room = min(affordable - len(known), _MOST_MODES)
    if room <= 0:
        return known[:0]
    strengths, vectors = extremes(values)
    order = np.argsort(-np.abs(strengths))[:room]
    # The bulk of a random symmetric matrix ends at twice its root mean square eigenvalue.
    total = squares.sum(dtype=np.float64)
    if abs(strengths[order[0]]) < beyond_edge * 2 * np.sqrt(total / count):
        return known[:0]
    # A mode also counts if a weaker one does, since modes of one size inflate each other's bulk.
    bulk = np.maximum(total - np.cumsum(strengths[order] ** 2), _ROUNDING * total)
    edges = 2 * np.sqrt(bulk / (count - 1 - np.arange(len(order))))
    outlying = np.flatnonzero(np.abs(strengths[order]) > beyond_edge * edges)
    chosen = order[: outlying[-1] + 1] if len(outlying) else order[:0]
    return vectors[chosen[~_are_new_inputs(vectors[chosen], strengths[chosen], strengths)]]


def _are_new_inputs(vectors: Array, strengths: Array, spectrum: Array) -> Bools:
    """New inputs to a few neurons also give outliers, but local ones, in pairs of opposite sign."""
    heaviest = np.sort(vectors**2)[:, -max(vectors.shape[1] // 20, 1) :]
    opposite = np.where(strengths > 0, spectrum[0], spectrum[-1])
    return (heaviest.sum(axis=1) > _LOCAL_SHARE) & (np.abs(opposite) > np.abs(strengths) / 2)
