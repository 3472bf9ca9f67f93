"""Read links from the spike-triggered sums: a response that starts after the spike.

What a channel does after the spikes of all units alike is population activity, and is taken out.
That leaves an error of half its own variance, since units join the population at different phases.
"""

import math

import numpy as np
from numba import njit

from synshift.arrays import Array, Floats, Ints
from synshift.detection.evidence.potentials.sums import BANDS, LAG_EDGES, WEIGHT_EDGES
from synshift.detection.statistics.links.pattern import (
    SCREENING_SCORE,
    LinkPattern,
    Responses,
    Totals,
    dispersion_of,
    select_links,
)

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
# With less weight than this many spikes have, it is too uneven over the lags for a score.
_FEWEST_SPIKES = 8.0


def find_links(earlier: Totals, later: Totals) -> LinkPattern:
    """Their background is their channel's log noise and spike height, and their dispersion."""
    before, after, usual, bias, channels = _stretch(earlier, later)
    units, _, width = after.shape
    found, null = np.empty((units * width + 1, 6)), np.full((width, units), np.nan)
    rows, pairs = _scan(before, after, usual, bias, found, null)
    # A channel whose filter leaves slow swings has large scores after the spikes of every unit,
    # and a unit that fires in bursts has large scores on every channel.
    by_channel, by_unit = (
        np.array([dispersion_of(row[row >= 0]) for row in squares])
        for squares in (null**2, null.T**2)
    )
    overall, pair = dispersion_of(null[~np.isnan(null)] ** 2), found[:rows, :2].astype(int)
    factors = np.maximum(by_unit[pair[:, 0]], overall), np.maximum(by_channel[pair[:, 1]], overall)
    dispersion = factors[0] * factors[1] / overall
    scores, early = found[:rows, 3:5].T / np.sqrt(dispersion)
    timely = np.flatnonzero(np.abs(early) - 1 < _TOO_EARLY * np.abs(scores))
    chosen, doubt, shrinkage = select_links(scores[timely], _TESTS_PER_PAIR * pairs)
    found = found[timely[chosen]]
    pre, post, span = np.ascontiguousarray(found[:, :3].T, np.int64)
    background = np.stack([*channels[:2, post], dispersion[timely[chosen]]], axis=1)
    return LinkPattern(
        pre, post, span, found[:, 5] * shrinkage, doubt, np.ones(len(pre), bool), background
    )


def measure(links: LinkPattern, earlier: Totals, later: Totals) -> Responses:
    described = links.pre, links.post, links.shape, links.strength, links.background
    return Responses(*_responses(*_stretch(earlier, later), *described))


def _stretch(earlier: Totals, later: Totals) -> tuple[Array, Array, Floats, Floats, Floats]:
    (before, overall, notes), (after, later_overall, later_notes) = earlier.arrays, later.arrays
    return before, after, *_population(overall, notes, later_overall, later_notes, len(after))


@njit(cache=True, nogil=True)
def _population(
    all_before: Floats, notes_before: Floats, all_after: Floats, notes_after: Floats, units: int
) -> tuple[Floats, Floats, Floats]:
    """The response to any spike [span, channel] and its error [span]; and for each channel its
    mean log noise, the mean height of its own spikes, and their number."""
    channels, trust = all_after.shape[1], units**2 / (units**2 + _FEW_UNITS**2)
    usual, bias = np.zeros((len(_SPANS), channels)), np.empty(len(_SPANS))
    notes, shares = np.empty((3, channels)), np.empty(channels)
    for c in range(channels):
        shares[c] = trust / (all_after[BANDS, c] - all_before[BANDS, c] + 1)
        for k in range(2):
            notes[2, c] = notes_after[2 * k, c] - notes_before[2 * k, c]
            notes[k, c] = (notes_after[2 * k + 1, c] - notes_before[2 * k + 1, c]) / max(
                notes[2, c], 1
            )
    for span in range(len(_SPANS)):
        for band in range(_SPANS[span, 0], _SPANS[span, 1] + 1):
            for c in range(channels):
                usual[span, c] += (all_after[band, c] - all_before[band, c]) * shares[c]
        squares = 0.0
        for c in range(channels):
            squares += usual[span, c] ** 2
        bias[span] = math.sqrt(_LEAST_BIAS**2 * _WIDTHS[span] + squares / channels / 2)
    return usual, bias, notes


@njit(cache=True, nogil=True)
def _sum(before: Array, after: Array, unit: int, channel: int, first: int, last: int) -> float:
    total = 0.0
    for band in range(first, last + 1):
        total += after[unit, band, channel] - before[unit, band, channel]
    return total


@njit(cache=True, nogil=True, error_model="numpy")
def _scan(
    before: Array, after: Array, usual: Floats, bias: Floats, found: Floats, null: Floats
) -> tuple[int, int]:
    """Fills `found` with pre, post, span, score, the first span's score and strength, for pairs
    that stand out, and `null` with the scores of one span. Returns their rows, and all pairs."""
    rows, pairs, running = 0, 0, np.zeros(BANDS + 1)
    for unit in range(len(after)):
        for c in range(after.shape[2]):
            early = _sum(before, after, unit, c, BANDS, BANDS)
            late = _sum(before, after, unit, c, BANDS + 1, BANDS + 1)
            if min(early, late) < _FEWEST_SPIKES:
                continue
            for band in range(BANDS):
                running[band + 1] = running[band] + after[unit, band, c] - before[unit, band, c]
            best, row = SCREENING_SCORE**2, found[rows]
            for span in range(len(_SPANS)):
                weight = early + _LATE[span] * (late - early)
                excess = running[_SPANS[span, 1] + 1] - running[_SPANS[span, 0]]
                excess -= weight * usual[span, c]
                variance = _WIDTHS[span] * weight + (bias[span] * weight) ** 2
                if span == 0:
                    row[4] = excess / math.sqrt(variance)
                elif excess**2 > best * variance:
                    best, row[0], row[1], row[2] = excess**2 / variance, unit, c, span
                    row[3], row[5] = excess / math.sqrt(variance), excess / weight
                if span == len(_SPANS) - 1:
                    null[c, unit] = excess / math.sqrt(variance)
            rows, pairs = rows + (best > SCREENING_SCORE**2), pairs + 1
    return rows, pairs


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
) -> Floats:
    """The fields of `Responses`, in units of each channel's noise, so that gain does not matter.

    Less is expected of a channel whose noise has grown, or whose own spikes have changed, as when
    an indicator bleaches or an electrode loses or gains its cell.
    """
    table = np.full((5, len(pre)), np.inf)
    for k in range(len(pre)):
        unit, c, span = pre[k], post[k], spans[k]
        early = _sum(before, after, unit, c, BANDS, BANDS)
        late = _sum(before, after, unit, c, BANDS + 1, BANDS + 1)
        weight = max(early + _LATE[span] * (late - early), 0.0)
        gain = math.exp(min(background[k, 0] - channels[0, c], 0.0))
        if channels[2, c] and background[k, 1]:
            height = channels[1, c] / background[k, 1]
            gain = min(gain, height, _HEIGHT_GROWTH / height)
        table[0, k] = _sum(before, after, unit, c, _SPANS[span, 0], _SPANS[span, 1])
        table[0, k] -= weight * usual[span, c]
        table[1, k] = strength[k] * weight * gain
        table[2, k] = background[k, 2] * _WIDTHS[span] * weight + 1e-3
        table[3, k] = bias[span] * weight
    return table
