"""Look through all pairs for a band that stands out: roughly first, and closely where one may."""

import math

import numpy as np
from numba import njit

from synshift.arrays import Array, Floats, Ints
from synshift.detection.evidence.transmission.bands import (
    BANDS,
    FAST,
    FIRST_WIDE,
    load_pair,
    score_of,
    split_at,
)
from synshift.detection.evidence.transmission.baseline import (
    FIRST_FLANK_BIN,
    LEAST_ERROR,
    flank_height,
)
from synshift.detection.evidence.transmission.counts import BINS, GROUP

PEAK = np.dtype(
    [
        ("pre", np.int64),
        ("post", np.int64),
        ("band", np.int64),
        ("score", float),
        ("excess", float),  # The coincidences over the baseline, or under it.
        ("flanks", float),  # Their height, in coincidences.
        ("gain", float),  # That height over its prediction.
        ("synchrony", float),  # The excess at the opposite lags, which was taken off.
    ]
)
"""A band that stands out, as a peak or a trough."""
ROUGHNESS = 0.7
"""A squared score that was worked out roughly is seldom under this fraction of the exact one."""
# A wide band leaves no flank on its own side, and so cannot tell a link from one unit leading the
# other in a burst. It is used only where the predicted height is worth this many counts, and
# the baseline is this good.
_ALIKE_COUNTS, _WIDE_ERROR = 25.0, 0.1
# Fewer expected coincidences than this say little of how pairs differ, or how counts scatter.
_FEW_COUNTS = 20.0
# The band from 0.5 to 3.5 ms stands for all in the null.
_NULL_BAND = FIRST_WIDE - 2


def usable_bands(prior_counts: float, error: float) -> int:
    return len(BANDS) if prior_counts > _ALIKE_COUNTS and error < _WIDE_ERROR else FIRST_WIDE


@njit(cache=True, nogil=True, error_model="numpy")
def sample_pairs(
    earlier: Array, later: Array, profiles: Floats, error: float, stride: int
) -> tuple[float, Floats]:
    """From every `stride`-th pair: what the predicted height of the flanks is worth in counts, and
    the scores of one band in the pairs that have enough counts."""
    totals, excess, weights, seen = np.zeros((2, 2, BINS + 1)), 1.0, 1.0, [(0.0, 0.0, 0.0, 0.0)][:0]
    for a in range(len(later)):
        for b in range(a - a % GROUP + a % stride, a, stride):
            load_pair(earlier, later, profiles, a, b, totals)
            count, _, flanks = split_at(totals, 0, len(seen) % 2, _NULL_BAND)
            baseline, _, predicted = split_at(totals, 1, len(seen) % 2, _NULL_BAND)
            excess += ((flanks - predicted) ** 2 - predicted) / (predicted + _FEW_COUNTS) ** 2
            weights += (predicted / (predicted + _FEW_COUNTS)) ** 2
            seen.append((count, baseline, flanks, predicted))
    prior_counts, scores = 1 / max(excess / weights, LEAST_ERROR**2) + 0.5, [0.0][:0]
    for count, baseline, flanks, predicted in seen:
        baseline *= flank_height(flanks, predicted, prior_counts) / predicted
        if baseline > _FEW_COUNTS / 4:
            scores.append(score_of(count, baseline, flanks + prior_counts, error))
    return prior_counts, np.array(scores)


@njit(cache=True, nogil=True, error_model="numpy")
def rough_squares(
    earlier: Array, later: Array, profiles: Floats, prior_counts: float, bands: int
) -> Array:
    """[unit, earlier unit in its group]: about the largest squared score among a pair's bands.

    It is 0 for a pair with no coincidences to speak of. A unit's partners are taken side by side,
    which fills the processor's vectors.
    """
    units, columns, _ = later.shape
    squares, gains = np.zeros((units, columns), np.float32), np.empty(columns, np.float32)
    counts = np.zeros((2, BINS + 1, columns), np.float32)
    baselines, by_unit = np.zeros_like(counts), np.empty((2, BINS, units), np.float32)
    for unit, side, k in np.ndindex(profiles.shape):
        by_unit[side, k, unit] = profiles[unit, side, k]
    for a in range(units):
        start, partners, best = a - a % GROUP, a % GROUP, squares[a]
        for b in range(partners):
            after = before = np.float32(0)
            for k in range(BINS):
                after += np.uint32(later[start + b, partners, k] - earlier[start + b, partners, k])
                before += np.uint32(later[a, b, k] - earlier[a, b, k])
                counts[0, k + 1, b], counts[1, k + 1, b] = after, before
        for side, k in np.ndindex(2, BINS):
            own, others = by_unit[side, k, a], by_unit[1 - side, k, start:]
            below, total = baselines[side, k], baselines[side, k + 1]
            for b in range(partners):
                total[b] = below[b] + own * others[b]
        for b in range(partners):
            predicted = _flanks(baselines, b)
            gains[b] = flank_height(_flanks(counts, b), predicted, prior_counts) / predicted
        for side, band in np.ndindex(2, bands):
            first, stop = BANDS[band, 0], BANDS[band, 1] + 1
            low, high = counts[side, first], counts[side, stop]
            lower, higher = baselines[side, first], baselines[side, stop]
            for b in range(partners):
                baseline = gains[b] * (higher[b] - lower[b])
                square = _rough_square(high[b] - low[b] - baseline, baseline)
                best[b] = square if square > best[b] else best[b]
        for b in range(partners):
            best[b] = best[b] if counts[0, BINS, b] + counts[1, BINS, b] >= 3 else 0
    return squares


@njit(inline="always")
def _flanks(totals: Array, b: int) -> float:
    whole = totals[0, BINS, b] + totals[1, BINS, b]
    return float(whole - totals[0, FIRST_FLANK_BIN, b] - totals[1, FIRST_FLANK_BIN, b])


@njit(inline="always")
def _rough_square(excess: np.float32, baseline: np.float32) -> np.float32:
    """Poisson's deviance without its logarithm. Unlike Pearson's, it holds for a few counts too."""
    return excess * excess / (baseline + excess * np.float32(0.2 if excess > 0 else 0.45))


@njit(cache=True, nogil=True, error_model="numpy")
def look_closely(
    earlier: Array,
    later: Array,
    profiles: Floats,
    error: float,
    prior_counts: float,
    bands: int,
    pairs: Ints,
    least_score: float,
) -> Array:
    """Of these pairs, each one's best band under 0.5 ms and its best of the others, as `PEAK`."""
    totals, peaks, count = np.zeros((2, 2, BINS + 1)), np.empty(2 * len(pairs) + 1, PEAK), 0
    for a, column in pairs:
        b = a - a % GROUP + column
        load_pair(earlier, later, profiles, a, b, totals)
        flanks, predicted = split_at(totals, 0, 0, 0)[2], split_at(totals, 1, 0, 0)[2]
        gain = flank_height(flanks, predicted, prior_counts) / predicted
        for first, stop in (0, FAST + 1), (FAST + 1, bands):
            best, peak = -math.inf, peaks[count]
            for band in range(first, stop):
                for side in range(2):
                    counted, mirror, flanks = split_at(totals, 0, side, band)
                    baseline, usual, predicted = split_at(totals, 1, side, band)
                    excess = counted - gain * baseline
                    rough = _rough_square(np.float32(excess), np.float32(gain * baseline))
                    if rough < ROUGHNESS * max(best, least_score**2):
                        continue
                    height, sign = flank_height(flanks, predicted, prior_counts), np.sign(excess)
                    baseline, usual = baseline * height / predicted, usual * height / predicted
                    # An excess at the opposite lags is synchrony, as far as it is beyond noise.
                    synchrony = sign * (mirror - usual) - math.sqrt(usual)
                    baseline *= 1 + sign * max(synchrony, 0) / usual
                    score = score_of(counted, baseline, flanks + prior_counts, error)
                    if sign * score < least_score or (band <= FAST and score < 0):
                        continue
                    # A long trough on one side also looks like a long peak on the other. The
                    # reading that leaves the flanks nearer to their prediction is the likelier.
                    misfit = (flanks - predicted) ** 2 / (predicted + predicted**2 / prior_counts)
                    if score**2 - misfit > best:
                        best = score**2 - misfit
                        peak["pre"], peak["post"] = (b, a) if side else (a, b)
                        peak["band"], peak["score"] = band, score
                        peak["excess"], peak["synchrony"] = counted - baseline, synchrony
                        peak["flanks"], peak["gain"] = height, height / predicted
            count += best > -math.inf
    return peaks[:count]
