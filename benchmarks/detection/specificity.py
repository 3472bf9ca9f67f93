"""False alarms: on unchanged networks, at loose settings, in other states and under nuisances."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.detection import runs
from benchmarks.detection.views import View, recordings
from benchmarks.report import table
from synshift import Chunk, DetectorSettings, Monitor, Recording, open_recording
from synshift.arrays import Array
from synshift.recording import ArrayRecording
from synshift_simulator import (
    Cortex,
    DriveModulation,
    DriveStep,
    Scenario,
    Simulation,
    Stimulus,
    UpDownStates,
)
from testbed.nuisances import NUISANCES, with_lost_cells

_LOOSE_INTERVALS_S = (10.0, 100.0)
_NUISANCE_S = 40.0
_REPORTS = ("activity_changed", "channels_changed", "artefact", "gap")
_FIRST_STATE_S, _STATE_S = 60.0, 20.0
_STATES = (
    partial(DriveStep, factor=0.8),
    partial(DriveStep, factor=1.4),
    Stimulus,
    partial(DriveModulation, depth=0.3, period_s=1 / 4),
    partial(DriveModulation, depth=0.3, period_s=1 / 40),
    UpDownStates,
)
_STATES_S = _STATE_S * (len(_STATES) + 0.5)
_RIGS = (
    View(100, 0.1, 10_000, _FIRST_STATE_S, _STATES_S),
    View(12, 0.1, 10_000, _FIRST_STATE_S, _STATES_S),
    View(100, 3, 1000, _FIRST_STATE_S, _STATES_S, is_imaged=True),
    View(100, 7, 500, _FIRST_STATE_S, _STATES_S, is_imaged=True),
)


def report_null(seeds: range, duration_s: float) -> None:
    """The paper's network gives its voltage alone, and the cortex model its spikes too."""
    totals: dict[tuple[str, float], Counter[str]] = defaultdict(Counter)
    for model in "lif", "cortex":
        for seed in seeds:
            simulation = Simulation(Scenario(model=model, duration_s=duration_s, seed=seed), "cpu")
            settings = [DetectorSettings(false_alarm_interval_s=s) for s in _LOOSE_INTERVALS_S]
            monitors = [runs.Run(Monitor(simulation.spec, s)) for s in (*settings, runs.DEFAULTS)]
            for chunk in simulation.chunks(1.0):
                for run in monitors:
                    run.feed(
                        [Chunk(chunk.start_sample, chunk.voltage) if model == "lif" else chunk]
                    )
            for run in monitors:
                totals[model, run.monitor.settings.false_alarm_interval_s].update(_counts(run))
    simulated_s = len(seeds) * duration_s
    table(
        f"No change at all, for {simulated_s:g} s over {len(seeds)} seeds",
        ["Model", "`false_alarm_interval_s`", "Alarms allowed", "Alarms", "Other reports"],
        [
            [model, interval_s, simulated_s / interval_s, total["alarm"], _reports(total)]
            for (model, interval_s), total in totals.items()
        ],
    )


def through_states(seed: int) -> Iterator[tuple[View, Recording]]:
    """Each seed takes the states in another order, so each follows the reference in some."""
    turn, starts_s = seed % len(_STATES), _FIRST_STATE_S + _STATE_S * np.arange(len(_STATES))
    changes = [
        state(at_s=at_s, until_s=at_s + _STATE_S)
        for state, at_s in zip(_STATES[turn:] + _STATES[:turn], starts_s, strict=True)
    ]
    duration_s = _FIRST_STATE_S + _STATES_S
    scenario = Scenario(
        model="cortex", duration_s=duration_s, noise=0, seed=seed, changes=tuple(changes)
    )
    return zip(_RIGS, recordings(_RIGS, scenario, _FIRST_STATE_S), strict=True)


def report_states(seeds: range) -> None:
    totals: dict[str, Counter[str]] = defaultdict(Counter)
    for seed in seeds:
        for view, recording in through_states(seed):
            for spikes in True, False:
                label = f"{view.label}, {'with spikes' if spikes else 'voltage alone'}"
                totals[label].update(_counts(runs.watch(recording, spikes=spikes)))
    _report(f"The cortex model's states in turn, over {len(seeds)} seeds", "Recording", totals)


def report_nuisances(seeds: range) -> None:
    totals: dict[str, Counter[str]] = defaultdict(Counter)
    for seed in seeds:
        for name, run in _nuisance_runs(seed):
            totals[name].update(_counts(run))
    title = f"Nuisances from about 20 s of {_NUISANCE_S:g} on, over {len(seeds)} seeds"
    _report(title, "Nuisance", totals)


def _nuisance_runs(seed: int) -> Iterator[tuple[str, runs.Run]]:
    start_s = runs.change_time_s(seed)
    for name, change in (
        ("drive doubled", DriveStep(at_s=start_s, factor=2)),
        ("drive halved", DriveStep(at_s=start_s, factor=0.5)),
        ("drive modulated", DriveModulation(at_s=start_s, depth=0.5, period_s=10)),
    ):
        scenario = Scenario(duration_s=_NUISANCE_S, seed=seed, changes=(change,))
        yield f"{name}, lif", runs.watch(runs.record(scenario), spikes=False)
    start = round(start_s * runs.RATE_HZ)
    for model in "lif", "cortex":
        clean = runs.record(Scenario(model=model, duration_s=_NUISANCE_S, seed=seed))
        for name, nuisance in NUISANCES.items():
            voltage = runs.voltage_of(clean).copy()
            nuisance(voltage[start:], runs.RATE_HZ, np.random.default_rng(seed))
            faulty = ArrayRecording(clean.spec, voltage, *clean.spikes(0, np.inf))
            for spikes in (False, True) if model == "cortex" else (False,):
                yield name, runs.watch(faulty, spikes=spikes)
        yield "gaps", runs.Run(Monitor(clean.spec)).feed(_with_gaps(runs.voltage_of(clean), start))


def losing_cells(seed: int) -> Iterator[tuple[str, Recording]]:
    scenario = Scenario(model="cortex", duration_s=_FIRST_STATE_S + _STATES_S, noise=0, seed=seed)
    views = [view._replace(after_s=30 if view is _RIGS[0] else view.after_s) for view in _RIGS]
    for view, clean in zip(views, recordings(views, scenario, _FIRST_STATE_S), strict=True):
        for share, drift in product((0.1, 0.3), (0,) if view.is_imaged else (0, 1.5)):
            yield view.label, with_lost_cells(clean, _FIRST_STATE_S, share, drift)


def report_lost_cells(seeds: range) -> None:
    totals: dict[str, Counter[str]] = defaultdict(Counter)
    for seed in seeds:
        for label, recording in losing_cells(seed):
            totals[label].update(_counts(runs.watch(recording, spikes=True)))
    _report(f"A tenth or a third of the cells are lost, over {len(seeds)} seeds", "Rig", totals)


def _with_gaps(voltage: Array, start: int) -> Iterator[Chunk]:
    """From `start` on, 0.7 s of every 3 are lost."""
    yield Chunk(0, voltage[:start])
    for begin in range(start + 7_000, len(voltage), 30_000):
        yield Chunk(begin, voltage[begin : begin + 23_000])


def report_blindness(seeds: range, duration_s: float, real: list[Path]) -> None:
    """Recordings in which no rewiring could be found, and real ones with no known change."""
    totals: dict[str, Counter[str]] = defaultdict(Counter)
    for seed in seeds:
        for name, recording in without_wiring(seed, duration_s):
            totals[name].update(_counts(runs.watch(recording, spikes=True)))
    for path in real:
        totals[path.name].update(_counts(runs.watch(open_recording(path), spikes=True)))
    title = f"No wiring, for {duration_s:g} s in each of {len(seeds)} seeds; and real files"
    _report(title, "Recording", totals)


def without_wiring(seed: int, duration_s: float) -> Iterator[tuple[str, Recording]]:
    rng = np.random.default_rng(seed)
    for cells in 12, 100:
        noise = rng.standard_normal((round(1000 * duration_s), cells), np.float32)
        yield f"White noise, {cells} channels", runs.from_voltage(noise, 1000)
    unconnected = Cortex(e_to_e=0, e_to_i=0, i_to_e=0, i_to_i=0, drive_weight=0.5, drive_hz=200)
    rhythm = DriveModulation(at_s=duration_s / 2, depth=0.3, period_s=1 / 8)
    scenario = Scenario(
        model="cortex",
        neurons=500,
        in_degree=20,
        cortex=unconnected,
        duration_s=duration_s,
        noise=0,
        seed=seed,
        changes=(rhythm,),
    )
    views = [view._replace(before_s=0, after_s=duration_s) for view in _RIGS]
    measured = recordings(views, scenario, 0)
    for view, recording in zip(views, measured, strict=True):
        yield f"Unconnected. {view.label}", recording


def _counts(run: runs.Run) -> Counter[str]:
    """The events by type, and the chunks in all and after which the monitor was armed."""
    run.alarms()
    armed = sum(delay_s is not None for delay_s in run.expected_delays_s.values())
    chunks = Counter(armed=armed, chunks=len(run.expected_delays_s))
    return chunks + Counter(event.type for event in run.events)


def _report(title: str, subject: str, totals: dict[str, Counter[str]]) -> None:
    table(
        title,
        [subject, "Alarms", "Time armed", "Other reports"],
        [
            [name, total["alarm"], f"{total['armed'] / total['chunks']:.0%}", _reports(total)]
            for name, total in totals.items()
        ],
    )


def _reports(total: Counter[str]) -> str:
    return ", ".join(f"{total[kind]} `{kind}`" for kind in _REPORTS if total[kind]) or "none"
