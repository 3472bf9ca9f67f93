"""Read links from the spike-triggered sums: a response that starts after the spike.

What a channel does after the spikes of all units alike is population activity, and is taken out.
That leaves an error of half its own variance, since units join the population at different phases.
"""

import math

import numpy as np
from numba import njit

from synshift.arrays import Array, Floats, Ints
from synshift.detection.evidence.beats import regularity_between
from synshift.detection.evidence.potentials.sums import BANDS, COUNT_VALUES, LAG_EDGES, WEIGHT_EDGES
from synshift.detection.statistics.links.likelihood import trusted_spikes
from synshift.detection.statistics.links.pattern import (
    SCREENING_SCORE,
    LinkPattern,
    Responses,
    Totals,
    dispersion_of,
    select_links,
)
from synshift.pacemakers import shared_regularity_hz

# The first band and the last of each span of lags. Links are looked for in all but the first.
_SPANS = np.array(
    [
        *[(0, 0), (1, 1), (2, 2), (3, 3), (4, 4), (5, 5)],
        *[(1, 2), (2, 3), (3, 4), (1, 3), (2, 4), (1, 5), (2, 6)],
    ]
)
_WIDTHS = (LAG_EDGES[_SPANS[:, 1] + 1] - LAG_EDGES[_SPANS[:, 0]]).astype(np.float64)
_LATE = np.maximum(LAG_EDGES[_SPANS[:, 1] + 1] - WEIGHT_EDGES[1], 0) / _WIDTHS
"""The fraction of each span that has the late weight."""
# The spans overlap, so they are worth about this many independent tests.
_TESTS_PER_PAIR = 6
# Shared input moves a bin after a spike by about this many standard deviations, without any link.
_LEAST_BIAS = 0.01
# Among this few units a link is a large part of a channel's mean, which then gets half the weight.
_FEW_UNITS = 10.0
# A response that is this far advanced in the spike's own bin, beyond a standard deviation of
# noise, is crosstalk or shared input.
_TOO_EARLY = 0.3
# A quieter state raises the spikes above the noise by up to this factor.
_HEIGHT_GROWTH = 2.0
# An electrode that has lost its cell records another kind of noise, which the filter does not
# whiten: the residuals' autocorrelation moves by more than this. States moved it by half as much.
_OTHER_NOISE = 0.5
# Where noise hides the membrane, a lost cell shows only by falling this many times more silent.
_SILENCED = 4.0
# With less weight than this many spikes have, it is too uneven over the lags for a score.
_FEWEST_SPIKES = 8.0
# What is noted of each channel. A link's background holds that, and then its dispersion and
# the weight of its unit's spikes.
_LOG_NOISE, _SPIKE_HEIGHT, _AUTOCORRELATION, _OWN_RATE, _BINS, _DISPERSION, _WEIGHT = range(7)
_RESPONSE = np.dtype(
    [
        ("pre", np.int64),
        ("post", np.int64),
        ("span", np.int64),
        ("score", float),
        ("early_score", float),  # That of the spike's own bin.
        ("strength", float),
        ("weight", float),
    ]
)


def find_links(earlier: Totals, later: Totals, channel_of: Ints, bin_s: float) -> LinkPattern:
    """`channel_of` has each unit's channel, or -1."""
    before, after, usual, bias, channels = _stretch(earlier, later)
    null = np.full(after.shape[::2], np.nan)
    found = _scan(before, after, usual, bias, null)
    # A channel whose filter leaves slow swings has large scores after the spikes of every unit,
    # and a unit that fires in bursts has large scores on every channel.
    overall = dispersion_of(null.reshape(1, -1))
    by_unit, by_channel = (np.maximum(dispersion_of(rows), overall) for rows in (null, null.T))
    dispersion = by_unit[found["pre"]] * by_channel[found["post"]] / overall
    dispersion += _beats_hz(earlier, later, channel_of, found) * bin_s * _WIDTHS[found["span"]]
    scores, early = (found[name] / np.sqrt(dispersion) for name in ("score", "early_score"))
    timely = np.flatnonzero(np.abs(early) - 1 < _TOO_EARLY * np.abs(scores))
    tests = _TESTS_PER_PAIR * np.isfinite(null).sum()
    # Units that fire together meet the same noise, so a channel's links are worth fewer than they
    # are (the design effect of a cluster, Kish 1965).
    spikes, together = later.arrays[3] - earlier.arrays[3]
    correlation = min(max(together / (spikes * len(after) + 1), 0), 1)
    posts = found["post"][timely[select_links(scores[timely], tests).chosen]]
    others = np.maximum(np.bincount(posts, minlength=after.shape[2]) - 1, 0)
    effect = 1 + correlation * others[found["post"]]
    scores, dispersion = scores / np.sqrt(effect), dispersion * effect
    chosen, doubt, shrinkage = select_links(scores[timely], tests)
    chosen = timely[chosen]
    pre, post, span, strength = (found[k][chosen] for k in ("pre", "post", "span", "strength"))
    background = np.stack([*channels[:, post], dispersion[chosen], found["weight"][chosen]], axis=1)
    return LinkPattern(
        pre, post, span, strength * shrinkage, doubt, np.ones(len(pre), bool), background
    )


def measure(links: LinkPattern, earlier: Totals, later: Totals) -> Responses:
    described = links.pre, links.post, links.shape, links.strength, links.background
    return Responses(*_responses(*_stretch(earlier, later), *described))


def _beats_hz(earlier: Totals, later: Totals, channel_of: Ints, found: Array) -> Floats:
    """The voltage of a pacemaker repeats its beat, which another one can seem to cause."""
    by_unit = regularity_between(earlier, later)
    by_channel, recorded = np.zeros(later.arrays[0].shape[2]), np.flatnonzero(channel_of >= 0)
    by_channel[channel_of[recorded]] = by_unit[recorded]
    return shared_regularity_hz(by_unit[found["pre"]], by_channel[found["post"]])


def _stretch(earlier: Totals, later: Totals) -> tuple[Array, Array, Floats, Floats, Floats]:
    before, overall, notes, *_ = earlier.arrays
    after, later_overall, later_notes, *_ = later.arrays
    return before, after, *_population(overall, notes, later_overall, later_notes, len(after))


@njit(cache=True, nogil=True)
def _population(
    all_before: Floats, notes_before: Floats, all_after: Floats, notes_after: Floats, units: int
) -> tuple[Floats, Floats, Floats]:
    """The response to any spike [span, channel] and its error [span]; and what is noted of each
    channel. The height of its own spikes is 0 if it had none, and their rate counts one more."""
    channels, trust = all_after.shape[1], units**2 / (units**2 + _FEW_UNITS**2)
    usual, bias = np.zeros((len(_SPANS), channels)), np.empty(len(_SPANS))
    notes, shares = np.empty((_DISPERSION, channels)), np.empty(channels)
    for c in range(channels):
        shares[c] = trust / (all_after[BANDS, c] - all_before[BANDS, c] + 1)
        for k in _LOG_NOISE, _SPIKE_HEIGHT, _AUTOCORRELATION:
            count = max(notes_after[2 * k, c] - notes_before[2 * k, c], 1)
            notes[k, c] = (notes_after[2 * k + 1, c] - notes_before[2 * k + 1, c]) / count
        bins, spikes = (
            notes_after[0, c] - notes_before[0, c],
            notes_after[2, c] - notes_before[2, c],
        )
        notes[_OWN_RATE, c], notes[_BINS, c] = (spikes + 1) / (bins + 1), bins + 1
    for span in range(len(_SPANS)):
        for band in range(_SPANS[span, 0], _SPANS[span, 1] + 1):
            for c in range(channels):
                usual[span, c] += (all_after[band, c] - all_before[band, c]) * shares[c]
        squares = 0.0
        for c in range(channels):
            squares += usual[span, c] ** 2
        bias[span] = math.sqrt(_LEAST_BIAS**2 * _WIDTHS[span] + squares / channels / 2)
    return usual, bias, notes


@njit(inline="always")
def _sum(before: Array, after: Array, unit: int, channel: int, first: int, last: int) -> float:
    total = 0.0
    for band in range(first, last + 1):
        counts = np.int32(after[unit, band, channel] - before[unit, band, channel])
        total += counts * COUNT_VALUES[band]
    return total


@njit(cache=True, nogil=True, error_model="numpy")
def _scan(before: Array, after: Array, usual: Floats, bias: Floats, null: Floats) -> Array:
    """The responses that stand out. Fills `null` [unit, channel] with the scores of one span."""
    found, rows, running = np.empty(null.size + 1, _RESPONSE), 0, np.zeros(BANDS + 1)
    for unit in range(len(after)):
        for c in range(after.shape[2]):
            early = _sum(before, after, unit, c, BANDS, BANDS)
            late = _sum(before, after, unit, c, BANDS + 1, BANDS + 1)
            if min(early, late) < _FEWEST_SPIKES:
                continue
            for band in range(BANDS):
                running[band + 1] = running[band] + _sum(before, after, unit, c, band, band)
            best, row = SCREENING_SCORE**2, found[rows]
            for span in range(len(_SPANS)):
                weight = early + _LATE[span] * (late - early)
                excess = running[_SPANS[span, 1] + 1] - running[_SPANS[span, 0]]
                excess -= weight * usual[span, c]
                variance = _WIDTHS[span] * weight + (bias[span] * weight) ** 2
                if span == 0:
                    row["early_score"] = excess / math.sqrt(variance)
                elif excess**2 > best * variance:
                    best, row["pre"], row["post"], row["span"] = excess**2 / variance, unit, c, span
                    row["score"], row["strength"] = excess / math.sqrt(variance), excess / weight
                    row["weight"] = weight
                if span == len(_SPANS) - 1:
                    null[unit, c] = excess / math.sqrt(variance)
            rows += best > SCREENING_SCORE**2
    return found[:rows]


@njit(cache=True, nogil=True, error_model="numpy")
def _responses(
    before: Array,
    after: Array,
    usual: Floats,
    bias: Floats,
    channels: Floats,
    pre: Ints,
    post: Ints,
    spans: Ints,
    strength: Floats,
    background: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """The fields of `Responses`, in units of each channel's noise, so that gain does not matter.

    Less is expected of a channel whose noise has grown or is of another kind, or whose own spikes
    have changed or stopped, as when an indicator bleaches or an electrode loses its cell.
    """
    observed, expected = np.empty(len(pre)), np.empty(len(pre))
    variance, error = np.empty(len(pre)), np.empty(len(pre))
    weights, former = np.empty(len(pre)), np.empty(len(pre))
    for k in range(len(pre)):
        early = _sum(before, after, pre[k], post[k], BANDS, BANDS)
        late = _sum(before, after, pre[k], post[k], BANDS + 1, BANDS + 1)
        weights[k] = max(early + _LATE[spans[k]] * (late - early), 0.0)
        former[k] = background[k, _WEIGHT] * channels[_BINS, post[k]] / background[k, _BINS]
    # Units that all speed up together, as when inhibition is blocked, have no false spikes.
    speeding = max(np.median((weights + 1) / (former + 1)), 1.0) if len(pre) else 1.0
    for k in range(len(pre)):
        unit, c, span, weight = pre[k], post[k], spans[k], weights[k]
        gain = math.exp(min(background[k, _LOG_NOISE] - channels[_LOG_NOISE, c], 0.0))
        if channels[_SPIKE_HEIGHT, c] and background[k, _SPIKE_HEIGHT]:
            height = channels[_SPIKE_HEIGHT, c] / background[k, _SPIKE_HEIGHT]
            gain = min(gain, height, _HEIGHT_GROWTH / height)
        gain = min(gain, _SILENCED * channels[_OWN_RATE, c] / background[k, _OWN_RATE])
        moved = abs(channels[_AUTOCORRELATION, c] - background[k, _AUTOCORRELATION])
        beyond_chance = max(moved - 2 / math.sqrt(channels[_BINS, c]), 0.0)
        gain *= max(1 - (beyond_chance / _OTHER_NOISE) ** 2, 0.0)
        total = _sum(before, after, unit, c, _SPANS[span, 0], _SPANS[span, 1])
        observed[k] = total - weight * usual[span, c]
        expected[k] = strength[k] * trusted_spikes(weight, former[k] * speeding) * gain
        variance[k] = background[k, _DISPERSION] * _WIDTHS[span] * weight + 1e-3
        error[k] = bias[span] * weight
    return observed, expected, variance, error, np.full(len(pre), np.inf)
