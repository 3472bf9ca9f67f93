"""How soon and how exactly changes are found, and what the alarms say about them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from benchmarks.detection import runs
from benchmarks.report import table
from synshift.arrays import Array
from synshift.events import Alarm
from synshift_simulator import Reweight, Rewire, Scenario

_TEN_NEURONS = tuple(range(5, 200, 20))
# The longest that an alarm waits for its refinement.
_REFINING_S = 2.5


class Row(NamedTuple):
    """A target, and the part of the recording that the detector is given."""

    label: str
    within_s: float = 5.0
    onset_error_s: float = 1.0
    channels: int = 200
    rate_hz: float = runs.RATE_HZ
    noise: float = 0.0

    def view(self, voltage: Array, seed: int) -> Array:
        rng = np.random.default_rng([seed, self.channels])
        voltage = voltage[:: round(runs.RATE_HZ / self.rate_hz)]
        if self.channels < voltage.shape[1]:
            voltage = voltage[:, rng.choice(voltage.shape[1], self.channels, replace=False)]
        return voltage + rng.normal(0, self.noise, voltage.shape) if self.noise else voltage


@dataclass(frozen=True)
class Experiment:
    change: Rewire | Reweight
    """Its time is a placeholder."""
    rows: Sequence[Row]
    scenario: dict[str, Any] | None = None
    after_s: float = 20.0


class _Outcome(NamedTuple):
    change_s: float
    alarms: list[Alarm]

    @property
    def found(self) -> Alarm | None:
        return next((alarm for alarm in self.alarms if alarm.detected_s > self.change_s), None)


LIF = (
    Experiment(
        Rewire(at_s=1),
        [
            Row("Full rewiring", 0.05, 0.005),
            Row("Full, 1 kHz, noise 0.1", 0.3, 0.05, rate_hz=1000, noise=0.1),
            Row("Full, 20 channels", 2, 0.3, channels=20),
            Row("Full, 12 channels", channels=12),
            Row("Full, 8 channels", channels=8),
            Row("Full, 250 Hz", rate_hz=250),
            Row("Full, 100 Hz", rate_hz=100),
            Row("Full, noise 0.5", noise=0.5),
        ],
    ),
    Experiment(Rewire(at_s=1, fraction=0.5), [Row("50% moved", 0.3, 0.05)]),
    Experiment(Rewire(at_s=1, fraction=0.1), [Row("10% moved", 0.3, 0.05)]),
    Experiment(Rewire(at_s=1, fraction=0.02), [Row("2% moved")]),
    Experiment(Rewire(at_s=1, units=_TEN_NEURONS), [Row("Inputs of 10 neurons")]),
    Experiment(Reweight(at_s=1, sigma=0.1), [Row("Redrawn, sigma 0.1")], {"weight_sigma": 0.1}),
    Experiment(Reweight(at_s=1, sigma=0.07), [Row("Redrawn, sigma 0.07")], {"weight_sigma": 0.07}),
    Experiment(Reweight(at_s=1, sigma=0.1), [Row("Equal weights to sigma 0.1")]),
)
# These cost ten times as much to simulate, so their reference is short.
OTHER_MODELS = tuple(
    Experiment(Rewire(at_s=1), [Row(f"Full, {name}", 0.2, 0.05)], {"model": model}, after_s=8.0)
    for name, model in (("Hodgkin-Huxley", "hh"), ("Morris-Lecar", "morris-lecar"))
)


def report(title: str, experiments: Sequence[Experiment], seeds: range) -> None:
    header = [
        "Change",
        "Target: delay, onset (ms)",
        "Seeds on target",
        "Found",
        "Delay (ms), median / worst",
        "Onset error (ms)",
        "Other alarms",
        "`retained`",
        "Channels named",
    ]
    table(title, header, (line for e in experiments for line in _lines(e, seeds)))


def _lines(experiment: Experiment, seeds: range) -> Iterator[list[object]]:
    outcomes: dict[Row, list[_Outcome]] = {row: [] for row in experiment.rows}
    wait_s = max(row.within_s for row in experiment.rows)
    for seed in seeds:
        change_s = runs.change_time_s(seed, experiment.after_s)
        scenario = Scenario(
            duration_s=change_s + wait_s + (_REFINING_S if wait_s > 0.2 else 1.0),
            seed=seed,
            changes=(experiment.change.model_copy(update={"at_s": change_s}),),
            **experiment.scenario or {},
        )
        voltage = runs.record(scenario)
        for row, results in outcomes.items():
            alarms = runs.watch(row.view(voltage, seed), row.rate_hz).alarms()
            results.append(_Outcome(change_s, alarms))
    for row, results in outcomes.items():
        yield _line(row, results, experiment.change.units)


def _line(row: Row, outcomes: list[_Outcome], rewired: tuple[int, ...] | None) -> list[object]:
    found = [(outcome.change_s, outcome.found) for outcome in outcomes if outcome.found]
    alarms = [alarm for _, alarm in found]
    delays_s = [alarm.detected_s - change_s for change_s, alarm in found]
    errors_s = [abs(alarm.onset_s - change_s) for change_s, alarm in found]
    on_target = sum(
        delay_s <= row.within_s and error_s <= row.onset_error_s
        for delay_s, error_s in zip(delays_s, errors_s, strict=True)
    )
    named = f"{np.median([len(alarm.channels) for alarm in alarms]):.0f}" if alarms else "-"
    if rewired:
        named = f"exactly those in {sum(alarm.channels == rewired for alarm in alarms)}"
    return [
        row.label,
        f"{1e3 * row.within_s:g}, {1e3 * row.onset_error_s:g}",
        f"{on_target} of {len(outcomes)}",
        len(found),
        runs.milliseconds(delays_s),
        runs.milliseconds(errors_s),
        sum(len(outcome.alarms) for outcome in outcomes) - len(found),
        f"{np.median([alarm.retained for alarm in alarms]):.2f}" if alarms else "-",
        named,
    ]


def report_sequences(seeds: range) -> None:
    """Changes that follow each other closely, and one that takes a minute."""
    rapid, gradual = [], []
    for seed in seeds:
        start_s = runs.change_time_s(seed, after_s=3.0)
        times_s = [start_s + 3 * k for k in range(4)]
        changes = tuple(Rewire(at_s=time_s) for time_s in times_s)
        alarms = _alarms(Scenario(duration_s=times_s[-1] + 2, seed=seed, changes=changes))
        rapid.append(
            (len(alarms), [a.detected_s - t for a, t in zip(alarms, times_s, strict=False)])
        )
        start_s = runs.change_time_s(seed)
        drift = Rewire(at_s=start_s, fraction=0.3, over_s=60)
        alarms = _alarms(Scenario(duration_s=start_s + 70, seed=seed, changes=(drift,)))
        gradual.append((len(alarms), [alarm.detected_s - start_s for alarm in alarms[:1]]))
    table(
        "Several changes, and slow ones",
        ["Change", "Alarms in each seed", "Delay (ms), median / worst"],
        [
            [
                label,
                " ".join(str(n) for n, _ in seen),
                runs.milliseconds([d for _, ds in seen for d in ds]),
            ]
            for label, seen in (("Four rewirings, 3 s apart", rapid), ("30% over 60 s", gradual))
        ],
    )


def _alarms(scenario: Scenario) -> list[Alarm]:
    return runs.Run.start(scenario.channels).feed(runs.simulate(scenario)).alarms()
