"""This detector beside the paper's method and ruptures, on the same recordings."""

from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from benchmarks.detection import runs
from benchmarks.peer import run_peer
from benchmarks.report import table
from synshift.arrays import Array
from synshift.detection import DetectorSettings
from synshift_simulator import DriveStep, Reweight, Rewire, Scenario

# Each half of the window is as long as the paper's, and it moves by 0.1 s.
_WIDTH, _JUMP = 8000, 1000
# Its own penalties assume independent Gaussian samples, so it gets a threshold tuned on a null.
_ABOVE_NULL = 1.05
_AFTER_S = 10
_CHANGES = {
    "Full rewiring": Rewire(at_s=1),
    "10% moved": Rewire(at_s=1, fraction=0.1),
    "Equal weights to sigma 0.1": Reweight(at_s=1, sigma=0.1),
    "Drive doubled": DriveStep(at_s=1, factor=2),
}


class _Result(NamedTuple):
    alarms: list[tuple[float, float]]
    """When each was raised, and its onset."""
    cpu_s: float


def report(seeds: range) -> None:
    null = runs.voltage_of(runs.record(Scenario(duration_s=30, seed=seeds.stop)))
    threshold = _ABOVE_NULL * max(_gains(null)["gain"])
    methods: dict[str, Callable[[Array], _Result]] = {
        "synshift": lambda voltage: _monitor(voltage, runs.DEFAULTS),
        "paper": lambda voltage: _monitor(voltage, DetectorSettings(method="paper")),
        "ruptures": lambda voltage: _ruptures(voltage, threshold),
    }
    table(
        f"Beside the paper's method and ruptures, over {len(seeds)} seeds",
        [
            "Change",
            "Method",
            "Found",
            "Delay (ms), median / worst",
            "Onset error (ms)",
            "False alarms",
            "CPU (ms a second)",
        ],
        (line for label in _CHANGES for line in _lines(label, methods, seeds)),
    )


def _lines(
    label: str, methods: dict[str, Callable[[Array], _Result]], seeds: range
) -> Iterator[list[object]]:
    results: dict[str, list[_Result]] = {name: [] for name in methods}
    times_s = [runs.change_time_s(seed) for seed in seeds]
    for seed, change_s in zip(seeds, times_s, strict=True):
        change = _CHANGES[label].model_copy(update={"at_s": change_s})
        scenario = Scenario(duration_s=change_s + _AFTER_S, seed=seed, changes=(change,))
        voltage = runs.voltage_of(runs.record(scenario))
        for name, method in methods.items():
            results[name].append(method(voltage))
    is_wiring = not isinstance(_CHANGES[label], DriveStep)
    for name, seen in results.items():
        found = [
            np.subtract(later[0], change_s)
            for change_s, result in zip(times_s, seen, strict=True)
            if is_wiring and (later := [alarm for alarm in result.alarms if alarm[0] > change_s])
        ]
        yield [
            label,
            name,
            len(found) if is_wiring else "-",
            runs.spread([delay_s for delay_s, _ in found], 1000),
            runs.spread([abs(error_s) for _, error_s in found], 1000),
            sum(len(result.alarms) for result in seen) - len(found),
            1e3 * sum(result.cpu_s for result in seen) / sum(t + _AFTER_S for t in times_s),
        ]


def _monitor(voltage: Array, settings: DetectorSettings) -> _Result:
    run = runs.watch(runs.from_voltage(voltage), settings, spikes=False)
    return _Result([(alarm.detected_s, alarm.onset_s) for alarm in run.alarms()], run.cpu_s)


def _ruptures(voltage: Array, threshold: float) -> _Result:
    """An alarm for each run of gains over the threshold: raised at its start, put at its peak."""
    scan = _gains(voltage)
    at, gain = np.array(scan["at"]), np.array(scan["gain"])
    edges = np.flatnonzero(np.diff(gain > threshold, prepend=False, append=False)).reshape(-1, 2)
    alarms = [(at[a] + _WIDTH / 2, at[a + gain[a:b].argmax()]) for a, b in edges]
    return _Result(
        [(raised / runs.RATE_HZ, peak / runs.RATE_HZ) for raised, peak in alarms], scan["cpu_s"]
    )


def _gains(voltage: Array) -> Any:
    with TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "voltage.npy", voltage)
        return run_peer(Path(__file__).with_name("ruptures_peer.py"), path, _WIDTH, _JUMP)
