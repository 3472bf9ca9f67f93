"""Read links from coarse correlograms: a peak or a trough on one side of zero lag.

A peak under 0.5 ms is usually one spike that the sorter gave to two units. It counts only where
such peaks are many and all under 0.13 ms, as when simulated synapses act at once.
"""

from dataclasses import replace

import numpy as np

from synshift.arrays import Array, Bools, Floats, Ints
from synshift.detection.evidence.beats import regularity_between
from synshift.detection.evidence.transmission import bands, scan
from synshift.detection.evidence.transmission.baseline import lag_profiles
from synshift.detection.evidence.transmission.counts import GROUP, beyond_chance
from synshift.detection.statistics.links.pattern import (
    SCREENING_SCORE,
    LinkPattern,
    Responses,
    Totals,
    dispersion_of,
    least_score,
    select_links,
)
from synshift.pacemakers import shared_regularity_hz

# The bands overlap, so those of both directions are worth about this many independent tests,
# and the fast ones among them this many.
_TESTS_PER_PAIR, _FAST_TESTS = 12, 4
_FEWEST_INSTANT, _INSTANT_PER_FAST = 5, 10
# Spikes of one unit within these bins, under 2.5 ms apart, fall into the same band together.
# Those further apart carry an echo of a link's peak into the flanks.
_BUNCH_BINS = 5
# A few thousand pairs tell how pairs scatter.
_PAIRS_SAMPLED = 5000
# What a pair's flanks were in the reference is worth this many coincidences in another stretch.
_REFERENCE_COUNTS = 2.0


def find_links(earlier: Totals, later: Totals) -> LinkPattern:
    before, after, profiles, error, spikes = _stretch(earlier, later)
    places, samples = after.shape[0] * after.shape[1], max(later.observed - earlier.observed, 1)
    stride = places // _PAIRS_SAMPLED // 2 + 1
    prior_counts, null = scan.sample_pairs(before, after, profiles, error, stride)
    peaks, pairs = _peaks(before, after, profiles, error, prior_counts)
    units = np.arange(len(spikes))
    own = (after[units, units % GROUP] - before[units, units % GROUP]).astype(np.float64)
    # Spikes that come in bunches raise the variance of a count by this factor.
    bunching = 1 + 2 * beyond_chance(own, _BUNCH_BINS) / np.maximum(spikes, 1)
    regularity = regularity_between(earlier, later)

    def inflation(peaks: Array) -> Floats:
        pre, post = peaks["pre"], peaks["post"]
        beats = shared_regularity_hz(regularity[pre], regularity[post])
        return bunching[pre] * bunching[post] + beats * bands.WIDTHS_S[peaks["band"]]

    peaks["score"] /= np.sqrt(dispersion_of(null[None]) * inflation(peaks))
    peaks = _best_of_each_pair(peaks[_are_synaptic(peaks["band"], peaks["score"], pairs)])
    chosen, doubt, shrinkage = select_links(peaks["score"], _TESTS_PER_PAIR * pairs)
    peaks = peaks[chosen]
    pre, post, band, excess = (peaks[name].copy() for name in ("pre", "post", "band", "excess"))
    triggers, added = np.maximum(spikes[pre], 1), np.maximum(excess, 0)
    echoes = 2 * own[pre, _BUNCH_BINS:].sum(axis=1) * added / triggers
    background = (
        peaks["gain"],
        np.full(len(pre), prior_counts + _REFERENCE_COUNTS),
        np.maximum(spikes[post] - added, 1) / samples,
        np.maximum(peaks["flanks"] - echoes, 1) / triggers,
        inflation(peaks),
        triggers / samples,
    )
    strength = excess * shrinkage / triggers
    is_one_sided = peaks["synchrony"] < np.abs(excess) / 2
    links = LinkPattern(
        pre, post, band, strength, doubt, is_one_sided, np.stack(background, axis=1)
    )
    return links.only(~_are_shadows(links, excess, earlier, later))


def measure(links: LinkPattern, earlier: Totals, later: Totals) -> Responses:
    described = links.pre, links.post, links.shape, links.strength, links.background
    samples = max(later.observed - earlier.observed, 1)
    return Responses(*bands.responses(*_stretch(earlier, later), samples, *described))


def _stretch(earlier: Totals, later: Totals) -> tuple[Array, Array, Floats, float, Ints]:
    (before, margins, beats), (after, later_margins, later_beats) = earlier.arrays, later.arrays
    spikes, duration_s = later_beats[1] - beats[1], later.since(earlier)
    return before, after, *lag_profiles(margins, later_margins, spikes, duration_s), spikes


def _peaks(
    before: Array, after: Array, profiles: Floats, error: float, prior_counts: float
) -> tuple[Array, int]:
    """The bands that may be links, and the number of pairs with any coincidences to speak of."""
    count = scan.usable_bands(prior_counts, error)
    squares = scan.rough_squares(before, after, profiles, prior_counts, count)
    pairs = int(np.count_nonzero(squares))
    least = least_score(np.sqrt(squares[squares > SCREENING_SCORE**2]), _FAST_TESTS * pairs)
    promising = np.argwhere(squares > scan.ROUGHNESS * least**2)
    peaks = scan.look_closely(before, after, profiles, error, prior_counts, count, promising, least)
    return peaks, pairs


def _are_shadows(links: LinkPattern, excess: Floats, earlier: Totals, later: Totals) -> Bools:
    """Strong peaks raise their units' totals, and so seem to leave troughs in those units' other
    pairs. Such a trough goes when the peaks are taken out of the totals."""
    peaks, (counts, margins, beats) = excess > 0, later.arrays
    if peaks.all() or not peaks.any():
        return np.zeros(len(links), bool)
    removed, by_bin = (
        np.zeros(margins.shape),
        excess[peaks, None] * bands.SHARES[links.shape[peaks]],
    )
    np.add.at(removed[:, 0], links.pre[peaks], by_bin)
    np.add.at(removed[:, 1], links.post[peaks], by_bin)
    margins = margins - np.minimum(removed, margins - earlier.arrays[1]).astype(np.uint32)
    left = measure(links, earlier, replace(later, arrays=[counts, margins, beats])).observed
    return ~peaks & (left > excess / 2)


def _are_synaptic(band: Ints, scores: Floats, pairs: int) -> Bools:
    clear = select_links(np.where(band <= bands.FAST, scores, 0), _FAST_TESTS * pairs)
    clear_bands = band[clear.chosen[clear.doubt < 0.5]]
    instant, fast = np.sum(clear_bands < bands.FAST), np.sum(clear_bands == bands.FAST)
    is_simulated = instant >= max(_FEWEST_INSTANT, _INSTANT_PER_FAST * fast)
    return (band > bands.FAST) | ((band < bands.FAST) & is_simulated)


def _best_of_each_pair(peaks: Array) -> Array:
    """One link a pair keeps the links' evidence independent. A pair's peaks are neighbours."""
    pairs, sizes = np.sort([peaks["pre"], peaks["post"]], axis=0), np.abs(peaks["score"])
    twins = np.flatnonzero((pairs[:, 1:] == pairs[:, :-1]).all(axis=0))
    return np.delete(peaks, twins + (sizes[twins] > sizes[twins + 1]))
