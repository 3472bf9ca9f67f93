"""Networks from another simulator: through four states that must give no alarm, then rewired."""

from collections import defaultdict

import numpy as np

from benchmarks.cache import cached
from benchmarks.detection import runs
from benchmarks.detection.outcomes import Outcome, report_plans
from synshift import Recording
from synshift_simulator import PatchClamp, VoltageImaging
from testbed import surrogates
from testbed.izhikevich import NETWORKS, RATE_HZ, drive_through_states

# The seconds before the states, in each of them, before the rewiring, and in all.
_TIMES_S = {"voltage": (20, 10, 120, 240), "spikes": (300, 100, 900, 1100)}
_RIGS = {
    "Patch, 100 cells": (PatchClamp(), 100, RATE_HZ, 0.2),
    "Patch, 12 cells": (PatchClamp(), 12, RATE_HZ, 0.2),
    "Imaging, 100 cells, 3 mV at 1 kHz": (VoltageImaging(), 100, 1000, 3.0),
}
SPIKES_ALONE = "100 units, spikes alone"


def recorded(network: str, rig: str, seed: int) -> tuple[Recording, float]:
    """The recording, and the time of its rewiring."""
    first_s, each_s, change_s, duration_s = _TIMES_S["voltage" if rig in _RIGS else "spikes"]
    change_s = runs.change_time_s(seed, change_s)

    def make() -> Recording:
        drive = drive_through_states(duration_s, first_s, each_s, seed)
        if rig not in _RIGS:
            spikes = NETWORKS[network].record(drive, change_s, seed=seed)[0].spikes(0, np.inf)
            return surrogates.recording_of(spikes)
        device, cells, rate_hz, noise = _RIGS[rig]
        truth, _ = NETWORKS[network].record(drive, change_s, cells, seed)
        return device.measure(truth, sample_rate_hz=rate_hz, noise=noise, seed=seed)

    return cached(f"izhikevich {network} {rig} {seed}", make), change_s


def report(seeds: range) -> None:
    results: dict[str, list[Outcome]] = defaultdict(list)
    for rig in (*_RIGS, SPIKES_ALONE):
        for network in NETWORKS:
            for recording, change_s in (recorded(network, rig, seed) for seed in seeds):
                labels = {True: f"{rig}, with spikes", False: f"{rig}, voltage alone"}
                for spikes, label in labels.items() if rig in _RIGS else [(True, rig)]:
                    run = runs.watch(recording, spikes=spikes)
                    results[label].append(Outcome.of(run, change_s))
    report_plans(f"{len(NETWORKS)} Izhikevich networks, {len(seeds)} seeds of each", results)
