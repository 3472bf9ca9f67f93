"""How soon and how exactly changes of the paper's networks are found, from voltage alone."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from benchmarks.detection import runs
from benchmarks.detection.outcomes import Outcome, Target, report_plans, report_targets
from benchmarks.report import table
from synshift.arrays import Array
from synshift.events import Alarm
from synshift_simulator import Reweight, Rewire, Scenario

_TEN_NEURONS = tuple(range(5, 200, 20))
# The longest that an alarm waits for its refinement.
_REFINING_S = 2.5


class Part(NamedTuple):
    """A target, and the part of the recording that the detector is given."""

    target: Target
    channels: int = 200
    rate_hz: float = runs.RATE_HZ
    noise: float = 0.0

    def of(self, voltage: Array, seed: int) -> Array:
        rng = np.random.default_rng([seed, self.channels])
        voltage = voltage[:: round(runs.RATE_HZ / self.rate_hz)]
        if self.channels < voltage.shape[1]:
            voltage = voltage[:, rng.choice(voltage.shape[1], self.channels, replace=False)]
        if self.noise:
            return voltage + self.noise * rng.standard_normal(voltage.shape, np.float32)
        return voltage


class Case(NamedTuple):
    change: Rewire | Reweight
    """Its time is the least that it is given."""
    parts: Sequence[Part]
    scenario: dict[str, Any] | None = None


LIF = (
    Case(Rewire(at_s=20), [Part(Target("Full rewiring", 0.025, 0.005))]),
    Case(Rewire(at_s=20, fraction=0.1), [Part(Target("10% moved", 0.25, 0.05))]),
    Case(Reweight(at_s=20, sigma=0.1), [Part(Target("Equal weights to sigma 0.1", 10, 2))]),
)
LIMITS = (
    Case(
        Rewire(at_s=20),
        [
            Part(Target("Full, 1 kHz, noise 0.1", 0.3, 0.05), rate_hz=1000, noise=0.1),
            Part(Target("Full, 20 channels", 2, 0.3), channels=20),
            Part(Target("Full, 12 channels"), channels=12),
            Part(Target("Full, 8 channels"), channels=8),
            Part(Target("Full, 250 Hz"), rate_hz=250),
            Part(Target("Full, 100 Hz"), rate_hz=100),
            Part(Target("Full, noise 0.5"), noise=0.5),
        ],
    ),
    Case(Rewire(at_s=20, fraction=0.5), [Part(Target("50% moved", 0.3, 0.05))]),
    Case(Rewire(at_s=20, fraction=0.02), [Part(Target("2% moved"))]),
    Case(
        Rewire(at_s=20, units=_TEN_NEURONS),
        [Part(Target("Inputs of 10 neurons; names them", channels=_TEN_NEURONS))],
    ),
    Case(Reweight(at_s=20, sigma=0.1), [Part(Target("Sigma 0.1 redrawn"))], {"weight_sigma": 0.1}),
)
# These cost ten times as much to simulate, so their reference is short.
OTHER_MODELS = tuple(
    Case(Rewire(at_s=8), [Part(Target(f"Full, {name}", 0.2, 0.05))], {"model": model})
    for name, model in (("Hodgkin-Huxley", "hh"), ("Morris-Lecar", "morris-lecar"))
)


def recorded(case: Case, seed: int) -> tuple[Array, float]:
    """The voltage, and the time of the change."""
    wait_s = max(part.target.within_s for part in case.parts)
    change_s = runs.change_time_s(seed, case.change.at_s)
    scenario = Scenario(
        duration_s=change_s + wait_s + (_REFINING_S if wait_s > 0.3 else 1.2),
        seed=seed,
        changes=(case.change.model_copy(update={"at_s": change_s}),),
        **case.scenario or {},
    )
    return runs.voltage_of(runs.record(scenario)), change_s


def report(title: str, cases: Sequence[Case], seeds: range) -> None:
    results: dict[Target, list[Outcome]] = defaultdict(list)
    for case, seed in product(cases, seeds):
        voltage, change_s = recorded(case, seed)
        for part in case.parts:
            run = runs.watch(runs.from_voltage(part.of(voltage, seed), part.rate_hz), spikes=False)
            results[part.target].append(Outcome.of(run, change_s))
    report_targets(title, results, "ms")
    full = {t.label: outcomes for t, outcomes in results.items() if t.label.startswith("Full")}
    report_plans(f"{title}: planning", full)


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
                runs.spread([d for _, ds in seen for d in ds], 1000),
            ]
            for label, seen in (("Four rewirings, 3 s apart", rapid), ("30% over 60 s", gradual))
        ],
    )


def _alarms(scenario: Scenario) -> list[Alarm]:
    return runs.watch(runs.record(scenario), spikes=False).alarms()
