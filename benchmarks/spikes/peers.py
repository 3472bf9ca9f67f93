"""This detector beside ruptures on binned spike counts, on the same recordings."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.detection.runs import spread
from benchmarks.peer import run_peer
from benchmarks.report import table
from benchmarks.spikes.recordings import simulated, watch
from testbed import surrogates
from testbed.surrogates import Trains

# The model of ruptures, and its bin. One looks at rates, and the other at their covariance too.
_PEERS = {"ruptures, rates in 1 s": ("l2", 1.0), "ruptures, covariance in 10 ms": ("normal", 0.01)}
_WINDOW_S, _JUMP_S = 60.0, 2.0
# The threshold is this far above the largest gain on a recording without a change.
_MARGIN = 1.1


def report(seeds: range) -> None:
    rewired = [simulated("cortex", seed) for seed in range(seeds[0], seeds[0] + 5)]
    states = [simulated("cortex states", seed)[0] for seed in seeds]
    unchanged = surrogates.between(simulated("cortex", seeds[0] + 5)[0], 0, 300)
    rows = [["synshift", *_score(_ours, rewired, states)]]
    for name, (model, bin_s) in _PEERS.items():
        threshold = _MARGIN * _gains(unchanged, model, bin_s)[1].max()

        def theirs(trains: Trains, model=model, bin_s=bin_s, threshold=threshold):
            times_s, gains, cpu_s = _gains(trains, model, bin_s)
            rises = np.diff((gains > threshold).astype(int), prepend=0) > 0
            return times_s[rises] + _WINDOW_S / 2, cpu_s

        rows.append([name, *_score(theirs, rewired, states)])
    header = ["Method", "Rewirings found", "Delay (s)", "False alarms", "CPU ms a second"]
    table("Beside ruptures, on the cortex model", header, rows)


def _ours(trains: Trains) -> tuple[np.ndarray, float]:
    run = watch(trains)
    return np.array([alarm.detected_s for alarm in run.alarms()]), run.cpu_s


def _gains(trains: Trains, model: str, bin_s: float) -> tuple[np.ndarray, np.ndarray, float]:
    times_s, units = trains
    edges = np.arange(0, times_s.max(), bin_s), np.arange(units.max() + 2)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "counts.npy"), np.histogram2d(times_s, units, edges)[0])
        steps = round(_WINDOW_S / bin_s), round(_JUMP_S / bin_s)
        found = run_peer(Path(__file__).with_name("ruptures_peer.py"), path, model, *steps)
    return np.array(found["at"]) * bin_s, np.array(found["gain"]), found["cpu_s"]


def _score(detect, rewired: list[tuple[Trains, float]], states: list[Trains]) -> list[object]:
    delays_s, false_alarms, cpu_s, data_s = [], 0, 0.0, 0.0
    for trains, at_s in [*rewired, *((trains, np.inf) for trains in states)]:
        alarms_s, seconds = detect(trains)
        delays_s += (alarms_s[alarms_s > at_s][:1] - at_s).tolist()
        false_alarms += int(np.sum(alarms_s <= at_s))
        cpu_s, data_s = cpu_s + seconds, data_s + trains[0].max()
    return [
        f"{len(delays_s)} of {len(rewired)}",
        spread(delays_s),
        false_alarms,
        1e3 * cpu_s / data_s,
    ]
