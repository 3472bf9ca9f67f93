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


@dataclass(eq=False)
class Candidate(Saved, tag="links.candidate", fields="totals links tested scanned"):
    """A moment at which the wiring may have changed."""

    totals: Totals
    links: LinkPattern | None
    """Those of the data before it; None while there was too little."""
    tested: int = 0
    scanned: int = 0
    """Its age in samples when its links were last tested, and when new ones were looked for."""


class Candidates(Saved, tag="links.candidates", fields="_rate_hz items"):
    """Oldest first. The oldest is where the reference begins."""

    def __init__(self, sample_rate_hz: float, first: Totals) -> None:
        self._rate_hz = sample_rate_hz
        self.items = [Candidate(first, None)]

    @property
    def origin(self) -> Totals:
        return self.items[0].totals

    def add(self, candidate: Candidate, spacing: float) -> None:
        """Neighbours end up at most `spacing` times their age apart."""
        items, now = [*self.items, candidate], candidate.totals.observed
        for k in range(len(items) - 2, 0, -1):
            earlier, later = items[k - 1].totals.observed, items[k + 1].totals.observed
            if later - earlier <= spacing * (now - later):
                del items[k]
        if now - items[1].totals.observed > _REFERENCE_S * self._rate_hz:
            del items[0]
        self.items = items

    def testable(self, now: Totals) -> list[Candidate]:
        earliest = now.observed - LONGEST_WINDOW_S * self._rate_hz
        return [item for item in self.items[1:] if earliest <= item.totals.observed < now.observed]

    def nearest(self, observed: int) -> Totals:
        return min((item.totals for item in self.items), key=lambda t: abs(t.observed - observed))

    def at_least(self, age: float, now: Totals) -> Candidate:
        """The youngest that is `age` samples old, or else the oldest."""
        old = (item for item in reversed(self.items) if now.observed - item.totals.observed >= age)
        return next(old, self.items[0])
