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
from scipy.special import expit

from synshift.arrays import Floats, Ints
from synshift.detection.statistics.links.likelihood import Tolerance, absence, fit_scale, presence
from synshift.detection.statistics.links.pattern import LinkPattern, Responses

FRACTIONS = np.array([0.0, 0.03, 0.1, 0.3, 0.6, 0.9])
# The change that the test of balance is tuned to: a drug that halves one kind of synapse.
_DRUG_FACTOR = 2.0
_FEW_LINKS, _LEAST_BOUND = 8, 2.5
_STATE_BIAS = 4.0
_NEW_LINK_COST = 8.0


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
    links: LinkPattern, responses: Responses, tolerance: Tolerance, threshold: float
) -> LinkComparison:
    scales, errors = fit_scale(links, responses, tolerance.own)
    scale = min(max(scales[0] - errors[0], tolerance.shared), 1.0)
    ratios = absence(links, responses, scale, tolerance.own, 1.5 * tolerance.one_link * threshold)
    return LinkComparison(links, responses, scales, errors, ratios)


def confirmed(links: LinkPattern, parts: list[Responses], are_apart: bool) -> LinkPattern:
    """The links, doubted as far as any part of their stretch fails to show them.

    One burst or artefact can make a peak, but not in parts that lie apart. Nor does a new link
    count for what a change of state can make of a baseline.
    """
    halved = np.array([0.5])
    shown = [presence(part._replace(bias=_STATE_BIAS * part.bias), halved)[:, 0] for part in parts]
    least = np.minimum.reduce(shown) * len(shown) * 3 * are_apart - _NEW_LINK_COST
    return replace(links, doubt=np.maximum(links.doubt, expit(-least)))


def evidence_of_change(
    sides: list[LinkComparison], tolerance: Tolerance, threshold: float, hours: float
) -> float:
    """`sides` has the reference's links in the window, and perhaps the window's in the reference.

    The two together span so many `hours`.
    """
    lost = sides[0]
    ratios = (
        all_gone(lost.links, lost.responses, tolerance, threshold),
        some_changed(sides, tolerance, hours),
        balance_changed(lost, tolerance),
    )
    top = max(ratios)
    return top + math.log(sum([math.exp(ratio - top) for ratio in ratios]) / len(ratios))


def all_gone(
    links: LinkPattern, responses: Responses, tolerance: Tolerance, threshold: float
) -> float:
    """The more links there are, the less one of them counts either way.

    Among many, a full rewiring leaves a few in place by chance, and one unit that the sorter
    loses takes a few with it. Among few, a single survivor refutes it.
    """
    share = threshold / max(len(links) - links.doubt.sum(), 1)
    most = min(max(_FEW_LINKS * share, _LEAST_BOUND), tolerance.one_link * threshold)
    ratios = absence(links, responses, tolerance.shared, tolerance.own, most)
    survival = math.exp(-max(3 * _FEW_LINKS * share, _LEAST_BOUND))
    return float(np.log(np.exp(ratios) * (1 - survival) + survival).sum())


def some_changed(sides: list[LinkComparison], tolerance: Tolerance, hours: float) -> float:
    ratios = [side.absence for side in sides]
    evidence = sum([_mixed(side) for side in ratios])
    if evidence <= 0:
        return evidence
    pre, post = (np.concatenate([getattr(s.links, end) for s in sides]) for end in ("pre", "post"))
    linked = len(np.unique(np.concatenate([sides[0].links.pre, sides[0].links.post])))
    drifted = 1 + int(tolerance.units_per_hour * hours * linked)
    joined = _without_busiest_units(np.concatenate(ratios), pre, post, drifted)
    return sum([_mixed(side) for side in np.split(joined, [len(ratios[0])])])


def balance_changed(comparison: LinkComparison, tolerance: Tolerance) -> float:
    """Each kind in turn is taken as the weakened one, and the other as the yardstick."""
    scales, errors, best = comparison.scales, comparison.errors, -math.inf
    for weak, other in (1, 2), (2, 1):
        yardstick = min(scales[other], 1.0)
        variance = errors[weak] ** 2 + (errors[other] / tolerance.balance) ** 2
        shortfall = yardstick / tolerance.balance - scales[weak]
        drop = max(1 / tolerance.balance - 1 / _DRUG_FACTOR, 1 / (2 * tolerance.balance))
        best = max(best, drop * (shortfall - drop / 2) / variance)
    return best - math.log(2)


def changed_fraction(ratios: Floats) -> float:
    """The mean fraction of changed links, given their likelihood ratios."""
    fractions = np.linspace(0, 1, 51)
    weights = _by_fraction(ratios, fractions)
    weights = np.exp(weights - weights.max())
    return float(fractions @ weights / weights.sum())


def _mixed(ratios: Floats) -> float:
    totals = _by_fraction(ratios, FRACTIONS)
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
