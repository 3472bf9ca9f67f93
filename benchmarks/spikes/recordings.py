"""The spike trains that the parts share, and a way to run a monitor over them."""

from functools import cache
from pathlib import Path

import numpy as np

from benchmarks.detection import runs
from benchmarks.detection.runs import DEFAULTS, Run, change_time_s, record
from synshift import DetectorSettings
from synshift_simulator import (
    DriveModulation,
    DriveStep,
    Rewire,
    Scenario,
    Stimulus,
    UpDownStates,
)
from testbed import surrogates
from testbed.surrogates import Trains

_REAL = Path(__file__).resolve().parents[3] / "shared" / "data" / "real"
CORTEX_STATES = (
    DriveStep(at_s=300, until_s=400, factor=1.4),
    DriveStep(at_s=400, until_s=500, factor=0.8),
    Stimulus(at_s=500, until_s=600),
    DriveModulation(at_s=600, until_s=660, depth=0.3, period_s=1 / 4),
    DriveModulation(at_s=660, until_s=720, depth=0.3, period_s=1 / 15),
    DriveModulation(at_s=720, until_s=780, depth=0.3, period_s=1 / 40),
    UpDownStates(at_s=780, until_s=930),
)


@cache
def real(name: str) -> Trains:
    if not _REAL.is_dir():
        raise SystemExit("The real recordings are not in ../shared/data/real.")
    return surrogates.load(_REAL / f"{name}.npz")


@cache
def simulated(name: str, seed: int) -> tuple[Trains, float]:
    """The trains, and the time of their change."""
    at_s = change_time_s(seed, 300 if name.startswith("cortex") else 60)
    drive = DriveStep(at_s=60, until_s=90, factor=2), DriveStep(at_s=100, until_s=130, factor=0.5)
    model, duration_s, changes = {
        "lif": ("lif", 66, [Rewire(at_s=at_s)]),
        "lif 10%": ("lif", 90, [Rewire(at_s=at_s, fraction=0.1)]),
        "lif drive": ("lif", 140, drive),
        "cortex": ("cortex", 400, [Rewire(at_s=at_s)]),
        "cortex states": ("cortex", 1000, CORTEX_STATES),
    }[name]
    facts = {"model": model, "duration_s": duration_s, "seed": seed, "changes": tuple(changes)}
    return record(Scenario(spikes_only=True, **facts)).spikes(0, np.inf), at_s


def watch(trains: Trains, settings: DetectorSettings = DEFAULTS) -> Run:
    return runs.watch(surrogates.recording_of(trains), settings, spikes=True)


def armed_fraction(run: Run) -> str:
    return f"{np.mean([delay_s is not None for delay_s in run.expected_delays_s.values()]):.0%}"
