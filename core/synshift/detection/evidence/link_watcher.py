"""Follow a pattern of single links through a stream, whichever evidence shows them.

How this works. The evidence keeps sums over all pairs since the stream began. They advance in
steps, each taken once no late spike can still belong to it, and a `LinkReference` tests them.
Steps are a fraction of the expected delay, so weak evidence costs little. Evidence that is far
outdone by the membrane voltage of the same cells rests until that is no longer so.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

from synshift.arrays import Array, Floats, Ints
from synshift.checkpoint import Saved
from synshift.detection.alarms.link_change import LinkChanges, changes_across, locate_onset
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
from synshift.detection.statistics.links.candidates import LONGEST_WINDOW_S, Candidate, Candidates
from synshift.detection.statistics.links.pattern import LinkPattern, Responses, Tolerance, Totals
from synshift.detection.statistics.links.reference import RELEARN_GROWTH, LinkReference, WindowTest
from synshift.events import Alarm, Event
from synshift.spec import StreamSpec, UnitId
from synshift.spikes import Spikes

# These set the cost, and how finely an alarm's time is rounded. They enter no test.
_SHORTEST_STEP_S, _IDLE_STEP_S, _LONGEST_STEP_S, _STEPS_PER_DELAY = 0.1, 1.0, 10.0, 4
_VALUES_COPIED_PER_S = 2e6
# Naming the weaker links takes longer than seeing that some have changed.
_REFINING_WINDOWS, _SHORTEST_REFINING_S, _LONGEST_REFINING_S = 3, 2.0, 1800.0
# A stream must keep its voltage for as long as an alarm may still cut it.
_SHORTEST_LOOKBACK_S, _LONGEST_LOOKBACK_S, _DELAYS_OF_LOOKBACK = 12.0, 600.0, 8
# Only membrane voltage finds a change within this time. Evidence is outdone if it is this many
# times slower after a fair trial, and it wakes once the voltage has long not been that quick.
_QUICK_S, _OUTDONE, _TRIAL_S, _WAKING_S = 2.0, 5, 5.0, 30.0
# The trace shows the square root of the evidence, like a standard score, with the threshold here.
_TRACE_THRESHOLD = 6.0


@dataclass(eq=False)
class PendingChange(Saved, tag="links.pending", fields="candidates alarm start due earliest_cut"):
    """The candidates as they were when a change was found, until it is refined."""

    candidates: Candidates
    alarm: Alarm | None = None
    """None if other evidence found it."""
    start: int = 0
    """That of the window in which it showed."""
    due: int = NEVER
    earliest_cut: int = NEVER


class LinkWatcher(
    Saved,
    ABC,
    fields="_spec _interval_s _arrivals _done _step_end _observed _reference _restart_at _pending "
    "_earliest_cut _others_delay_s _resting_until",
):
    """A `Watcher` and a `LinkEvidence`, once a subclass keeps sums and reads links from them."""

    evidence: ClassVar[Literal["voltage", "spikes"]]
    tolerance: ClassVar[Tolerance]
    lacking_links: ClassVar[str]

    def __init__(self, spec: StreamSpec, false_alarm_interval_s: float) -> None:
        self._spec = spec
        self._interval_s = false_alarm_interval_s
        self._arrivals = Arrivals(spec)
        self._done = self._observed = self._restart_at = self._earliest_cut = 0
        self._step_end: int | None = None
        self._reference: LinkReference | None = None
        self._pending: PendingChange | None = None
        self._others_delay_s: float | None = None
        self._resting_until = 0

    @abstractmethod
    def find_links(self, earlier: Totals, later: Totals) -> LinkPattern: ...

    @abstractmethod
    def measure(self, links: LinkPattern, earlier: Totals, later: Totals) -> Responses: ...

    def steadier(self, links: LinkPattern, factors: Floats) -> LinkPattern:
        return links

    @abstractmethod
    def _gather(self, stretches: list[list[int]], times_s: Floats, units: Ints) -> list[Event]:
        """Add one step's data to the sums."""

    @abstractmethod
    def _sums(self) -> list[Array]:
        """A copy of the sums; none while there is nothing to sum."""

    @abstractmethod
    def _forget_sums(self) -> None: ...

    def _lag(self) -> int:
        """The samples by which the sums trail the end of a step, on average."""
        return 0

    def _direct(self, strengths: dict[tuple[int, int], float]) -> list[tuple[int, int]]:
        """Those of these links that the others do not explain."""
        return list(strengths)

    def _post_ids(self) -> list[UnitId | None]:
        return self._arrivals.ids.tolist()

    def take_spikes(self, spikes: Spikes) -> None:
        self._arrivals.add_spikes(spikes)

    def note_others(self, expected_delay_s: float | None) -> None:
        """Hear how soon the best of the other evidence would find a full rewiring."""
        self._others_delay_s = expected_delay_s

    def next_decision(self) -> int:
        return 0 if self._step_end is None else self._step_end + self._spec.spike_delay_samples

    def feed(self, start: int, stop: int, voltage: Array | None) -> Iterator[Signal]:
        if self._step_end is None:
            self._done = self._earliest_cut = start
            self._step_end = start + self._samples(_SHORTEST_STEP_S)
        self._arrivals.add_samples(start, stop)
        while stop >= self.next_decision():
            yield from self._step(self._step_end)

    def refine(self) -> Iterator[Signal]:
        pending = self._pending
        if pending is not None and pending.alarm is not None:
            alarm = self._described(pending.alarm, pending, self._totals())
            self._pending = None
            yield Refinement(alarm, self._done, pending.earliest_cut)

    def restart(self, sample: int) -> None:
        self._pending = PendingChange(self._reference.candidates) if self._reference else None
        self._reference, self._restart_at = None, sample

    def attribute(self, onset: int) -> Attribution | None:
        pending, now, self._pending = self._pending, self._totals(), None
        if pending is None or now.sample <= onset:
            return None
        changes = changes_across(self, pending.candidates, onset, now)
        return Attribution(self._named(changes), changes.explanation())

    def finish(self) -> Iterator[Signal]:
        while self._step_end is not None and self._arrivals.first_sample() is not None:
            yield from self._step(min(self._step_end, self._arrivals.end()))
        yield from self.refine()

    def earliest_onset(self, now: int) -> int:
        if self._step_end is None:
            return now
        return min(self._earliest_cut, self._pending.earliest_cut if self._pending else NEVER)

    @property
    def _delay_s(self) -> float | None:
        return self._reference.expected_delay_s if self._reference else None

    def _samples(self, duration_s: float) -> int:
        return max(round(duration_s * self._spec.sample_rate_hz), 1)

    def _totals(self) -> Totals:
        now = Totals(self._done, self._observed, self._spec.sample_rate_hz, self._sums())
        for holder in self._reference, self._pending:
            if holder is not None:
                holder.candidates.widen_to(now)
        return now

    def _step(self, end: int) -> Iterator[Signal]:
        stretches, spikes = self._arrivals.take_samples(end), self._arrivals.take_spikes(end)
        is_resting = self._rests(end)
        if not is_resting:
            yield from self._gather(stretches, *spikes)
        self._done = end
        self._observed += sum([stop - start for start, stop in stretches])
        if self._pending is not None and end >= self._pending.due:
            yield from self.refine()
        now = self._totals()
        if stretches and now.arrays and end >= self._restart_at:
            yield from self._watch(now)
        elif not now.arrays and (is_resting or not self._spec.channels):
            yield Sensitivity(end, "warming_up", "" if is_resting else "too few spikes")
        self._earliest_cut = max(self._earliest_cut, end - self._samples(self._lookback_s()))
        # After a gap, the next step is an empty one that ends where the data begins again.
        resumed = self._arrivals.first_sample() or 0
        self._step_end = resumed if resumed > end else end + self._samples(self._step_s(now))

    def _rests(self, now: int) -> bool:
        """Units that have no channel are seen by nothing else, and keep it awake."""
        others_s, reference = self._others_delay_s or math.inf, self._reference
        if others_s < _QUICK_S and len(self._arrivals.ids) <= self._spec.channels:
            origin = reference.candidates.origin.observed if reference else self._observed
            is_tried = self._observed - origin > self._samples(max(_TRIAL_S, _OUTDONE * others_s))
            # Potentials that can be seen tell what nothing else does, so they never rest.
            limit_s = _OUTDONE * others_s if self.evidence == "spikes" else math.inf
            is_slow = self._delay_s is None or self._delay_s > limit_s
            if now <= self._resting_until or (is_tried and is_slow and self._pending is None):
                self._reference, self._resting_until = None, now + self._samples(_WAKING_S)
                self._forget_sums()
        return now <= self._resting_until

    def _watch(self, now: Totals) -> Iterator[Signal]:
        if (reference := self._reference) is None:
            self._reference = LinkReference(now, self._interval_s)
            return
        if (test := reference.test(self, now)) is not None:
            score = _TRACE_THRESHOLD * math.sqrt(test.fraction)
            yield Reading(now.sample / now.rate_hz, score, _TRACE_THRESHOLD)
            if test.fraction > 1:
                yield from self._detect(reference.candidates, test, now)
                return
        reference.extend(self, now)
        if reference.expected_delay_s is not None:
            yield Sensitivity(now.sample, "armed", "", float(f"{self._promised_s(now):.2g}"))
        elif reference.best_delay_s is not None:
            yield Sensitivity(now.sample, "warming_up", "too few spikes in the linked units")
        elif now.since(reference.candidates.origin) > _TRIAL_S:
            yield Sensitivity(now.sample, "warming_up", self.lacking_links)

    def _promised_s(self, now: Totals) -> float:
        return max(self._delay_s or math.inf, 2 * min(self._shortest_step_s(now), _LONGEST_STEP_S))

    def _step_s(self, now: Totals) -> float:
        age_s = now.since(self._reference.candidates.origin) if self._reference else 0.0
        wanted_s = max(age_s * (RELEARN_GROWTH - 1), _IDLE_STEP_S)
        # Where other evidence is quicker, this is there for slight changes, which take longer.
        is_quickest = self._promised_s(now) <= (self._others_delay_s or math.inf)
        delay_s = max(self._delay_s or math.inf, 0 if is_quickest else _QUICK_S)
        wanted_s = min(wanted_s, delay_s / _STEPS_PER_DELAY)
        return min(max(wanted_s, self._shortest_step_s(now)), _LONGEST_STEP_S)

    def _shortest_step_s(self, now: Totals) -> float:
        return max(now.size / _VALUES_COPIED_PER_S, _SHORTEST_STEP_S)

    def _lookback_s(self) -> float:
        if not self._spec.channels:
            return LONGEST_WINDOW_S
        delay_s = min(self._delay_s or 0.0, self._others_delay_s or math.inf)
        return min(max(_DELAYS_OF_LOOKBACK * delay_s, _SHORTEST_LOOKBACK_S), _LONGEST_LOOKBACK_S)

    def _detect(self, candidates: Candidates, test: WindowTest, now: Totals) -> Iterator[Signal]:
        yield from self.refine()
        window_s = now.since(test.start)
        # At the threshold, such a window would show this by chance once a false-alarm interval.
        log_p = math.log(min(window_s / self._interval_s, 1)) + test.threshold - test.evidence
        blank = Alarm(
            index=0,
            onset_s=0,
            detected_s=now.sample / now.rate_hz,
            f_statistic=1,
            log10_p=log_p / math.log(10),
            retained=0,
            channels=(),
            evidence=self.evidence,
        )
        wait_s = min(max(_REFINING_WINDOWS * window_s, _SHORTEST_REFINING_S), _LONGEST_REFINING_S)
        candidates.items.append(Candidate(now, None))
        due = now.sample + self._samples(wait_s)
        self._pending = PendingChange(candidates, blank, test.start.sample, due, self._earliest_cut)
        self._reference = LinkReference(now, self._interval_s)
        yield Detection(self._described(blank, self._pending, now))

    def _described(self, alarm: Alarm, pending: PendingChange, now: Totals) -> Alarm:
        """The alarm with the estimates that the data up to `now` gives."""
        onset = locate_onset(self, pending.candidates, pending.start, now)
        changes = changes_across(self, pending.candidates, onset, now)
        estimates = {
            "onset_s": max(onset - self._lag(), 0) / now.rate_hz,
            "f_statistic": changes.f_statistic(),
            "retained": changes.retained(),
            "links": self._named(changes),
            "explanation": changes.explanation(),
        }
        return alarm.model_copy(update=estimates)

    def _named(self, changes: LinkChanges) -> tuple[tuple[UnitId, UnitId], ...]:
        pre_ids, post_ids = self._arrivals.ids.tolist(), self._post_ids()
        pairs = ((pre_ids[pre], post_ids[post]) for pre, post in self._direct(changes.named()))
        return tuple((pre, post) for pre, post in pairs if post is not None)
