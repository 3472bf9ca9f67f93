"""False alarms: on unchanged networks, at loose settings, and under nuisances."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from benchmarks.detection import runs
from benchmarks.report import table
from synshift.arrays import Array
from synshift.chunk import Chunk
from synshift.detection import DetectorSettings
from synshift_simulator import DriveModulation, DriveStep, Scenario
from testbed.nuisances import NUISANCES

_LOOSE_INTERVALS_S = (10.0, 100.0)
_NUISANCE_S = 40.0
_REPORTS = ("activity_changed", "channels_changed", "artefact", "gap")


def report_null(seeds: range, duration_s: float) -> None:
    """The default sees every seed; the loose settings, which need less to count, the first two."""
    totals: dict[float, Counter[str]] = defaultdict(Counter)
    for seed in seeds:
        loose = _LOOSE_INTERVALS_S if seed in seeds[:2] else ()
        settings = [DetectorSettings(false_alarm_interval_s=s) for s in loose] + [runs.DEFAULTS]
        monitors = [runs.Run.start(200, settings=choice) for choice in settings]
        for chunk in runs.simulate(Scenario(duration_s=duration_s, seed=seed)):
            for run in monitors:
                run.feed([chunk])
        for run in monitors:
            run.alarms()
            total = totals[run.monitor.settings.false_alarm_interval_s]
            total.update([event.type for event in run.events] + ["seeds"])
    table(
        "No change at all",
        ["`false_alarm_interval_s`", "Simulated (s)", "Alarms allowed", "Alarms", "Other reports"],
        [
            [
                interval_s,
                total["seeds"] * duration_s,
                total["seeds"] * duration_s / interval_s,
                total["alarm"],
                _reports(total),
            ]
            for interval_s, total in totals.items()
        ],
    )


def report_nuisances(seeds: range) -> None:
    totals: dict[str, Counter[str]] = defaultdict(Counter)
    for seed in seeds:
        for name, run in _nuisance_runs(seed):
            run.alarms()
            totals[name].update(event.type for event in run.events)
    table(
        f"Nuisances that begin at about 20 s of {_NUISANCE_S:g}, over {len(seeds)} seeds",
        ["Nuisance", "Alarms", "Other reports"],
        [[name, total["alarm"], _reports(total)] for name, total in totals.items()],
    )


def _nuisance_runs(seed: int) -> Iterator[tuple[str, runs.Run]]:
    start_s = runs.change_time_s(seed)
    for name, change in (
        ("drive doubled", DriveStep(at_s=start_s, factor=2)),
        ("drive halved", DriveStep(at_s=start_s, factor=0.5)),
        ("drive modulated", DriveModulation(at_s=start_s, depth=0.5, period_s=10)),
    ):
        scenario = Scenario(duration_s=_NUISANCE_S, seed=seed, changes=(change,))
        yield name, runs.Run.start(scenario.channels).feed(runs.simulate(scenario))
    clean = runs.record(Scenario(duration_s=_NUISANCE_S, seed=seed))
    start = round(start_s * runs.RATE_HZ)
    for name, nuisance in NUISANCES.items():
        voltage = clean.copy()
        nuisance(voltage[start:], runs.RATE_HZ, np.random.default_rng(seed))
        yield name, runs.watch(voltage)
    yield "gaps", runs.Run.start(clean.shape[1]).feed(_with_gaps(clean, start))


def _with_gaps(voltage: Array, start: int) -> Iterator[Chunk]:
    """From `start` on, 0.7 s of every 3 are lost."""
    yield Chunk(0, voltage[:start])
    for begin in range(start + 7_000, len(voltage), 30_000):
        yield Chunk(begin, voltage[begin : begin + 23_000])


def _reports(total: Counter[str]) -> str:
    return ", ".join(f"{total[kind]} {kind}" for kind in _REPORTS if total[kind]) or "none"
