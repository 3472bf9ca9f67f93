"""Place a change of links in time, and say which links it concerned."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from synshift.arrays import Floats
from synshift.detection.statistics.links.candidates import Candidates
from synshift.detection.statistics.links.hypotheses import (
    LinkComparison,
    change_probabilities,
    changed_fraction,
    compare_links,
)
from synshift.detection.statistics.links.likelihood import presence
from synshift.detection.statistics.links.pattern import LinkEvidence, Tolerance, Totals

# The onset is sought this many windows back, at these places between each two candidates.
_WINDOWS_SEARCHED = 3
_PLACES = np.linspace(0, 1, 11)
# The chance that a link changed at some other time, for a reason of its own.
_OWN_TIME = 1e-3
# A link is named if the data favour its change this much, and it is this probable.
_NAMING_RATIO, _NAMING_PROBABILITY = 5.0, 0.95
# A drug leaves at most this many new links for each old one: those that it brings to light.
_FEW_NEW = 0.03
_MOST_NAMED = 1000
# Links are ranked by a log likelihood ratio of up to about this.
_SUREST = 30.0
# In standard errors.
_SIGNIFICANT = 3.0


@dataclass(frozen=True)
class LinkChanges:
    """The old links as they are after a change, and the new ones as they were before it."""

    lost: LinkComparison
    new: LinkComparison
    tolerance: Tolerance

    @property
    def sides(self) -> tuple[LinkComparison, LinkComparison]:
        return self.lost, self.new

    @property
    def weakened(self) -> int:
        """1 if excitation weakened as a whole while inhibition stayed, 2 if the reverse, else 0."""
        scales, errors = self.lost.scales, self.lost.errors
        # A rewiring of few links can spare one kind by chance, but it also brings new ones.
        if len(_clearly_changed(self.new)) > _FEW_NEW * len(self.lost.links):
            return 0
        for weak, other in (1, 2), (2, 1):
            shortfall = min(scales[other], 1) / math.sqrt(self.tolerance.balance) - scales[weak]
            is_clear = shortfall > _SIGNIFICANT * math.hypot(*errors[1:])
            has_stayed = scales[other] - _SIGNIFICANT * errors[other] > self.tolerance.shared / 2
            if is_clear and has_stayed:
                return weak
        return 0

    def retained(self) -> float:
        """The geometric mean of the fractions of the old links that stayed and the new that did."""
        if self.weakened:
            return float(np.clip(self.lost.scales[0], 0, 1))
        kept = [1 - changed_fraction(side.absence) for side in self.sides if len(side.links)]
        return math.prod(kept) ** (1 / max(len(kept), 1))

    def f_statistic(self) -> float:
        """The mean squared departure of the links from their strength, over its variance."""
        squares = []
        for observed, expected, variance, bias, baseline in (s.responses for s in self.sides):
            noise = variance * (1 + np.maximum(expected, 0) / baseline) + bias**2
            squares.append(((observed - expected) ** 2 / noise)[expected != 0])
        return float(np.concatenate(squares).mean()) if any(map(len, squares)) else 1.0

    def named(self) -> dict[tuple[int, int], float]:
        """The strength of each link that clearly changed, by (pre, post) position, surest first."""
        found = sorted(
            (
                -side.absence[k],
                int(side.links.pre[k]),
                int(side.links.post[k]),
                side.links.strength[k],
            )
            for side in self.sides
            for k in _clearly_changed(side)
        )
        # A link distorts the baseline of the opposite direction, so a pair is named once.
        surest = {frozenset(link[1:3]): link for link in reversed(found)}
        return {(pre, post): size for _, pre, post, size in sorted(surest.values())[:_MOST_NAMED]}

    def explanation(self) -> str:
        scales, errors = np.maximum(self.lost.scales, 0), self.lost.errors
        if self.weakened:
            kind = ("Excitation", "Inhibition")[self.weakened - 1]
            return f"{kind} weakened to {scales[self.weakened]:.0%} of its strength."
        counts = (len(_clearly_changed(side)) for side in self.sides)
        sentences = [
            f"{count} link{'s' * (count > 1)} clearly {verb}."
            for count, verb in zip(counts, ("vanished", "appeared"), strict=True)
            if count
        ]
        if scales[0] + _SIGNIFICANT * errors[0] < 0.5:
            sentences.append("Taken together, the earlier links are mostly gone.")
        return " ".join(sentences)


def changes_across(
    evidence: LinkEvidence, candidates: Candidates, onset: int, now: Totals
) -> LinkChanges:
    """The stretch that holds the onset is left out, unless nothing has come since.

    A target that falls quiet raises no alarm. But once there is one, its links count as changed if
    they pass on fewer spikes, which is also what `track` shows.
    """
    edges, origin = [candidate.totals for candidate in candidates.items], candidates.origin
    before = next((edge for edge in reversed(edges) if edge.sample <= onset), origin)
    after = next((e for e in edges if onset <= e.sample and e.observed < now.observed), before)
    found = evidence.find_links(origin, before), evidence.find_links(after, now)
    old, new = (evidence.steadier(links, np.full(len(links), np.inf)) for links in found)
    return LinkChanges(
        compare_links(evidence, old, after, now, _SUREST),
        compare_links(evidence, new, origin, before, _SUREST),
        evidence.tolerance,
    )


def locate_onset(evidence: LinkEvidence, candidates: Candidates, start: int, now: Totals) -> int:
    """The median sample for a step of the links that changed in the window from `start`.

    The last candidate is the end of that window.
    """
    changes, end = changes_across(evidence, candidates, start, now), candidates.items[-1].totals
    first = candidates.at_least(_WINDOWS_SEARCHED * (end.sample - start) / end.rate_hz, end)
    edges = [item.totals for item in candidates.items[1:] if item.totals.sample >= first.sample]
    stretches, total = list(pairwise(edges)), np.zeros((len(edges) - 1) * len(_PLACES))
    for side in changes.sides:
        before, after, probability = _step_of(side, changes)
        scales = before * _PLACES + after * (1 - _PLACES)
        fits = [presence(evidence.measure(side.links, *stretch), scales) for stretch in stretches]
        total += _step_likelihoods(np.stack(fits, axis=1), probability)
    lengths = np.repeat([later.since(earlier) for earlier, later in stretches], len(_PLACES))
    posterior = np.cumsum(np.exp(total - np.max(total)) * (lengths + 1e-9))
    stretch, place = divmod(int(np.searchsorted(posterior, posterior[-1] / 2)), len(_PLACES))
    earlier, later = stretches[stretch]
    return round(earlier.sample + _PLACES[place] * (later.sample - earlier.sample))


def _step_of(side: LinkComparison, changes: LinkChanges) -> tuple[float, float, Floats]:
    """The scale of a changed link before and after, and the probability that each did change."""
    if side is changes.new:
        return 0.0, 1.0, change_probabilities(side)
    if not changes.weakened:
        return 1.0, 0.0, change_probabilities(side)
    is_of_kind = (side.links.strength > 0) == (changes.weakened == 1)
    return 1.0, max(side.scales[changes.weakened], 0), is_of_kind * (1 - side.links.doubt)


def _clearly_changed(side: LinkComparison) -> list[int]:
    favoured = (side.absence > math.log(_NAMING_RATIO)) & side.links.is_one_sided
    return np.flatnonzero(favoured & (change_probabilities(side) > _NAMING_PROBABILITY)).tolist()


def _step_likelihoods(fits: Floats, probability: Floats) -> Floats:
    """The log likelihood of each place of the step, from `fits` [links, stretches, places].

    At a stretch's first place all of it lies after the step, and at its last all of it before.
    """
    before = np.cumsum(fits[:, :, -1], axis=1) - fits[:, :, -1]
    after = np.cumsum(fits[:, ::-1, 0], axis=1)[:, ::-1] - fits[:, :, 0]
    steps = (fits + (before + after)[:, :, None]).reshape(len(fits), fits.shape[1] * fits.shape[2])
    steps = np.exp(steps - steps.max(axis=1, keepdims=True))
    unchanged, changed = np.maximum(steps[:, :1], steps[:, -1:]), probability[:, None]
    return np.log(changed * steps + (1 - changed) * unchanged + _OWN_TIME).sum(axis=0)
