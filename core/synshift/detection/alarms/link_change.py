"""Place a change of links in time, and say which links it concerned."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from synshift.arrays import Floats
from synshift.detection.statistics.links.hypotheses import LinkComparison, changed_fraction
from synshift.detection.statistics.links.likelihood import Tolerance, presence
from synshift.detection.statistics.links.pattern import LinkEvidence, Totals

# Where inside the stretch between two candidates the change may lie.
_FRACTIONS = np.linspace(0, 1, 11)
# The chance that a link changed at some other time, for a reason of its own.
_OWN_TIME = 1e-3
# A link is named if the data favour its change this much, and it is this probable.
_NAMING_RATIO, _NAMING_PROBABILITY = 20.0, 0.95
_MOST_NAMED = 1000
# In standard errors.
_SIGNIFICANT = 3.0


class LinkChanges(NamedTuple):
    """Each side is a `LinkComparison`: the old links after the change, and the new ones before."""

    lost: LinkComparison
    new: LinkComparison

    def locate(self, evidence: LinkEvidence, edges: list[Totals], tolerance: Tolerance) -> int:
        """The likeliest sample for a step of the changed links, among the stretches given."""
        stretches = list(pairwise(edges))
        total = np.zeros(len(stretches) * len(_FRACTIONS))
        high = math.sqrt(tolerance.shared)  # Midway between the full and the lowest strength.
        weakened = self._weakened(tolerance)
        for side, is_lost in (self.lost, True), (self.new, False):
            ends = (high, 0.0) if is_lost else (0.0, high)
            probability = _probabilities(side)
            if is_lost and weakened:
                ends = (1.0, max(side.scales[weakened], 0))
                probability = ((side.links.strength > 0) == (weakened == 1)) * (
                    1 - side.links.doubt
                )
            scales = ends[0] * _FRACTIONS + ends[1] * (1 - _FRACTIONS)
            fits = np.stack(
                [presence(evidence.measure(side.links, *s), scales) for s in stretches], axis=1
            )
            total += _step_likelihoods(fits, probability)
        stretch, place = divmod(int(total.argmax()), len(_FRACTIONS))
        earlier, later = stretches[stretch]
        return round(earlier.sample + _FRACTIONS[place] * (later.sample - earlier.sample))

    def retained(self, tolerance: Tolerance) -> float:
        """The geometric mean of the fractions of the old links that stayed and the new that did."""
        if self._weakened(tolerance):
            return float(np.clip(self.lost.scales[0], 0, 1))
        kept = [1 - changed_fraction(side.absence) for side in self if len(side.links)]
        return math.prod(kept) ** (1 / max(len(kept), 1))

    def f_statistic(self) -> float:
        """The mean squared departure of the links from their strength, over its variance."""
        squares = []
        for observed, expected, variance, bias, baseline in (side.responses for side in self):
            noise = variance * (1 + np.maximum(expected, 0) / baseline) + bias**2
            squares.append(((observed - expected) ** 2 / noise)[expected != 0])
        return float(np.concatenate(squares).mean()) if any(map(len, squares)) else 1.0

    def named(self) -> list[tuple[int, int]]:
        """The (pre, post) positions of the links that clearly changed, surest first."""
        found = [
            (-side.absence[k], int(side.links.pre[k]), int(side.links.post[k]))
            for side in self
            for k in _clearly_changed(side)
        ]
        return list(dict.fromkeys((pre, post) for _, pre, post in sorted(found)))[:_MOST_NAMED]

    def explanation(self, tolerance: Tolerance) -> str:
        if weakened := self._weakened(tolerance):
            scales, kind = self.lost.scales, ("Excitation", "Inhibition")[weakened - 1]
            return f"{kind} weakened to {max(scales[weakened], 0):.0%} of its strength."
        lost, new = (len(_clearly_changed(side)) for side in self)
        sentences = [
            f"{count} link{'s' * (count > 1)} clearly {verb}."
            for count, verb in ((lost, "vanished"), (new, "appeared"))
            if count
        ]
        scale, error = self.lost.scales[0], self.lost.errors[0]
        if scale + _SIGNIFICANT * error < 1:
            sentences.append(
                f"Together, the earlier links keep {max(scale, 0):.0%} of their strength."
            )
        return " ".join(sentences)

    def _weakened(self, tolerance: Tolerance) -> int:
        """1 if excitation weakened as a whole while inhibition stayed, 2 if the reverse, else 0."""
        scales, errors = self.lost.scales, self.lost.errors
        for weak, other in (1, 2), (2, 1):
            shortfall = min(scales[other], 1) / math.sqrt(tolerance.balance) - scales[weak]
            if shortfall > _SIGNIFICANT * math.hypot(*errors[1:]) and scales[other] > 0.5:
                return weak
        return 0


def _probabilities(side: LinkComparison) -> Floats:
    """That each link changed."""
    return expit(side.absence + logit(np.clip(changed_fraction(side.absence), 0.01, 0.99)))


def _clearly_changed(side: LinkComparison) -> list[int]:
    favoured = side.absence > math.log(_NAMING_RATIO)
    return np.flatnonzero(favoured & (_probabilities(side) > _NAMING_PROBABILITY)).tolist()


def _step_likelihoods(fits: Floats, probability: Floats) -> Floats:
    """The log likelihood of each place of the step, from `fits` [links, stretches, places].

    At a stretch's first place all of it lies after the step, and at its last all of it before.
    """
    before = np.cumsum(fits[:, :, -1], axis=1) - fits[:, :, -1]
    after = np.cumsum(fits[:, ::-1, 0], axis=1)[:, ::-1] - fits[:, :, 0]
    steps = (fits + (before + after)[:, :, None]).reshape(len(fits), fits.shape[1] * fits.shape[2])
    steps = np.exp(steps - steps.max(axis=1, keepdims=True))
    unchanged = np.maximum(steps[:, :1], steps[:, -1:])
    changed = probability[:, None]
    return np.log(changed * steps + (1 - changed) * unchanged + _OWN_TIME).sum(axis=0)
