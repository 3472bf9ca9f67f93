"""Read links from coarse correlograms: a peak or a trough on one side of zero lag.

A peak under 0.5 ms is usually one spike that the sorter gave to two units. It counts only where
such peaks are many and all under 0.13 ms, as when simulated synapses act at once.
"""

from dataclasses import replace

import numpy as np

from synshift.arrays import Array, Bools, Floats, Ints
from synshift.detection.evidence.transmission import bands
from synshift.detection.evidence.transmission.baseline import lag_profiles
from synshift.detection.evidence.transmission.counts import GROUP, beyond_chance
from synshift.detection.statistics.links.pattern import (
    LinkPattern,
    Responses,
    Totals,
    dispersion_of,
    select_links,
)

# The bands overlap, so those of both directions are worth about this many independent tests.
_TESTS_PER_PAIR = 12
_FEWEST_INSTANT, _INSTANT_PER_FAST = 5, 10
# Spikes of one unit within these bins, under 2.5 ms apart, fall into the same band together.
_BUNCH_BINS = 5
# A few thousand pairs tell how pairs scatter.
_PAIRS_SAMPLED = 5000
# What a pair's flanks were in the reference is worth this many coincidences in another stretch.
_REFERENCE_COUNTS = 2.0


def find_links(earlier: Totals, later: Totals) -> LinkPattern:
    """Their background is the flanks' gain and what that is worth, and, both without the link's
    own part, the post-synaptic rate and the flanks' height a pre-synaptic spike; and the bunching.
    """
    before, after, profiles, error, spikes = _stretch(earlier, later)
    places, samples = after.shape[0] * after.shape[1], max(later.observed - earlier.observed, 1)
    prior_counts = bands.flank_prior(before, after, profiles, places // _PAIRS_SAMPLED // 2 + 1)
    found, null = np.empty((places + 1, 9)), np.empty(_PAIRS_SAMPLED)
    rows, scores, pairs = bands.scan(before, after, profiles, error, prior_counts, found, null)
    found, dispersion = found[:rows], dispersion_of(null[:scores] ** 2)
    bunching = _bunching(before, after, spikes)
    found[:, 3] /= np.sqrt(dispersion * bunching[found[:, :2].astype(int)].prod(axis=1))
    found = _best_of_each_pair(found[_are_synaptic(found[:, 2], found[:, 3], pairs)])
    chosen, doubt, shrinkage = select_links(found[:, 3], _TESTS_PER_PAIR * pairs)
    pre, post, band = np.ascontiguousarray(found[chosen, :3].T, np.int64)
    excess, height, gain, bursts, synchrony = found[chosen, 4:].T
    triggers, added = np.maximum(spikes[pre], 1), np.maximum(excess, 0)
    background = (
        gain,
        np.full(len(pre), prior_counts + _REFERENCE_COUNTS),
        np.maximum(spikes[post] - added, 1) / samples,
        np.maximum(height - bursts * added / triggers, 1) / triggers,
        bunching[pre] * bunching[post],
    )
    strength = excess * shrinkage / triggers
    is_one_sided = synchrony < np.abs(excess) / 2
    links = LinkPattern(
        pre, post, band, strength, doubt, is_one_sided, np.stack(background, axis=1)
    )
    return links.only(~_are_shadows(links, excess, earlier, later))


def measure(links: LinkPattern, earlier: Totals, later: Totals) -> Responses:
    described = links.pre, links.post, links.shape, links.strength, links.background
    samples = max(later.observed - earlier.observed, 1)
    table = bands.responses(*_stretch(earlier, later), samples, *described)
    table[2] *= links.background[:, 4]
    return Responses(*table)


def _stretch(earlier: Totals, later: Totals) -> tuple[Array, Array, Floats, float, Ints]:
    (before, margins, spikes), (after, later_margins, later_spikes) = earlier.arrays, later.arrays
    spikes, duration_s = later_spikes - spikes, later.since(earlier)
    return before, after, *lag_profiles(margins, later_margins, spikes, duration_s), spikes


def _bunching(before: Array, after: Array, spikes: Ints) -> Floats:
    """For each unit, the factor by which spikes that come in bunches raise a count's variance."""
    units = np.arange(len(spikes))
    own = (after[units, units % GROUP] - before[units, units % GROUP]).astype(np.float64)
    return 1 + 2 * beyond_chance(own, _BUNCH_BINS) / np.maximum(spikes, 1)


def _are_shadows(links: LinkPattern, excess: Floats, earlier: Totals, later: Totals) -> Bools:
    """Strong peaks raise their units' totals, and so seem to leave troughs in those units' other
    pairs. Such a trough goes when the peaks are taken out of the totals."""
    peaks, (counts, margins, spikes) = excess > 0, later.arrays
    if peaks.all() or not peaks.any():
        return np.zeros(len(links), bool)
    removed, by_bin = (
        np.zeros(margins.shape),
        excess[peaks, None] * bands.SHARES[links.shape[peaks]],
    )
    np.add.at(removed[:, 0], links.pre[peaks], by_bin)
    np.add.at(removed[:, 1], links.post[peaks], by_bin)
    margins = margins - np.minimum(removed, margins - earlier.arrays[1]).astype(np.uint32)
    left = measure(links, earlier, replace(later, arrays=[counts, margins, spikes])).observed
    return ~peaks & (left > excess / 2)


def _are_synaptic(band: Floats, scores: Floats, pairs: int) -> Bools:
    clear = select_links(np.where(band <= bands.FAST, scores, 0), 4 * pairs)
    clear_bands = band[clear.chosen[clear.doubt < 0.5]]
    instant, fast = np.sum(clear_bands < bands.FAST), np.sum(clear_bands == bands.FAST)
    is_simulated = instant >= max(_FEWEST_INSTANT, _INSTANT_PER_FAST * fast)
    return (band > bands.FAST) | ((band < bands.FAST) & is_simulated)


def _best_of_each_pair(found: Floats) -> Floats:
    """One link a pair keeps the links' evidence independent. A pair's rows are neighbours."""
    pairs, sizes = np.sort(found[:, :2], axis=1), np.abs(found[:, 3])
    twins = np.flatnonzero((pairs[1:] == pairs[:-1]).all(axis=1))
    return np.delete(found, twins + (sizes[twins] > sizes[twins + 1]), axis=0)
