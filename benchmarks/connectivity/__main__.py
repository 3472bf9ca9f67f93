"""Accuracy and cost of the reconstruction, beside TSPE, a smoothed test and SpikeInterface.

python -m benchmarks.connectivity [--quick] [--seed N] [PART ...]
"""

import argparse
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.connectivity import cortex, independent, real
from benchmarks.connectivity import cost as connectivity_cost
from benchmarks.connectivity.tools import DATA, SPIKES_ALONE, claims, peer, ranking, simulate, timed
from benchmarks.report import table
from synshift.connectivity import ConnectivitySettings, compare, reconstruct
from synshift.recording import ArrayRecording
from synshift.scoring import auc
from synshift.spec import StreamSpec
from synshift.spike_detection.recording import with_detected_spikes
from synshift_simulator import DriveStep, Rewire
from testbed.spike_trains import CASES, Case

_PUBLIC = DATA / "ground-truth"
_QUALITY = ["AUC", "AP", "MCC", "False links"]
_BESIDE_TSPE = [*_QUALITY, "CPU s", "TSPE AUC", "TSPE AP", "TSPE CPU s"]


def public(quick: bool, seed: int) -> None:
    def row(path: Path) -> list[object]:
        data = np.load(path)
        spec = StreamSpec(sample_rate_hz=20_000, channels=0)
        recording = ArrayRecording(spec, None, data["spike_times_s"], data["spike_units"])
        return [path.stem, *_beside_tspe(recording, data["true_weight"])]

    if not _PUBLIC.is_dir():
        print("\nThe public sets are not in ../shared/data, so they are left out.")
        return
    table("Public sets", ["Set", *_BESIDE_TSPE], map(row, sorted(_PUBLIC.glob("*.npz"))))


def hard(quick: bool, seed: int) -> None:
    def row(name: str, case: Case) -> list[object]:
        recording, truth = case.record(seed)
        result = reconstruct(recording)
        return [name, *ranking(result.score, truth), *claims(result.connected, truth)]

    rows = (row(*each) for each in _cases(quick))
    table("Hard cases: 50 units, spikes alone", ["Case", *_QUALITY], rows)


def hard_tspe(quick: bool, seed: int) -> None:
    rows = ([name, *_beside_tspe(*case.record(seed))] for name, case in _cases(quick))
    table("The hard cases beside TSPE", ["Case", *_BESIDE_TSPE], rows)


def unlinked(quick: bool, seed: int) -> None:
    """Without links, the false-discovery rate is the share of runs that claim any."""
    runs = 5 if quick else 20

    def row(name: str, case: Case) -> list[object]:
        case = replace(case, units=20, hidden=0, density=0, duration_s=200, rate_hz=8)
        results = [reconstruct(case.record(seed + run)[0]) for run in range(runs)]
        small = np.mean([result.p_value[~np.eye(20, dtype=bool)] < 0.01 for result in results])
        return [name, f"{sum(r.connected.any() for r in results)} of {runs}", f"{small:.2%}"]

    names = [name for name, case in CASES.items() if _confounds(case) != _confounds(Case())]
    table(
        "No links, at a false-discovery rate of 0.05",
        ["Case", "Runs with a link", "Pairs with p < 0.01"],
        (row(name, CASES[name]) for name in names),
    )


def networks(quick: bool, seed: int) -> None:
    def row(name, recording, truth, **options):
        result = reconstruct(recording, **options)
        quality = [*ranking(result.score, truth[0]), *claims(result.connected, truth[0])]
        return [name, *quality, f"{auc(result.tdcc, truth[0]):.3f}"]

    def rows():
        long_s = 20 if quick else 100
        lif, truth = simulate(duration_s=long_s, seed=seed)
        yield row(f"LIF, {long_s} s, spikes alone", lif, truth, settings=SPIKES_ALONE)
        yield row(f"LIF, {long_s} s", lif, truth)
        yield row("LIF, 2 s", lif, truth, end_s=2)
        yield row("LIF, 10 s, spikes detected", with_detected_spikes(lif), truth, end_s=10)
        times_s, units = lif.spikes(0.001, 10)
        times_s = times_s + np.random.default_rng(seed).integers(-1, 2, len(units)) / 10_000
        blurred = ArrayRecording(lif.spec, lif.voltage(0, 100_000), times_s, units)
        yield row("LIF, 10 s, each spike up to a sample off", blurred, truth)
        del lif, blurred
        for name, scenario in {
            "LIF, 10 s, 1 kHz, noise 0.1": {"sample_rate_hz": 1000, "noise": 0.1},
            "LIF, 10 s, delay 1 ms, rise 0.5 ms": {"delay_s": 0.001, "rise_s": 0.0005},
            "LIF, 10 s, delay 3 ms, rise 1 ms": {"delay_s": 0.003, "rise_s": 0.001},
            "Hodgkin-Huxley, 10 s": {"model": "hh"},
            "Morris-Lecar, 10 s": {"model": "morris-lecar"},
        }.items():
            yield row(name, *simulate(duration_s=10, seed=seed, **scenario))

    table("Balanced networks: 200 of 4000 neurons", ["Recording", *_QUALITY, "TDCC AUC"], rows())


def weights(quick: bool, seed: int) -> None:
    def row(seed: int) -> list[object]:
        recording, (truth,) = simulate(duration_s=10, seed=seed, weight_sigma=0.4)
        result = reconstruct(recording)
        kinds = (truth > 0, truth < 0)
        correlations = [np.corrcoef(result.weight[kind], truth[kind])[0, 1] for kind in kinds]
        ratios = [np.median(result.weight[kind] / truth[kind]) for kind in kinds]
        return [seed, *correlations, *ratios]

    table(
        "Weights from 10 s of LIF, with sigma 0.4",
        ["Seed", "r, E", "r, I", "Ratio, E", "Ratio, I"],
        map(row, range(seed, seed + (1 if quick else 4))),
    )


def differences(quick: bool, seed: int) -> None:
    def row(name, change, half_s, settings):
        recording, truth = simulate(duration_s=2 * half_s, seed=seed, changes=change(half_s))
        halves = [reconstruct(recording, k * half_s, (k + 1) * half_s, settings) for k in (0, 1)]
        changed = truth[0] != truth[-1]
        found = Counter(changed[link.pre, link.post] for link in compare(*halves))
        return [name, changed.sum(), found[True], found[False]]

    changes = {
        "nothing": lambda at_s: (),
        "drive doubled": lambda at_s: (DriveStep(at_s=at_s, factor=2),),
        "10% rewired": lambda at_s: (Rewire(at_s=at_s, fraction=0.1),),
    }
    kinds = [("10 s of voltage", 10, ConnectivitySettings()), ("50 s of spikes", 50, SPIKES_ALONE)]
    table(
        "The difference between two LIF segments",
        ["Change and evidence", "Changed pairs", "Found", "False"],
        (
            row(f"{name}, {evidence} each", change, half_s, settings)
            for evidence, half_s, settings in kinds[: 1 if quick else 2]
            for name, change in changes.items()
        ),
    )


def _cases(quick: bool) -> list[tuple[str, Case]]:
    return [
        (n, replace(c, duration_s=c.duration_s / (4 if quick else 1))) for n, c in CASES.items()
    ]


def _confounds(case: Case) -> tuple[object, ...]:
    return case.modulation, case.bursts, case.synchrony, case.clock_hz


def _beside_tspe(recording: ArrayRecording, truth: np.ndarray) -> list[object]:
    reconstruct(recording, end_s=10)
    result, our_s = timed(reconstruct, recording)
    theirs, their_s = peer("tspe", recording)
    ours = [*ranking(result.score, truth), *claims(result.connected, truth), our_s]
    return [*ours, *ranking(theirs, truth), their_s]


def main() -> None:
    parts = [
        public,
        hard,
        hard_tspe,
        unlinked,
        networks,
        weights,
        differences,
        cortex.cortex,
        independent.izhikevich,
        independent.steps,
        real.injected,
    ]
    if DATA.is_dir():
        parts += [real.null, real.planted, real.imaging, cortex.tracking]
    accuracy = {part.__name__: part for part in parts}
    cost = {name: getattr(connectivity_cost, name) for name in ("speed", "voltage", "growth")}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(accuracy | cost))
    parser.add_argument("--quick", action="store_true", help="shorter and fewer recordings")
    parser.add_argument("--seed", type=int, default=100)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts).difference(accuracy | cost):
        parser.error(f"there is no part {unknown.pop()}")
    threadpool_limits(1)
    for name in arguments.parts or accuracy | cost:
        if name in accuracy:
            accuracy[name](arguments.quick, arguments.seed)
        else:
            cost[name](arguments.quick)


if __name__ == "__main__":
    main()
