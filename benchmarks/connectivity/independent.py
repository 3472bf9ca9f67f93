"""Neurons from another simulator: in networks, and unconnected under shared steps of current."""

from itertools import product

import numpy as np

from benchmarks.connectivity.tools import SPIKES_ALONE, claims, ranking
from benchmarks.report import table
from synshift import ConnectivitySettings, reconstruct
from synshift_simulator import PatchClamp
from testbed.current_steps import stepped_cells
from testbed.izhikevich import NETWORKS, RATE_HZ


def izhikevich(quick: bool, seed: int) -> None:
    duration_s = 100 if quick else 600

    def row(name: str) -> list[object]:
        recording, truth = NETWORKS[name].record(np.ones(1000 * duration_s), seed=seed)
        patched = PatchClamp().measure(recording, sample_rate_hz=RATE_HZ, noise=0.2, seed=seed)
        cells: list[object] = [name]
        for found in reconstruct(patched, end_s=60), reconstruct(recording, settings=SPIKES_ALONE):
            cells += [ranking(found.score, truth)[1], claims(found.connected, truth)[1]]
        return cells

    table(
        "100 of 500 Izhikevich neurons",
        ["Network", "Patch, 60 s: AP", "False links", f"Spikes, {duration_s} s: AP", "False links"],
        map(row, NETWORKS),
    )


def steps(quick: bool, seed: int) -> None:
    def row(count: int, rising: bool) -> list[object]:
        runs = list(product(range(seed, seed + (2 if quick else 5)), (0, 0.05, 0.3, 1)))
        cells = [stepped_cells(s, count, noise, rising=rising) for s, noise in runs]
        false = [
            sum(reconstruct(recording, settings=settings).connected.any() for recording in cells)
            for settings in (ConnectivitySettings(), SPIKES_ALONE)
        ]
        return [f"{count}, {'rising' if rising else 'all alike'}", len(runs), *false]

    table(
        "Six unconnected cells under the same steps of current, with noise from none to strong",
        ["Steps", "Runs", "With a link, from voltage", "From spikes"],
        (row(*case) for case in ((3, True), (10, True), (10, False), (60, False))),
    )
