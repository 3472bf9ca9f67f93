"""Kernels that weigh a band of a pair's correlogram against its baseline."""

import math
from dataclasses import replace

import numpy as np
from numba import njit

from synshift.arrays import Array, Floats, Ints
from synshift.detection.evidence.transmission.baseline import (
    FIRST_FLANK_BIN,
    flank_height,
)
from synshift.detection.evidence.transmission.counts import BIN_EDGES, BINS, GROUP, LAG_STEP_S
from synshift.detection.statistics.links.likelihood import trusted_spikes
from synshift.detection.statistics.links.pattern import LinkPattern

# The first bin and the last of each band of lags in which a link is looked for.
BANDS = np.array(
    [
        *[(0, 0), (1, 1), (2, 2), (3, 3), (4, 4), (5, 5), (7, 7), (8, 8)],
        *[(3, 4), (4, 5), (5, 6), (3, 5), (4, 6), (3, 7), (4, 8), (4, 9)],
    ]
)
SHARES = np.diff(BIN_EDGES) * (BANDS[:, :1] <= np.arange(BINS)) * (np.arange(BINS) <= BANDS[:, 1:])
WIDTHS_S = SHARES.sum(axis=1) * LAG_STEP_S
SHARES = SHARES / SHARES.sum(axis=1, keepdims=True)
"""[band, bin]: the fraction of each band's width that lies in each bin."""
FAST = 2
"""The bands up to this one lie under 0.5 ms, which is faster than a real synapse."""
FIRST_WIDE = 13
# The columns of a link's background: its flanks over their prediction, and how many counts that
# is worth; without the link's own part, the post-synaptic rate and the flanks' height for each
# pre-synaptic spike; the factor by which bunches and regular beats raise the variance; and
# the pre-synaptic rate.
_GAIN, _GAIN_COUNTS, _POST_RATE, _FLANKS_PER_SPIKE, _BUNCHING, _PRE_RATE = range(6)


@njit(cache=True, nogil=True)
def load_pair(
    earlier: Array, later: Array, profiles: Floats, a: int, b: int, totals: Floats
) -> None:
    """Running totals [counts or baseline, side, bin + 1] of one pair. On side 0, b follows a."""
    for k in range(BINS):
        after = np.uint32(later[b, a % GROUP, k] - earlier[b, a % GROUP, k])
        before = np.uint32(later[a, b % GROUP, k] - earlier[a, b % GROUP, k])
        totals[0, 0, k + 1] = totals[0, 0, k] + after
        totals[0, 1, k + 1] = totals[0, 1, k] + before
        totals[1, 0, k + 1] = totals[1, 0, k] + profiles[a, 0, k] * profiles[b, 1, k]
        totals[1, 1, k + 1] = totals[1, 1, k] + profiles[a, 1, k] * profiles[b, 0, k]


@njit(cache=True, nogil=True)
def split_at(totals: Floats, kind: int, side: int, band: int) -> tuple[float, float, float]:
    """What lies in the band, at the opposite lags, and in the flanks outside the band."""
    first, stop, flank = BANDS[band, 0], BANDS[band, 1] + 1, FIRST_FLANK_BIN
    flanks = totals[kind, 0, BINS] + totals[kind, 1, BINS] - totals[kind, 0, flank]
    flanks -= totals[kind, 1, flank]
    flanks -= totals[kind, side, max(stop, flank)] - totals[kind, side, max(first, flank)]
    mirror = totals[kind, 1 - side, stop] - totals[kind, 1 - side, first]
    return totals[kind, side, stop] - totals[kind, side, first], mirror, flanks


@njit(cache=True, nogil=True, error_model="numpy")
def score_of(count: float, baseline: float, behind: float, error: float) -> float:
    """The signed root of the binomial deviance of a count from a baseline with `behind` counts."""
    odds, total = baseline / behind, count + behind
    deviance = behind * math.log(behind * (1 + odds) / total)
    if count:
        deviance += count * math.log(count * (1 + odds) / (total * odds))
    inflation = 1 + error**2 * baseline / (1 + odds)
    return math.copysign(math.sqrt(max(2 * deviance, 0.0) / inflation), count - baseline)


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
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The fields of `Responses`.

    A link may add a fixed number of spikes to its target, or multiply the target's rate, or act
    only while the two are active together. The least of the three predictions counts, so that a
    target that falls silent or fires elsewhere loses no link.
    """
    totals = np.zeros((2, 2, BINS + 1))
    observed, expected = np.zeros(len(pre)), np.zeros(len(pre))
    variance, baselines = np.ones(len(pre)), np.ones(len(pre))
    for k in range(len(pre)):
        a, b, known = pre[k], post[k], background[k]
        if not (spikes[a] and spikes[b]):
            continue
        load_pair(earlier, later, profiles, a, b, totals)
        count, _, flanks = split_at(totals, 0, 0, bands[k])
        baseline, _, predicted = split_at(totals, 1, 0, bands[k])
        baseline *= flank_height(flanks, predicted * known[_GAIN], known[_GAIN_COUNTS]) / predicted
        post_rate = max(spikes[b] - max(count - baseline, 0), 1) / samples
        triggers = trusted_spikes(spikes[a], known[_PRE_RATE] * samples)
        by_rate = triggers * post_rate / known[_POST_RATE]
        by_flanks = (flanks + math.sqrt(flanks) + 1) / known[_FLANKS_PER_SPIKE]
        observed[k], baselines[k] = count - baseline, baseline
        expected[k] = strength[k] * min(triggers, by_rate, by_flanks)
        variance[k] = (baseline + baseline**2 / (flanks + known[_GAIN_COUNTS])) * known[_BUNCHING]
    return observed, expected, variance, error * baselines, baselines


def steadier(links: LinkPattern, factors: Floats) -> LinkPattern:
    """Only excitation can be: inhibition needs spikes to take away."""
    background, factors = links.background.copy(), np.where(links.strength > 0, factors, 1)
    background[:, [_POST_RATE, _FLANKS_PER_SPIKE]] /= factors[:, None]
    return replace(links, background=background)
