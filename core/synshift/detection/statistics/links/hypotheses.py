"""Weigh three kinds of change against "the wiring stayed".

All links are gone. Only the shared scale can excuse that, and one link that clearly survives
refutes it.

Some links are gone or new, against the scale that the others share. An unknown fraction of them
changed, so their likelihood ratios are mixed over that fraction (Xie and Siegmund 2013). A sorter
that loses, splits or merges a unit changes that unit's links too, so the evidence must survive
leaving out the units that carry most of it.

Excitation and inhibition moved against each other, as under a drug.

Each result is the log of a likelihood ratio whose mean is at most 1 while the wiring stays. By
Markov's inequality its inverse is then a p-value, and so is that of the mean of the three.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.special import expit, logit

from synshift.arrays import Floats, Ints
from synshift.detection.statistics.links.likelihood import absence, fit_scale, presence
from synshift.detection.statistics.links.pattern import (
    LinkEvidence,
    LinkPattern,
    Responses,
    Tolerance,
    Totals,
    with_long_tails,
)

_FRACTIONS = np.array([0.0, 0.03, 0.1, 0.3, 0.6, 0.9])
# With long tails, the scores at which half of the links may be false: from few false links to most.
_EVEN_ODDS_SCORES = (2.0, 3.0, 4.0, 5.0)
# A few lost links must not pass for long tails, and dozens of weak ones easily make up for this.
_LONG_TAILS_LOG_ODDS = -6.0
# The change that the test of balance is tuned to: a drug that halves one kind of synapse.
_DRUG_FACTOR = 2.0
# With sorted units, one link gives at most this fraction of the evidence that an alarm needs, and
# less once there are more than this many.
_ONE_LINK, _FEW_LINKS = 0.8, 8
# The fraction of the linked units, beyond one, whose sorting may change in an hour.
_DRIFTING_PER_HOUR = 0.03
# Where one pair in six is connected, this fraction of the links outlives a full rewiring in sign.
_CHANCE_SURVIVAL = 0.08
# The log likelihood ratio at which a link is chosen. A third of a stretch, tested for half of the
# strength, holds a fourth of it, and the weaker of two such parts about a sixth.
_CHOSEN, _PART_WEIGHT = 8.0, 6.0
# Of its fair share of the evidence, a part of the window must hold this much.
_LEAST_PART = 0.3


class LinkComparison(NamedTuple):
    """The links of one stretch, as another stretch shows them."""

    links: LinkPattern
    responses: Responses
    scales: Floats
    errors: Floats
    """The strength there over that here, and its standard error: of all, E and I links."""
    absence: Floats
    """Each link's log likelihood ratio for being absent there, given the shared scale."""


def compare_links(
    evidence: LinkEvidence, links: LinkPattern, earlier: Totals, later: Totals, threshold: float
) -> LinkComparison:
    return _compared(links, evidence.measure(links, earlier, later), evidence.tolerance, threshold)


def _compared(
    links: LinkPattern, responses: Responses, tolerance: Tolerance, threshold: float
) -> LinkComparison:
    scales, errors = fit_scale(links, responses, tolerance.own)
    scale = min(max(scales[0] - errors[0], tolerance.shared), 1.0)
    # A link counts for more here than in `all_gone`, to pay for being singled out.
    most = 1.5 * _ONE_LINK * threshold if tolerance.is_sorted else math.inf
    ratios = absence(links, responses, scale, tolerance.own, most)
    return LinkComparison(links, responses, scales, errors, ratios)


def confirmed(
    evidence: LinkEvidence, links: LinkPattern, parts: list[tuple[Totals, Totals]]
) -> LinkPattern:
    """New links, doubted as far as any of these parts of their stretch fails to show them.

    One burst or artefact can make a peak, but not in parts that lie apart. The weakest part must
    do as well, for its length, as the whole stretch had to for the link to be chosen at all.
    """
    shown = [presence(evidence.measure(links, *part), np.array([0.5])) for part in parts]
    least = np.minimum.reduce(shown)[:, 0]
    return replace(links, doubt=np.maximum(links.doubt, expit(_CHOSEN - _PART_WEIGHT * least)))


def is_lasting(
    evidence: LinkEvidence, lost: LinkComparison, parts: list[tuple[Totals, Totals]]
) -> bool:
    """Whether every part of the window shows the loss, and not only one with an artefact."""
    changed, scale = change_probabilities(lost), np.array([evidence.tolerance.shared])
    shown = [
        -changed @ presence(evidence.measure(lost.links, *part), scale)[:, 0] for part in parts
    ]
    return bool(min(shown) >= _LEAST_PART * sum(shown) / len(shown))


def evidence_of_change(
    sides: list[LinkComparison], tolerance: Tolerance, threshold: float, hours: float
) -> float:
    """`sides` has the reference's links in the window, and perhaps the window's in the reference.

    The two together span so many `hours`.
    """
    partial = _partial_change(sides, tolerance, hours)
    # Counts of spikes have known tails. Far from an alarm, the tails do not matter.
    if not tolerance.is_sorted and partial > threshold / 4:
        partial = _allowing_for_long_tails(partial, sides, tolerance, threshold, hours)
    gone = all_gone(sides[0].links, sides[0].responses, tolerance, threshold)
    return float(np.logaddexp(gone, partial)) - math.log(3)


def _allowing_for_long_tails(
    plain: float, sides: list[LinkComparison], tolerance: Tolerance, threshold: float, hours: float
) -> float:
    """The evidence, averaged over kinds of noise by how well each explains the data without change.

    Noise with long tails lets false links in. They do not show again, but they are always among the
    least clear, whereas a change of wiring takes clear links too.
    """
    odds, evidence = [0.0], [plain]
    for score in _EVEN_ODDS_SCORES:
        again = [
            _compared(with_long_tails(side.links, score), side.responses, tolerance, threshold)
            for side in sides
        ]
        gain = sum([(a.absence - b.absence).sum() for a, b in zip(sides, again, strict=True)])
        odds.append(gain + _LONG_TAILS_LOG_ODDS)
        evidence.append(_partial_change(again, tolerance, hours))
    return float(np.logaddexp.reduce(np.add(odds, evidence)) - np.logaddexp.reduce(odds))


def _partial_change(sides: list[LinkComparison], tolerance: Tolerance, hours: float) -> float:
    some = some_changed(sides, tolerance, hours)
    return float(np.logaddexp(some, balance_changed(sides[0], tolerance)))


def evidence_of_new_links(sides: list[LinkComparison], tolerance: Tolerance, hours: float) -> float:
    """`evidence_of_change`, with no link counted as lost."""
    kept = sides[0]._replace(absence=np.minimum(sides[0].absence, 0))
    return some_changed([kept, *sides[1:]], tolerance, hours) - math.log(3)


def all_gone(
    links: LinkPattern, responses: Responses, tolerance: Tolerance, threshold: float
) -> float:
    """With sorted units, the more links there are, the less one of them counts either way.

    Among many, one unit that the sorter loses takes a few with it. Among few, it takes most, so
    that a single survivor must refute the loss.
    """
    most, survival = math.inf, _CHANCE_SURVIVAL
    if tolerance.is_sorted:
        share = threshold * _FEW_LINKS / max(len(links) - links.doubt.sum(), 1)
        most = min(max(share, -math.log(survival)), _ONE_LINK * threshold)
        survival = min(math.exp(-3 * share), survival)
    ratios = absence(links, responses, tolerance.shared, tolerance.own, most)
    return float(_by_fraction(ratios, np.array([1 - survival]))[0])


def some_changed(sides: list[LinkComparison], tolerance: Tolerance, hours: float) -> float:
    ratios = [side.absence for side in sides]
    evidence = sum([_mixed(side) for side in ratios])
    if evidence <= 0 or not tolerance.is_sorted:
        return evidence
    pre, post = (np.concatenate([getattr(s.links, end) for s in sides]) for end in ("pre", "post"))
    linked = len(np.unique(np.concatenate([sides[0].links.pre, sides[0].links.post])))
    drifted = 1 + int(_DRIFTING_PER_HOUR * hours * linked)
    joined = _without_busiest_units(np.concatenate(ratios), pre, post, drifted)
    return sum([_mixed(side) for side in np.split(joined, [len(ratios[0])])])


def balance_changed(comparison: LinkComparison, tolerance: Tolerance) -> float:
    """Each kind in turn is taken as the weakened one, and the other as the yardstick."""
    scales, errors, best = comparison.scales.tolist(), comparison.errors.tolist(), -math.inf
    drop = max(1 / tolerance.balance - 1 / _DRUG_FACTOR, 1 / (4 * tolerance.balance))
    for weak, other in (1, 2), (2, 1):
        yardstick = min(max(scales[other], 1e-6), tolerance.own)
        variance = errors[weak] ** 2 + (errors[other] / tolerance.balance) ** 2
        shortfall = yardstick / tolerance.balance - scales[weak]
        step = drop * max(yardstick, 1.0)
        best = max(best, step * (shortfall - step / 2) / variance)
    return best - math.log(2)


def changed_fraction(ratios: Floats) -> float:
    """The mean fraction of changed links, given their likelihood ratios."""
    fractions = np.linspace(0, 1, 51)
    weights = _by_fraction(ratios, fractions)
    weights = np.exp(weights - weights.max())
    return float(fractions @ weights / weights.sum())


def change_probabilities(side: LinkComparison) -> Floats:
    """That each link changed, given how many of the others did."""
    return expit(side.absence + logit(np.clip(changed_fraction(side.absence), 0.01, 0.99)))


def _mixed(ratios: Floats) -> float:
    totals = _by_fraction(ratios, _FRACTIONS)
    return float(np.logaddexp.reduce(totals)) - math.log(len(totals))


@njit(cache=True, nogil=True)
def _by_fraction(ratios: Floats, fractions: Floats) -> Floats:
    totals, products = np.zeros(len(fractions)), np.ones(len(fractions))
    for k in range(len(ratios)):
        ratio = math.exp(max(ratios[k], -30.0))
        for f in range(len(fractions)):
            products[f] *= 1 - fractions[f] + fractions[f] * ratio
            if k % 8 == 7 or k == len(ratios) - 1:  # A logarithm for every link would be slow.
                totals[f], products[f] = totals[f] + math.log(products[f]), 1.0
    return totals


@njit(cache=True, nogil=True)
def _without_busiest_units(ratios: Floats, pre: Ints, post: Ints, count: int) -> Floats:
    """The ratios, with none in favour of a change for the `count` units that had most."""
    ratios = ratios.copy()
    for _ in range(count):
        shares = np.zeros(max(pre.max(), post.max()) + 1)
        for k in range(len(ratios)):
            shares[pre[k]] += max(ratios[k], 0.0)
            shares[post[k]] += max(ratios[k], 0.0)
        busiest = shares.argmax()
        for k in range(len(ratios)):
            if pre[k] == busiest or post[k] == busiest:
                ratios[k] = min(ratios[k], 0.0)
    return ratios
