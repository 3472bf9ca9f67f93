"""A pattern of links: which pairs clearly have one, and how strong each is in another stretch."""

import math
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from synshift.arrays import Array, Bools, Floats, Ints
from synshift.checkpoint import Saved

# Links are given even odds of being real where this false-discovery rate would draw the line.
# Their true odds there are about three to one, so the reference errs on the side of doubt.
_FALSE_DISCOVERY_RATE = 0.05
# Links less probable than this add work and next to no evidence.
_LEAST_PROBABILITY = 0.1
# So many show a full rewiring within the shortest window, and cost under a millisecond to test.
_MOST_LINKS = 2000
_MEDIAN_SQUARE = float(ndtri(0.75) ** 2)
SCREENING_SCORE = 2.5
"""No link has a lower standard score, so a scan need not look closely at such a pair."""
# However many links there are, this score gives at most even odds.
_EVEN_ODDS = SCREENING_SCORE + 1


@dataclass(eq=False)
class Totals(Saved, tag="links.totals", fields="sample observed rate_hz arrays"):
    """An evidence's sums since the stream began. Two of them bound a stretch."""

    sample: int
    observed: int
    """The number of samples behind the sums, which leaves out gaps."""
    rate_hz: float
    arrays: list[Array]

    @property
    def observed_s(self) -> float:
        return self.observed / self.rate_hz

    @property
    def size(self) -> int:
        """The number of values in the sums over pairs."""
        return self.arrays[0].size if self.arrays else 0

    def since(self, earlier: "Totals") -> float:
        """The seconds that were observed in between."""
        return (self.observed - earlier.observed) / self.rate_hz

    def widen_to(self, later: "Totals") -> None:
        """Add zeros for the units that have appeared since."""
        for k, (mine, theirs) in enumerate(zip(self.arrays, later.arrays, strict=True)):
            if mine.shape != theirs.shape:
                extra = np.subtract(theirs.shape, mine.shape)
                self.arrays[k] = np.pad(mine, [(0, count) for count in extra])


@dataclass(eq=False)
class LinkPattern(
    Saved, tag="links.pattern", fields="pre post shape strength doubt is_one_sided background"
):
    """The links of one stretch, clearest first. Each array has an entry a link."""

    pre: Ints
    post: Ints
    """Positions among the units; `post` may count channels instead."""
    shape: Ints
    """Which of its evidence's time courses fits it best."""
    strength: Floats
    """The response to each pre-synaptic spike, positive for excitation."""
    doubt: Floats
    """The probability that there is no link."""
    is_one_sided: Bools
    """False if it is the skewed side of a peak round zero lag: a sign of wiring, but no synapse."""
    background: Floats
    """[links, n]: what the evidence needs to carry `strength` over to another stretch."""

    def __len__(self) -> int:
        return len(self.pre)

    def only(self, kept: Bools | slice) -> "LinkPattern":
        return LinkPattern(**{name: array[kept] for name, array in vars(self).items()})


class Responses(NamedTuple):
    """What the links of a pattern show in another stretch, summed over its spikes."""

    observed: Floats
    """Over and above the baseline."""
    expected: Floats
    """If each link is as it was."""
    variance: Floats
    """Of `observed` without the link, from chance. It grows as the stretch does."""
    bias: Floats
    """The error that the baseline may have however long the stretch is."""
    baseline: Floats
    """The count expected without the link; infinite where the noise is normal, not Poisson."""


class Tolerance(NamedTuple):
    """How far links may move while the wiring stays."""

    shared: float
    """A change of state may scale all links together down to this fraction."""
    own: float
    """On top of that, each link may grow or shrink by this factor."""
    balance: float
    """Excitation and inhibition may move against each other by this factor."""
    is_sorted: bool
    """Whether the links rest on a spike sorting alone, whose units drift, split and merge.

    No single link and no single unit may then decide.
    """


class LinkEvidence(Protocol):
    """Reads links from the difference of two `Totals`."""

    tolerance: ClassVar[Tolerance]

    def find_links(self, earlier: Totals, later: Totals) -> LinkPattern:
        """Scan every pair."""

    def measure(self, links: LinkPattern, earlier: Totals, later: Totals) -> Responses:
        """Look at these links alone."""

    def steadier(self, links: LinkPattern, factors: Floats) -> LinkPattern:
        """The links, expected to hold up until their targets fire so many times less."""


def dispersion_of(scores: Floats) -> Floats:
    """Each row's variance, as far as it is surely above that of standard scores. NaN is left out.

    It comes from the median, as in genomic control (Devlin and Roeder 1999). The median's
    rank is lowered by two standard deviations of it.
    """
    ranked, counts = np.sort(scores**2), np.isfinite(scores).sum(axis=1)
    ranks = np.maximum(counts / 2 - np.sqrt(counts), 0).astype(int)
    medians = ranked[np.arange(len(ranked)), ranks] if ranked.size else np.full(len(ranks), np.nan)
    return np.fmax(medians / _MEDIAN_SQUARE, 1.0)


def with_long_tails(links: LinkPattern, even_odds: float) -> LinkPattern:
    """The links as they would be judged if noise had exponential tails, and not normal ones.

    `even_odds` is the score at which half of the links would then be false.
    """
    scores = np.sqrt(np.maximum(_EVEN_ODDS**2 - 2 * logit(links.doubt), 0))
    return replace(links, doubt=np.maximum(expit(even_odds - scores), links.doubt))


class Selection(NamedTuple):
    chosen: Ints
    doubt: Floats
    shrinkage: Floats
    """What is left of each measured strength once the luck of being chosen is taken out."""


def select_links(scores: Floats, tests: float) -> Selection:
    """Choose the links among the best standard scores of the pairs, out of so many tests.

    The false-discovery rate (Benjamini and Hochberg 1995) sets the score at which a link has even
    odds, and the odds rise from there as the normal density falls. The shrinkage is Tweedie's
    formula (Efron 2011) for strengths whose density falls as their inverse square.
    """
    order = np.argsort(-np.abs(scores), kind="stable")
    sizes = np.abs(scores[order])
    doubt = expit((_even_odds(sizes, tests) ** 2 - sizes**2) / 2)
    count = min(np.count_nonzero(doubt < 1 - _LEAST_PROBABILITY), _MOST_LINKS)
    return Selection(order[:count], doubt[:count], 1 - 2 / sizes[:count] ** 2)


def least_score(sizes: Floats, tests: float) -> float:
    """The lowest that `select_links` would take, from pairs whose scores have these sizes."""
    return math.sqrt(_even_odds(-np.sort(-sizes), tests) ** 2 + 2 * logit(_LEAST_PROBABILITY))


def _even_odds(descending: Floats, tests: float) -> float:
    sizes = descending[descending > SCREENING_SCORE]
    allowed = _FALSE_DISCOVERY_RATE * np.arange(1, len(sizes) + 2) / max(tests, 1)
    passed = np.flatnonzero(2 * ndtr(-sizes) <= allowed[:-1])
    return max(float(-ndtri(allowed[passed[-1] if len(passed) else 0] / 2)), _EVEN_ODDS)
