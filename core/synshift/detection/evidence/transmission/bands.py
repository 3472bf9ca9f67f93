"""Kernels that weigh a band of a pair's correlogram against its baseline."""

import math

import numpy as np
from numba import njit

from synshift.arrays import Array, Floats, Ints
from synshift.detection.evidence.transmission.baseline import (
    FIRST_FLANK_BIN,
    LEAST_ERROR,
    flank_height,
)
from synshift.detection.evidence.transmission.counts import BIN_EDGES, BINS, GROUP
from synshift.detection.statistics.links.pattern import SCREENING_SCORE

# The first bin and the last of each band of lags in which a link is looked for.
_BANDS = np.array(
    [
        *[(0, 0), (1, 1), (2, 2), (3, 3), (4, 4), (5, 5), (7, 7), (8, 8)],
        *[(3, 4), (4, 5), (5, 6), (3, 5), (4, 6), (3, 7), (4, 8), (4, 9)],
    ]
)
SHARES = (
    np.diff(BIN_EDGES) * (_BANDS[:, :1] <= np.arange(BINS)) * (np.arange(BINS) <= _BANDS[:, 1:])
)
SHARES = SHARES / SHARES.sum(axis=1, keepdims=True)
"""[band, bin]: the fraction of each band's width that lies in each bin."""
FAST = 2
"""The bands up to this one lie under 0.5 ms, which is faster than a real synapse."""
_FIRST_WIDE = 13
# A wide band leaves no flank on its own side, and so cannot tell a link from one unit leading the
# other in a burst. It is used only where the predicted height is worth this many counts, and
# the baseline is this good.
_ALIKE_COUNTS, _WIDE_ERROR = 25.0, 0.1
# The bin from which a unit's spikes lie far enough apart to carry a link's peak into the flanks.
_FIRST_BURST_BIN = 5
# An excess at the opposite lags is synchrony, as far as it lies beyond this many standard
# deviations.
_MIRROR_NOISE = 1.0
# Fewer expected coincidences than this say little of how pairs differ, or how counts scatter.
_FEW_COUNTS = 20.0


@njit(cache=True, nogil=True)
def _load(earlier: Array, later: Array, profiles: Floats, a: int, b: int, totals: Floats) -> None:
    """Running totals [counts or baseline, side, bin + 1] of one pair. On side 0, b follows a."""
    for k in range(BINS):
        after = np.uint32(later[b, a % GROUP, k] - earlier[b, a % GROUP, k])
        before = np.uint32(later[a, b % GROUP, k] - earlier[a, b % GROUP, k])
        totals[0, 0, k + 1] = totals[0, 0, k] + after
        totals[0, 1, k + 1] = totals[0, 1, k] + before
        totals[1, 0, k + 1] = totals[1, 0, k] + profiles[a, 0, k] * profiles[b, 1, k]
        totals[1, 1, k + 1] = totals[1, 1, k] + profiles[a, 1, k] * profiles[b, 0, k]


@njit(cache=True, nogil=True)
def _split(totals: Floats, kind: int, side: int, band: int) -> tuple[float, float, float]:
    """What lies in the band, at the opposite lags, and in the flanks outside the band."""
    first, stop, flank = _BANDS[band, 0], _BANDS[band, 1] + 1, FIRST_FLANK_BIN
    flanks = totals[kind, 0, BINS] + totals[kind, 1, BINS] - totals[kind, 0, flank]
    flanks -= totals[kind, 1, flank]
    flanks -= totals[kind, side, max(stop, flank)] - totals[kind, side, max(first, flank)]
    mirror = totals[kind, 1 - side, stop] - totals[kind, 1 - side, first]
    return totals[kind, side, stop] - totals[kind, side, first], mirror, flanks


@njit(cache=True, nogil=True, error_model="numpy")
def _score(count: float, baseline: float, behind: float, error: float) -> float:
    """The signed root of the binomial deviance of a count from a baseline with `behind` counts."""
    odds, total = baseline / behind, count + behind
    deviance = behind * math.log(behind * (1 + odds) / total)
    if count:
        deviance += count * math.log(count * (1 + odds) / (total * odds))
    inflation = 1 + error**2 * baseline / (1 + odds)
    return math.copysign(math.sqrt(max(2 * deviance, 0.0) / inflation), count - baseline)


@njit(cache=True, nogil=True, error_model="numpy")
def flank_prior(earlier: Array, later: Array, profiles: Floats, stride: int) -> float:
    """What the predicted height of a pair's flanks is worth in counts, from every `stride`-th."""
    totals, excess, weights = np.zeros((2, 2, BINS + 1)), 1.0, 1.0
    for a in range(len(later)):
        for b in range(a - a % GROUP + a % stride, a, stride):
            _load(earlier, later, profiles, a, b, totals)
            counted, predicted = _split(totals, 0, 0, 0)[2], _split(totals, 1, 0, 0)[2]
            excess += ((counted - predicted) ** 2 - predicted) / (predicted + _FEW_COUNTS) ** 2
            weights += (predicted / (predicted + _FEW_COUNTS)) ** 2
    return 1 / max(excess / weights, LEAST_ERROR**2) + 0.5


@njit(cache=True, nogil=True, error_model="numpy")
def scan(
    earlier: Array,
    later: Array,
    profiles: Floats,
    error: float,
    prior_counts: float,
    found: Floats,
    null: Floats,
) -> Ints:
    """Each pair's best band under 0.5 ms and its best of the others, if they stand out.

    Fills rows of `found` with pre, post, band, score, excess, the flanks' height, its ratio to the
    prediction, the part of it that the pre-synaptic unit's own bursts would bring with a
    transmission of 1, and the synchrony that was taken off.
    Fills `null` with the scores of one band, in pairs with enough counts.
    Returns the number of rows, of scores, and of pairs with any coincidences to speak of.
    """
    totals, tally = np.zeros((2, 2, BINS + 1)), np.zeros(3, np.int64)
    usable_bands = (
        len(_BANDS) if prior_counts > _ALIKE_COUNTS and error < _WIDE_ERROR else _FIRST_WIDE
    )
    for a in range(len(later)):
        for b in range(a - a % GROUP, a):
            _load(earlier, later, profiles, a, b, totals)
            if totals[0, 0, BINS] + totals[0, 1, BINS] < 3:
                continue
            tally[2] += 1
            flanks, predicted = _split(totals, 0, 0, 0)[2], _split(totals, 1, 0, 0)[2]
            gain = flank_height(flanks, predicted, prior_counts) / predicted
            count, _, _ = _split(totals, 0, b % 2, _FIRST_WIDE - 2)
            baseline = gain * _split(totals, 1, b % 2, _FIRST_WIDE - 2)[0]
            if baseline > _FEW_COUNTS / 4 and tally[1] < len(null):
                null[tally[1]] = _score(count, baseline, flanks + prior_counts, error)
                tally[1] += 1
            for first, stop in (0, FAST + 1), (FAST + 1, usable_bands):
                best, row = -math.inf, found[tally[0]]
                for band in range(first, stop):
                    for side in range(2):
                        count, mirror, flanks = _split(totals, 0, side, band)
                        baseline, usual, predicted = _split(totals, 1, side, band)
                        excess = count - gain * baseline
                        if excess**2 < 0.7 * max(best, SCREENING_SCORE**2) * gain * baseline:
                            continue  # The cheap score is seldom that far under the exact one.
                        height, sign = (
                            flank_height(flanks, predicted, prior_counts),
                            np.sign(excess),
                        )
                        baseline, usual = baseline * height / predicted, usual * height / predicted
                        synchrony = sign * (mirror - usual) - _MIRROR_NOISE * math.sqrt(usual)
                        baseline *= 1 + sign * max(synchrony, 0) / usual
                        score = _score(count, baseline, flanks + prior_counts, error)
                        if sign * score < SCREENING_SCORE or (band <= FAST and score < 0):
                            continue
                        # A long trough on one side also looks like a long peak on the other. The
                        # reading that leaves the flanks nearer to their prediction is the likelier.
                        misfit = (flanks - predicted) ** 2 / (
                            predicted + predicted**2 / prior_counts
                        )
                        if score**2 - misfit > best:
                            best, row[side], row[1 - side], row[2] = score**2 - misfit, a, b, band
                            row[3], row[4] = score, count - baseline
                            row[5], row[6], row[8] = height, height / predicted, synchrony
                if best > -math.inf:
                    pre, row[7] = int(row[0]), 0.0
                    for k in range(_FIRST_BURST_BIN, BINS):
                        row[7] += 2 * np.uint32(
                            later[pre, pre % GROUP, k] - earlier[pre, pre % GROUP, k]
                        )
                    tally[0] += 1
    return tally


@njit(cache=True, nogil=True, error_model="numpy")
def responses(
    earlier: Array,
    later: Array,
    profiles: Floats,
    error: float,
    spikes: Ints,
    samples: int,
    pre: Ints,
    post: Ints,
    bands: Ints,
    strength: Floats,
    background: Floats,
) -> Floats:
    """The fields of `Responses`. `fit.find_links` says what `background` holds.

    A link may add a fixed number of spikes to its target, or multiply the target's rate, or act
    only while the two are active together. The least of the three predictions counts, so that a
    target that falls silent or fires elsewhere loses no link.
    """
    totals, table = np.zeros((2, 2, BINS + 1)), np.ones((5, len(pre)))
    for k in range(len(pre)):
        a, b = pre[k], post[k]
        if not (spikes[a] and spikes[b]):
            table[0, k] = table[1, k] = 0.0
            continue
        _load(earlier, later, profiles, a, b, totals)
        count, _, flanks = _split(totals, 0, 0, bands[k])
        baseline, _, predicted = _split(totals, 1, 0, bands[k])
        baseline *= flank_height(flanks, predicted * background[k, 0], background[k, 1]) / predicted
        by_rate = (
            spikes[a] * max(spikes[b] - max(count - baseline, 0), 1) / samples / background[k, 2]
        )
        by_flanks = (flanks + math.sqrt(flanks) + 1) / background[k, 3]
        table[0, k], table[1, k] = (
            count - baseline,
            strength[k] * min(spikes[a], by_rate, by_flanks),
        )
        table[2, k] = baseline + baseline**2 / (flanks + background[k, 1])
        table[3, k], table[4, k] = error * baseline, baseline
    return table
