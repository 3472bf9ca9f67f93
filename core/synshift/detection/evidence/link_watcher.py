"""Follow a pattern of single links through a stream, whichever evidence shows them.

How this works. The evidence keeps sums over all pairs since the stream began. At the end of each
step, once no late spike can still belong to it, a copy of the sums becomes a candidate change
point, with the links that the data so far shows. Each candidate is tested as its window grows: are
its links still there, and does the window have links that its reference lacks? Steps are a
fraction of the expected delay, so weak evidence costs little.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

from synshift.arrays import Array, Floats, Ints
from synshift.checkpoint import Saved
from synshift.detection.alarms.link_change import LinkChanges
from synshift.detection.evidence.arrivals import Arrivals
from synshift.detection.evidence.protocol import (
    NEVER,
    Attribution,
    Detection,
    Refinement,
    Sensitivity,
    Signal,
)
from synshift.detection.protocol import Reading
from synshift.detection.statistics.links import power
from synshift.detection.statistics.links.history import LONGEST_WINDOW_S, Candidate, Candidates
from synshift.detection.statistics.links.hypotheses import (
    LinkComparison,
    compare_links,
    confirmed,
    evidence_of_change,
)
from synshift.detection.statistics.links.likelihood import Tolerance
from synshift.detection.statistics.links.pattern import LinkPattern, Responses, Totals
from synshift.events import Alarm, Event
from synshift.spec import StreamSpec, UnitId
from synshift.spikes import Spikes

# These set the cost, and how finely an alarm's time is rounded. They do not enter any test.
_SHORTEST_STEP_S, _LONGEST_STEP_S, _STEPS_PER_DELAY = 0.1, 10.0, 6
_VALUES_COPIED_PER_S, _VALUES_SCANNED_PER_S = 4e6, 1e4
_RELEARN_GROWTH, _RESCAN_GROWTH, _LONGEST_UNLEARNT_S = 1.15, 1.5, 600.0
_MANY_VALUES = 1.5e6
# Naming the weaker links takes longer than seeing that some have changed.
_REFINING_WINDOWS, _SHORTEST_REFINING_S, _LONGEST_REFINING_S = 3, 1.0, 600.0
# A stream must keep its voltage for as long as an alarm may still cut it.
_SHORTEST_LOOKBACK_S, _LONGEST_LOOKBACK_S, _DELAYS_OF_LOOKBACK = 12.0, 600.0, 4
# The trace shows the square root of the evidence, like a standard score, with the threshold here.
_TRACE_THRESHOLD = 6.0


@dataclass(eq=False)
class PendingChange(Saved, tag="links.pending", fields="candidates alarm onset due earliest_cut"):
    """The candidates as they were when a change was found, until it is refined."""

    candidates: Candidates
    alarm: Alarm | None
    """None if other evidence found it."""
    onset: int
    due: int
    earliest_cut: int


class LinkWatcher(
    Saved,
    ABC,
    fields="_spec _interval_s _arrivals _done _step_end _observed _candidates _links _learnt_at "
    "_restart_at _pending _delay_s _last_delay_s _earliest_cut",
):
    """A `Watcher`, once a subclass gives it the sums and reads links from them."""

    evidence: ClassVar[Literal["voltage", "spikes"]]
    tolerance: ClassVar[Tolerance]
    lacking_links: ClassVar[str]

    def __init__(self, spec: StreamSpec, false_alarm_interval_s: float) -> None:
        self._spec = spec
        self._interval_s = false_alarm_interval_s
        self._arrivals = Arrivals(spec)
        self._done = self._observed = self._learnt_at = self._restart_at = self._earliest_cut = 0
        self._step_end: int | None = None
        self._candidates: Candidates | None = None
        self._links: LinkPattern | None = None
        self._pending: PendingChange | None = None
        self._delay_s: float | None = None
        self._last_delay_s = 0.0
        """The expected delay when the evidence was last armed in this segment."""

    @abstractmethod
    def _gather(self, stretches: list[list[int]], times_s: Floats, units: Ints) -> list[Event]:
        """Add one step's data to the sums."""

    @abstractmethod
    def _sums(self) -> list[Array]:
        """A copy of the sums; none while there is nothing to sum."""

    @abstractmethod
    def find_links(self, earlier: Totals, later: Totals) -> LinkPattern: ...

    @abstractmethod
    def measure(self, links: LinkPattern, earlier: Totals, later: Totals) -> Responses: ...

    def take_spikes(self, spikes: Spikes) -> None:
        self._arrivals.add_spikes(spikes)

    def next_decision(self) -> int:
        if self._step_end is None:
            return 0
        return self._step_end + self._spec.spike_delay_samples

    def feed(self, start: int, stop: int, voltage: Array | None) -> Iterator[Signal]:
        if self._step_end is None:
            self._done = self._earliest_cut = start
            self._step_end = start + self._samples(_SHORTEST_REFINING_S)
        self._arrivals.add_samples(start, stop)
        while (complete := stop - self._spec.spike_delay_samples) >= self._step_end:
            yield from self._step(self._step_end, complete)

    def refine(self) -> Iterator[Signal]:
        pending = self._pending
        if pending is not None and pending.alarm is not None:
            self._pending = None
            alarm = self._described(pending.alarm, pending, self._totals())
            yield Refinement(alarm, self._done, pending.earliest_cut)

    def restart(self, sample: int) -> None:
        if self._candidates is not None:
            self._pending = PendingChange(self._candidates, None, sample, NEVER, NEVER)
        self._candidates, self._links, self._restart_at = None, None, sample
        self._delay_s, self._last_delay_s = None, 0.0

    def attribute(self, onset: int) -> Attribution | None:
        pending, self._pending = self._pending, None
        if pending is None or self._done <= onset:
            return None
        changes = self._changes(pending.candidates, onset, self._totals())
        return Attribution(self._named(changes), changes.explanation(self.tolerance))

    def finish(self) -> Iterator[Signal]:
        while self._step_end is not None and self._arrivals.first_sample() is not None:
            yield from self._step(min(self._step_end, self._arrivals.end()), NEVER)
        yield from self.refine()

    def earliest_onset(self, now: int) -> int:
        if self._step_end is None:
            return now
        return min(self._earliest_cut, self._pending.earliest_cut if self._pending else NEVER)

    def _post_ids(self) -> list[UnitId | None]:
        return self._arrivals.ids.tolist()

    def _samples(self, duration_s: float) -> int:
        return max(round(duration_s * self._spec.sample_rate_hz), 1)

    def _seconds(self, samples: int) -> float:
        return samples / self._spec.sample_rate_hz

    def _totals(self) -> Totals:
        now = Totals(self._done, self._observed, self._spec.sample_rate_hz, self._sums())
        for candidates in self._candidates, self._pending and self._pending.candidates:
            if candidates and candidates.origin.arrays[0].shape != now.arrays[0].shape:
                for candidate in candidates.items:
                    candidate.totals.widen_to(now)
        return now

    def _step(self, end: int, complete: int) -> Iterator[Signal]:
        stretches = self._arrivals.take_samples(end)
        yield from self._gather(stretches, *self._arrivals.take_spikes(end))
        self._done = end
        self._observed += sum([stop - start for start, stop in stretches])
        if self._pending is not None and end >= self._pending.due:
            yield from self.refine()
        now = self._totals()
        if stretches and now.arrays and end >= self._restart_at:
            yield from self._watch(now)
        elif not now.arrays and not self._spec.channels:
            yield Sensitivity(end, "warming_up", "too few spikes")
        self._earliest_cut = max(self._earliest_cut, end - self._samples(self._lookback_s()))
        # After a gap, the next step is an empty one that ends where the data begins again.
        resumed = self._arrivals.first_sample() or 0
        self._step_end = resumed if resumed > end else end + self._samples(self._step_s(now))

    def _watch(self, now: Totals) -> Iterator[Signal]:
        if self._candidates is None:
            self._candidates = Candidates(self._spec.sample_rate_hz, now)
            self._learnt_at = now.observed
            return
        tests = [self._test(c, now) for c in self._candidates.testable(now) if c.links is not None]
        ratio, evidence, best = max(filter(None, tests), key=lambda t: t[0], default=(0, 0, None))
        if best is not None:
            score = _TRACE_THRESHOLD * math.sqrt(max(ratio, 0))
            yield Reading(self._seconds(now.sample), score, _TRACE_THRESHOLD)
        if best is not None and ratio > 1:
            yield from self._detect(self._candidates, best, evidence, now)
            return
        self._learn(self._candidates, now)
        spacing = min(max(math.sqrt(now.arrays[0].size / _MANY_VALUES), 0.3), 1.0)
        self._candidates.add(Candidate(now, self._links), spacing)
        yield self._sensitivity(self._candidates, now)

    def _test(self, candidate: Candidate, now: Totals) -> tuple[float, float, Candidate] | None:
        """If a test is due: the evidence over its threshold, and the evidence."""
        assert candidate.links is not None and self._candidates is not None
        then, age = candidate.totals, now.observed - candidate.totals.observed
        if age < power.RETEST_GROWTH * candidate.tested:
            return None
        candidate.tested, origin = age, self._candidates.origin
        threshold = power.threshold(self._seconds(age), self._interval_s)
        sides = [self._compare(candidate.links, then, now, threshold)]
        is_affordable = self._seconds(age) * _VALUES_SCANNED_PER_S >= now.arrays[0].size
        if is_affordable and age >= _RESCAN_GROWTH * candidate.scanned:
            candidate.scanned, new = age, self._lasting_links(self._candidates, then, now)
            sides.append(self._compare(new, origin, then, threshold))
        hours = self._seconds(now.sample - origin.sample) / 3600
        evidence = evidence_of_change(sides, self.tolerance, threshold, hours)
        return evidence / threshold, evidence - threshold, candidate

    def _lasting_links(self, candidates: Candidates, then: Totals, now: Totals) -> LinkPattern:
        """The window's links, as far as both its first third and its last show them."""
        links, age = self.find_links(then, now), now.observed - then.observed
        first, last = (candidates.nearest(then.observed + age * k // 3) for k in (1, 2))
        thirds = (then, first), (last, now)
        return confirmed(
            links, [self.measure(links, *third) for third in thirds], first.observed < last.observed
        )

    def _compare(
        self, links: LinkPattern, earlier: Totals, later: Totals, threshold: float
    ) -> LinkComparison:
        return compare_links(links, self.measure(links, earlier, later), self.tolerance, threshold)

    def _learn(self, candidates: Candidates, now: Totals) -> None:
        known = self._learnt_at - candidates.origin.observed
        patience = min((_RELEARN_GROWTH - 1) * known, self._samples(_LONGEST_UNLEARNT_S))
        if now.observed - self._learnt_at >= patience:
            self._links, self._learnt_at = self.find_links(candidates.origin, now), now.observed

    def _sensitivity(self, candidates: Candidates, now: Totals) -> Sensitivity:
        """The delay is judged on recent firing, so that units that fall silent disarm it."""
        links, delay_s = self._links, None
        if links is not None and len(links):
            age_s = max(2 * self._last_delay_s or LONGEST_WINDOW_S, _LONGEST_STEP_S)
            recent = candidates.at_least(self._samples(min(age_s, _LONGEST_UNLEARNT_S)), now)
            recent_s = self._seconds(now.observed - recent.totals.observed)
            responses = self.measure(links, recent.totals, now)
            delay_s = power.expected_delay_s(
                links, responses, recent_s, self.tolerance, self._interval_s
            )
        # It takes more to become armed than to stay so, or the state would flicker.
        if delay_s is not None and self._delay_s is None and delay_s > LONGEST_WINDOW_S / 4:
            delay_s = None
        self._delay_s = delay_s
        if delay_s is not None:
            self._last_delay_s = delay_s
            return Sensitivity(now.sample, "armed", "", float(f"{delay_s:.2g}"))
        reason = "too few spikes in the linked units" if self._last_delay_s else self.lacking_links
        return Sensitivity(now.sample, "warming_up", reason)

    def _step_s(self, now: Totals) -> float:
        learnt_s = (
            self._seconds(now.observed - self._candidates.origin.observed)
            if self._candidates
            else 0
        )
        wanted_s = max(learnt_s * (_RELEARN_GROWTH - 1), _SHORTEST_REFINING_S)
        if self._delay_s is not None:
            wanted_s = min(wanted_s, self._delay_s / _STEPS_PER_DELAY)
        affordable_s = now.arrays[0].size / _VALUES_COPIED_PER_S if now.arrays else 0
        return min(max(wanted_s, affordable_s, _SHORTEST_STEP_S), _LONGEST_STEP_S)

    def _lookback_s(self) -> float:
        if not self._spec.channels:
            return LONGEST_WINDOW_S
        wanted_s = _DELAYS_OF_LOOKBACK * (self._delay_s or 0)
        return min(max(wanted_s, _SHORTEST_LOOKBACK_S), _LONGEST_LOOKBACK_S)

    def _detect(
        self, candidates: Candidates, best: Candidate, margin: float, now: Totals
    ) -> Iterator[Signal]:
        yield from self.refine()
        window_s = self._seconds(now.observed - best.totals.observed)
        wait_s = min(max(_REFINING_WINDOWS * window_s, _SHORTEST_REFINING_S), _LONGEST_REFINING_S)
        # The p-value is that of a step's worth of tests, as a false alarm takes one interval.
        log_p = math.log(min(window_s / self._interval_s, 1)) - margin
        alarm = Alarm(
            index=0,
            onset_s=self._seconds(best.totals.sample),
            detected_s=self._seconds(now.sample),
            f_statistic=1.0,
            log10_p=log_p / math.log(10),
            retained=0.0,
            channels=(),
            evidence=self.evidence,
        )
        candidates.items.append(Candidate(now, None))
        due = now.sample + self._samples(wait_s)
        pending = PendingChange(candidates, alarm, best.totals.sample, due, self._earliest_cut)
        alarm = self._described(alarm, pending, now)
        self.restart(now.sample)
        self._pending = pending
        self._candidates, self._learnt_at = Candidates(self._spec.sample_rate_hz, now), now.observed
        yield Detection(alarm)

    def _described(self, alarm: Alarm, pending: PendingChange, now: Totals) -> Alarm:
        """The alarm with the estimates that the data up to `now` gives."""
        candidates, detected = pending.candidates, pending.candidates.items[-1].totals
        reach = _REFINING_WINDOWS * (detected.sample - pending.onset)
        first = max(candidates.items.index(candidates.at_least(reach, detected)), 1)
        edges = [candidate.totals for candidate in candidates.items[first:]]
        onset = self._changes(candidates, pending.onset, now).locate(self, edges, self.tolerance)
        changes = self._changes(candidates, onset, now)
        estimates = {
            "onset_s": self._seconds(onset),
            "f_statistic": changes.f_statistic(),
            "retained": changes.retained(self.tolerance),
            "links": self._named(changes),
            "explanation": changes.explanation(self.tolerance),
        }
        return alarm.model_copy(update=estimates)

    def _changes(self, candidates: Candidates, onset: int, now: Totals) -> LinkChanges:
        """The stretch that holds the onset is left out, unless nothing has come since."""
        edges = [candidate.totals for candidate in candidates.items]
        before = next((edge for edge in reversed(edges) if edge.sample <= onset), edges[0])
        after = next((e for e in edges if onset <= e.sample and e.observed < now.observed), before)
        origin, threshold = candidates.origin, power.threshold(1.0, self._interval_s)
        return LinkChanges(
            self._compare(self.find_links(origin, before), after, now, threshold),
            self._compare(self.find_links(after, now), origin, before, threshold),
        )

    def _named(self, changes: LinkChanges) -> tuple[tuple[UnitId, UnitId], ...]:
        pre_ids, post_ids = self._arrivals.ids.tolist(), self._post_ids()
        pairs = ((pre_ids[pre], post_ids[post]) for pre, post in changes.named())
        return tuple((pre, post) for pre, post in pairs if post is not None)
