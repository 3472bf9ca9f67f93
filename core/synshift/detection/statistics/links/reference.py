"""One segment's links: learn them, test them, and know what a test could see.

Each candidate change point is tested as its window grows: are its links still there, and does the
window have links that its reference lacks?
"""

import math
from typing import NamedTuple

import numpy as np

from synshift.arrays import Floats
from synshift.checkpoint import Saved
from synshift.detection.statistics.links import power
from synshift.detection.statistics.links.candidates import LONGEST_WINDOW_S, Candidate, Candidates
from synshift.detection.statistics.links.hypotheses import (
    compare_links,
    confirmed,
    evidence_of_change,
    evidence_of_new_links,
    is_lasting,
)
from synshift.detection.statistics.links.likelihood import fit_scale
from synshift.detection.statistics.links.pattern import LinkEvidence, LinkPattern, Responses, Totals

# Work is repeated once its data has grown by these factors. They set the cost, and how finely an
# alarm's time is rounded. A window is tested again soon only if its last test spoke for a change.
RELEARN_GROWTH, _SOON, _LATER = 1.15, 1.1, 2.0
_PROMISING = -1.0
_LONGEST_UNLEARNT_S = 600.0
MANY_VALUES = 5e5
"""Beyond this size of the sums, which 220 units have, work is repeated less often."""
# A scan for new links reads every pair, so it waits for a window of a second for this many values.
_VALUES_SCANNED_PER_S, _LONGEST_UNSCANNED_S = 2e3, 240.0
# Short windows are tested often, and on the clearest links, which hold most of what they can show.
_FEWEST_LINKS, _LINKS_PER_S = 400, 300
# How long a stretch of recent firing the expected delay is judged on.
_SHORTEST_RECENT_S, _LONGEST_RECENT_S = 10.0, 600.0
# Links must show again in later data, by this log likelihood ratio, before their loss can count.
_REPLICATED = 4.0


class WindowTest(NamedTuple):
    start: Totals
    evidence: float
    threshold: float
    """Both are log likelihood ratios."""

    @property
    def fraction(self) -> float:
        """An alarm needs more than 1."""
        return max(self.evidence / self.threshold, 0.0)


class LinkReference(
    Saved,
    tag="links.reference",
    fields="candidates expected_delay_s best_delay_s _interval_s _links _learnt_s _judged_s "
    "_unproven _proof",
):
    """Begins at `first`."""

    def __init__(self, first: Totals, false_alarm_interval_s: float) -> None:
        self.candidates = Candidates(first)
        self.expected_delay_s: float | None = None
        self.best_delay_s: float | None = None
        """The shortest so far."""
        self._interval_s = false_alarm_interval_s
        self._links: LinkPattern | None = None
        self._unproven: LinkPattern | None = None
        self._proof = 0.0
        """The newest links, and how well they have shown in data that they were not chosen on."""
        self._learnt_s = self._judged_s = first.observed_s

    def test(self, evidence: LinkEvidence, now: Totals) -> WindowTest | None:
        """The strongest of the tests that are due."""
        shortest_s, tests = min((self.expected_delay_s or 0) / 4, _SHORTEST_RECENT_S), []
        for candidate in self.candidates.items:
            due_s = max(_growth(candidate) * candidate.tested_s, shortest_s)
            longest_s = self._longest_window_s(evidence, candidate.totals)
            if candidate.links is not None and due_s < now.since(candidate.totals) <= longest_s:
                tests.append(self._test(evidence, candidate, candidate.links, now))
        return max(tests, key=lambda test: test.fraction, default=None)

    def extend(self, evidence: LinkEvidence, now: Totals) -> None:
        """The wiring stayed until `now`, which becomes a candidate."""
        if self._unproven:
            self._replicate(evidence, self._unproven, now)
        growth = RELEARN_GROWTH ** min(max(now.size / MANY_VALUES, 1) ** 2, 4)
        age_s = self._learnt_s - self.candidates.origin.observed_s
        wait_s = min((growth - 1) * age_s, _LONGEST_UNLEARNT_S)
        if now.observed_s - self._learnt_s >= wait_s:
            self._learn(evidence, now)
        self.candidates.add(Candidate(now, self._links), self.expected_delay_s)
        # The delay changes slowly once the reference is much longer than it.
        wait_s = min(max(2 * (self.expected_delay_s or 0), 1.0), wait_s)
        if now.observed_s - self._judged_s >= wait_s:
            self.expected_delay_s, self._judged_s = self._delay_s(evidence, now), now.observed_s
            known_s = filter(None, (self.expected_delay_s, self.best_delay_s))
            self.best_delay_s = min(known_s, default=None)

    def _longest_window_s(self, evidence: LinkEvidence, start: Totals) -> float:
        """A far longer window than its reference would show up each false link in a voltage."""
        if evidence.tolerance.is_sorted:
            return LONGEST_WINDOW_S
        return min(2 * start.since(self.candidates.origin), LONGEST_WINDOW_S)

    def _learn(self, evidence: LinkEvidence, now: Totals) -> None:
        """Counts of spikes have a known noise, but what a filter leaves of a voltage may have any.

        So links in a voltage are used only once they have shown again, as those of chance do not.
        """
        links, self._learnt_s = evidence.find_links(self.candidates.origin, now), now.observed_s
        if evidence.tolerance.is_sorted:
            lately = evidence.measure(links, self.candidates.at_least(_LONGEST_RECENT_S, now), now)
            self._links = evidence.steadier(links, _steadiness(lately))
        else:
            self._unproven, self._proof = links, 0.0
            self._links = self._links or links.only(slice(0))

    def _replicate(self, evidence: LinkEvidence, links: LinkPattern, now: Totals) -> None:
        latest = evidence.measure(links, self.candidates.items[-1].totals, now)
        scales, errors = fit_scale(links, latest, evidence.tolerance.own)
        self._proof += (scales[0] - 0.5) / errors[0] ** 2
        if self._proof > _REPLICATED:
            self._links, self._unproven = links, None

    def _test(
        self, evidence: LinkEvidence, candidate: Candidate, links: LinkPattern, now: Totals
    ) -> WindowTest:
        origin, then = self.candidates.origin, candidate.totals
        age_s = candidate.tested_s = now.since(then)
        threshold = power.threshold(age_s, self._interval_s)
        links = _clearest(links, age_s)
        sides = [compare_links(evidence, links, then, now, threshold)]
        if age_s >= max(_first_scan_s(now), _growth(candidate) * candidate.scanned_s):
            candidate.scanned_s = age_s
            first, last = (self.candidates.nearest(age_s * k / 3, now) for k in (2, 1))
            if first.observed < last.observed:
                thirds = [(then, first), (last, now)]
                new = confirmed(evidence, evidence.find_links(then, now), thirds)
                sides.append(compare_links(evidence, new, origin, then, threshold))
        hours = (now.sample - origin.sample) / now.rate_hz / 3600
        candidate.evidence = evidence_of_change(sides, evidence.tolerance, threshold, hours)
        if candidate.evidence > threshold and evidence.tolerance.is_sorted:
            middle = self.candidates.nearest(age_s / 2, now)
            halves = [(then, middle), (middle, now)]
            if middle is then or not is_lasting(evidence, sides[0], halves):
                # Unless the loss lasts, new links must carry the alarm alone.
                alone = evidence_of_new_links(sides, evidence.tolerance, hours)
                candidate.evidence = max(alone, threshold * 0.99)
        return WindowTest(then, candidate.evidence, threshold)

    def _delay_s(self, evidence: LinkEvidence, now: Totals) -> float | None:
        """It is judged on recent firing, so that units that fall silent disarm the stream."""
        if not self._links:
            return None
        age_s = max(4 * (self.best_delay_s or math.inf), _SHORTEST_RECENT_S)
        then = self.candidates.at_least(min(age_s, _LONGEST_RECENT_S), now)
        links = _clearest(self._links, self.best_delay_s or LONGEST_WINDOW_S)
        delay_s = power.expected_delay_s(
            links,
            evidence.measure(links, then, now),
            now.since(then),
            evidence.tolerance,
            self._interval_s,
            _first_scan_s(now),
        )
        # It takes more to become armed than to stay so, or the state would flicker.
        limit_s = self._longest_window_s(evidence, now) / (1 if self.expected_delay_s else 4)
        return delay_s if delay_s is not None and delay_s <= limit_s else None


def _steadiness(lately: Responses) -> Floats:
    """How many times better than expected each link has surely held up; at least 1."""
    shown = lately.observed - np.sqrt(lately.variance + lately.bias**2)
    return np.maximum(shown / np.maximum(lately.expected, 1), 1)


def _clearest(links: LinkPattern, window_s: float) -> LinkPattern:
    return links.only(slice(max(round(_LINKS_PER_S * window_s), _FEWEST_LINKS)))


def _growth(candidate: Candidate) -> float:
    return _SOON if candidate.evidence > _PROMISING else _LATER


def _first_scan_s(now: Totals) -> float:
    return min(now.size / _VALUES_SCANNED_PER_S, _LONGEST_UNSCANNED_S)
