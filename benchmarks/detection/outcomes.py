"""What became of one change in one recording, and the tables that sum up many."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.detection import runs
from benchmarks.report import table
from synshift.events import Alarm, StateChanged


class Target(NamedTuple):
    label: str
    within_s: float = 5.0
    onset_error_s: float = 1.0
    says: str = ""
    """Words that the alarm's explanation must hold."""
    channels: tuple[int, ...] | None = None
    """Those that the alarm must name."""


class Outcome(NamedTuple):
    change_s: float
    alarms: list[Alarm]
    armed_s: float | None
    """When the monitor was first armed, if that was before the change."""
    expected_delay_s: float | None
    """As it was just before the change."""

    @classmethod
    def of(cls, run: runs.Run, change_s: float) -> "Outcome":
        states = (event for event in run.events if isinstance(event, StateChanged))
        armed = (e.time_s for e in states if e.state == "armed" and e.time_s < change_s)
        expected_s = run.expected_delays_s[max(t for t in run.expected_delays_s if t <= change_s)]
        return cls(change_s, run.alarms(), next(armed, None), expected_s)

    @property
    def found(self) -> Alarm | None:
        return next((alarm for alarm in self.alarms if alarm.detected_s > self.change_s), None)

    @property
    def delay_s(self) -> float:
        return self.found.detected_s - self.change_s if self.found else np.inf

    @property
    def onset_error_s(self) -> float:
        return abs(self.found.onset_s - self.change_s) if self.found else np.inf

    def meets(self, target: Target) -> bool:
        return (
            len(self.alarms) == 1
            and self.delay_s <= target.within_s
            and self.onset_error_s <= target.onset_error_s
            and target.says in self.alarms[0].explanation
            and target.channels in (None, self.alarms[0].channels)
        )


def report_targets(title: str, results: Mapping[Target, Sequence[Outcome]], unit: str) -> None:
    scale = {"s": 1, "ms": 1000}[unit]
    header = [
        "Recording and change",
        f"Target: delay, onset ({unit})",
        "Seeds on target",
        "Found",
        f"Delay ({unit})",
        f"Onset error ({unit})",
        "Other alarms",
        "`retained`",
    ]
    table(title, header, (_target_row(t, outcomes, scale) for t, outcomes in results.items()))


def _target_row(target: Target, outcomes: Sequence[Outcome], scale: int) -> list[object]:
    found = [outcome for outcome in outcomes if outcome.found]
    retained = [outcome.found.retained for outcome in outcomes if outcome.found]
    return [
        target.label,
        f"{scale * target.within_s:g}, {scale * target.onset_error_s:g}",
        f"{sum(outcome.meets(target) for outcome in outcomes)} of {len(outcomes)}",
        len(found),
        runs.spread([outcome.delay_s for outcome in found], scale),
        runs.spread([outcome.onset_error_s for outcome in found], scale),
        sum(len(outcome.alarms) for outcome in outcomes) - len(found),
        f"{np.median(retained):.2f}" if found else "-",
    ]


def report_plans(title: str, results: Mapping[str, Sequence[Outcome]]) -> None:
    """For full rewirings: how long the reference must be, and whether the monitor's word held."""
    header = [
        "Recording",
        "Armed at the change",
        "Armed after (s)",
        "`expected_delay_s`",
        "Found, of those armed",
        "Delay (s)",
        "Delay over expected",
        "False alarms",
    ]
    table(title, header, (_plan_row(label, outcomes) for label, outcomes in results.items()))


def _plan_row(label: str, outcomes: Sequence[Outcome]) -> list[object]:
    armed = [(o, o.expected_delay_s) for o in outcomes if o.expected_delay_s is not None]
    ratios = [outcome.delay_s / expected_s for outcome, expected_s in armed if outcome.found]
    return [
        label,
        f"{len(armed)} of {len(outcomes)}",
        runs.spread([outcome.armed_s for outcome, _ in armed if outcome.armed_s is not None]),
        runs.spread([expected_s for _, expected_s in armed]),
        len(ratios),
        runs.spread([outcome.delay_s for outcome, _ in armed if outcome.found]),
        f"{min(ratios):.1f} to {max(ratios):.1f}" if ratios else "-",
        sum(len(outcome.alarms) - bool(outcome.found) for outcome in outcomes),
    ]
