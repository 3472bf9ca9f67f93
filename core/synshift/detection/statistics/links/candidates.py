"""The past as candidate change points, further apart the older they are.

Each candidate holds the sums as they stood then. All that came before it is its reference, and all
that came since is its window. So windows of every length are tested in nearly constant memory.
"""

from dataclasses import dataclass

from synshift.checkpoint import Saved
from synshift.detection.statistics.links.pattern import LinkPattern, Totals

LONGEST_WINDOW_S = 3600.0
# The reference rolls, since sorted units drift over hours. It reaches back at least this far.
_REFERENCE_S = 7200.0
# Neighbours lie up to this fraction of their age apart. Closer ones find a change sooner, so the
# spacing widens only for sums of many values, and for ages far beyond the expected delay.
_FINEST_SPACING, _COARSEST_SPACING, _MANY_VALUES, _MANY_DELAYS = 0.4, 2.0, 1.5e6, 100


@dataclass(eq=False)
class Candidate(Saved, tag="links.candidate", fields="totals links evidence tested_s scanned_s"):
    """A moment at which the wiring may have changed."""

    totals: Totals
    links: LinkPattern | None
    """Those of the data before it; None while there was too little."""
    evidence: float = 0.0
    """The result of its last test."""
    tested_s: float = 0.0
    scanned_s: float = 0.0
    """Its age when its links were last tested, and when new ones were last looked for."""


class Candidates(Saved, tag="links.candidates", fields="items"):
    """Oldest first. The oldest is where the reference begins. Ages leave out gaps."""

    def __init__(self, first: Totals) -> None:
        self.items = [Candidate(first, None)]

    @property
    def origin(self) -> Totals:
        return self.items[0].totals

    def add(self, candidate: Candidate, expected_delay_s: float | None) -> None:
        items, now = [*self.items, candidate], candidate.totals
        usual = min(max((now.size / _MANY_VALUES) ** 0.5, _FINEST_SPACING), 1.0)
        far_s = min(_MANY_DELAYS * (expected_delay_s or LONGEST_WINDOW_S), LONGEST_WINDOW_S)
        ages_s = [now.since(item.totals) for item in items]
        for k in range(len(items) - 2, 0, -1):
            span_s, age_s = ages_s[k - 1] - ages_s[k + 1], ages_s[k + 1]
            spacing = _COARSEST_SPACING if age_s > far_s else usual
            if span_s <= spacing * age_s and span_s <= _REFERENCE_S / 2:
                del items[k], ages_s[k]
        if now.since(items[1].totals) > _REFERENCE_S:
            del items[0]
        self.items = items

    def widen_to(self, now: Totals) -> None:
        """Make room for the units that have appeared."""
        if self.origin.size != now.size:
            for item in self.items:
                item.totals.widen_to(now)

    def nearest(self, age_s: float, now: Totals) -> Totals:
        return min((item.totals for item in self.items), key=lambda t: abs(now.since(t) - age_s))

    def at_least(self, age_s: float, now: Totals) -> Totals:
        """The youngest that is this old, or else the oldest."""
        totals = (item.totals for item in reversed(self.items))
        return next((then for then in totals if now.since(then) >= age_s), self.origin)
