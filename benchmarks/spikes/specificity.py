"""False alarms: under nuisances, on real recordings as they are, and at loose settings."""

import numpy as np

from benchmarks.detection.runs import Run
from benchmarks.report import table
from benchmarks.spikes.recordings import armed_fraction, real, simulated, watch
from synshift import DetectorSettings, Monitor
from synshift_simulator import SpikeSorting
from testbed import surrogates
from testbed.known_links import pacemakers
from testbed.surrogates import Trains

_CULTURES = "culture1", "culture5", "culture8"


def report_nuisances(seeds: range) -> None:
    def unchanged(seed: int) -> Trains:
        return surrogates.between(simulated("cortex", seed)[0], 0, 300)

    def sorted_badly(seed: int) -> Trains:
        recording = surrogates.recording_of(simulated("cortex states", seed)[0])
        return SpikeSorting().measure(recording, seed=seed).spikes(0, np.inf)

    def with_gaps(seed: int) -> Run:
        recording = surrogates.recording_of(unchanged(seed))
        chunks = recording.chunks(round(recording.spec.sample_rate_hz))
        return Run(Monitor(recording.spec)).feed(c for k, c in enumerate(chunks) if k % 7 < 5)

    def with_units(fault: str):
        def run(seed: int) -> Run:
            rng = np.random.default_rng(seed)
            return watch(surrogates.UNIT_FAULTS[fault](unchanged(seed), range(0, 100, 5), 180, rng))

        return run

    def beating(seed: int) -> Run:
        rng = np.random.default_rng(seed)
        return watch(pacemakers(rng.uniform(18, 22, 100), 0.05, 300, rng))

    cases = {
        "Cortex: every state in turn": lambda seed: watch(simulated("cortex states", seed)[0]),
        "The same through a faulty sorter": lambda seed: watch(sorted_badly(seed)),
        "LIF: drive doubled, then halved": lambda seed: watch(simulated("lif drive", seed)[0]),
        **{f"Cortex: a fifth of the units {f}": with_units(f) for f in surrogates.UNIT_FAULTS},
        "Cortex: gaps of 2 s in every 7": with_gaps,
        "100 unconnected pacemakers at 18 to 22 Hz": beating,
    }
    rows = ([name, *_outcome([case(seed) for seed in seeds])] for name, case in cases.items())
    table("Nuisances", ["Nuisance", *_OUTCOME], rows)


def report_real() -> None:
    def joined(culture: str) -> Trains:
        phases = [real(f"{culture}-{phase}") for phase in ("baseline", "mk801", "washout")]
        times_s = np.concatenate([times_s + 600 * k for k, (times_s, _) in enumerate(phases)])
        return times_s, np.concatenate([units for _, units in phases])

    recordings = {name: real(name) for name in ("w-maze", "ca1")}
    recordings |= {f"{name}, baseline": real(f"{name}-baseline") for name in _CULTURES}
    recordings |= {f"{name}, three phases joined": joined(name) for name in _CULTURES}
    rows = ([name, *_outcome([watch(trains)])] for name, trains in recordings.items())
    table("Real recordings, as recorded", ["Recording", *_OUTCOME], rows)


def report_null(seeds: range) -> None:
    names = "w-maze", "ca1", *(f"{culture}-baseline" for culture in _CULTURES)
    groups = {
        "Cortex, unchanged": [
            surrogates.between(simulated("cortex", seed)[0], 0, 300)
            for seed in range(seeds[0], seeds[0] + 10)
        ],
        "LIF, unchanged": [surrogates.between(simulated("lif", s)[0], 0, 60) for s in seeds],
        "The five real recordings, units shifted apart": [
            surrogates.decouple(real(name), np.random.default_rng(seed))
            for name in names
            for seed in seeds
        ],
    }
    rows = []
    for name, group in groups.items():
        total_s = sum(np.ptp(times_s) for times_s, _ in group)
        for interval_s in 10, 1000:
            settings = DetectorSettings(false_alarm_interval_s=interval_s)
            alarms = sum(len(watch(trains, settings).alarms()) for trains in group)
            rows.append([name, total_s, interval_s, total_s / interval_s, alarms])
    table("Calibration", ["Data", "Seconds", "`false_alarm_interval_s`", "Allowed", "Alarms"], rows)


_OUTCOME = ["Alarms", "Nearest to an alarm", "Armed", "Reports of activity"]


def _outcome(runs: list[Run]) -> list[object]:
    """The nearest is the most evidence that any test had, as a fraction of what an alarm needs."""
    onsets = [f"{alarm.onset_s:.0f} s" for run in runs for alarm in run.alarms()]
    readings = [reading for run in runs for reading in run.monitor.take_readings()]
    nearest = max([(r.statistic / r.threshold) ** 2 for r in readings] + [0.0])
    activity = sum(event.type == "activity_changed" for run in runs for event in run.events)
    armed = ", ".join(map(armed_fraction, runs))
    return [", ".join(onsets) or "None", f"{nearest:.2f}", armed, activity]
