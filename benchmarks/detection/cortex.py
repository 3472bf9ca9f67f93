"""How soon changes are found in the cortex model, and in tissue that no constant was chosen on."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

from benchmarks.detection import runs
from benchmarks.detection.outcomes import Outcome, Target, report_plans, report_targets
from benchmarks.detection.views import View, recordings
from synshift import Recording, open_recording
from synshift_simulator import Cortex, Rewire, ScaleSynapses, Scenario, Truth

ALONE, WITH_SPIKES = "voltage alone", "with spikes"


class Row(NamedTuple):
    view: View
    targets: dict[str, Target]
    """For the evidence that has one."""


class Experiment(NamedTuple):
    change: Rewire | ScaleSynapses
    """Its time is the least that it is given."""
    rows: Sequence[Row]
    tissue: Cortex = Cortex()
    label: str = ""


def _patch(after_s: float) -> View:
    return View(100, 0.1, 10_000, 30, after_s)


def _full_rewiring(label: str, factor: float) -> dict[str, Target]:
    return {
        WITH_SPIKES: Target(f"{label}, {WITH_SPIKES}", 0.5 * factor, 0.1 * factor),
        ALONE: Target(f"{label}, {ALONE}", 2 * factor, 0.5 * factor),
    }


_IMAGING = View(100, 7, 500, 120, 40, is_imaged=True)
_TWELVE = View(12, 0.1, 10_000, 180, 185)
_PLANNED = (
    View(100, 0.3, 10_000, 30, 8),
    View(30, 0.1, 10_000, 60, 40),
    View(100, 3, 1000, 60, 30, is_imaged=True),
    View(30, 3, 1000, 180, 120, is_imaged=True),
    View(30, 7, 500, 180, 185, is_imaged=True),
)
_EXCITATION = Target("Excitation halved, with spikes; says so", 5, 1, "Excitation weakened")
CORTEX = (
    Experiment(Rewire(at_s=30), [Row(_patch(6), _full_rewiring("Full rewiring", 1))]),
    Experiment(
        Rewire(at_s=30, fraction=0.2),
        [Row(_patch(12), {WITH_SPIKES: Target("20% moved, with spikes", 10, 2)})],
    ),
    Experiment(
        ScaleSynapses(at_s=30, excitatory=0.5),
        [Row(_patch(8), {WITH_SPIKES: _EXCITATION})],
    ),
    Experiment(
        Rewire(at_s=180),
        [
            Row(_IMAGING, {WITH_SPIKES: Target("Full, imaged, with spikes", 30, 6)}),
            Row(_TWELVE, {WITH_SPIKES: Target("Full, 12 cells, with spikes", 180, 45)}),
        ],
    ),
)
PLANNING = (Experiment(Rewire(at_s=180), [Row(view, {}) for view in _PLANNED]),)
# The weights are scaled against the decay times, so that each synapse carries the same charge.
_TISSUES = {
    "Fast tissue": Cortex(
        min_delay_s=0.0004,
        max_delay_s=0.0015,
        membrane_s=0.012,
        excitatory_rise_s=0.0002,
        excitatory_decay_s=0.002,
        inhibitory_rise_s=0.0003,
        inhibitory_decay_s=0.005,
        e_to_e=0.105,
        e_to_i=0.18,
        i_to_e=0.31,
        i_to_i=0.28,
        drive_weight=0.21,
    ),
    "Slow tissue": Cortex(
        min_delay_s=0.0015,
        max_delay_s=0.005,
        membrane_s=0.027,
        excitatory_rise_s=0.0005,
        excitatory_decay_s=0.0045,
        inhibitory_rise_s=0.0009,
        inhibitory_decay_s=0.01,
        e_to_e=0.047,
        e_to_i=0.08,
        i_to_e=0.154,
        i_to_i=0.14,
        drive_weight=0.1,
    ),
}
OTHER_TISSUE = tuple(
    Experiment(Rewire(at_s=30), [Row(_patch(8), _full_rewiring(name, 2))], tissue, name)
    for name, tissue in _TISSUES.items()
)


def recorded(experiment: Experiment, seed: int) -> Iterator[tuple[Row, Recording, float]]:
    """Each row with its recording, and the time of the change in that."""
    change, views = experiment.change, [row.view for row in experiment.rows]
    change_s = runs.change_time_s(seed, change.at_s)
    scenario = Scenario(
        model="cortex",
        cortex=experiment.tissue,
        duration_s=change_s + max(view.after_s for view in views),
        noise=0,
        seed=seed,
        changes=(change.model_copy(update={"at_s": change_s}),),
    )
    for row, recording in zip(experiment.rows, recordings(views, scenario, change_s), strict=True):
        yield row, recording, change_s - row.view.start_s(change_s)


def report(title: str, experiments: Sequence[Experiment], seeds: range) -> None:
    targets: dict[Target, list[Outcome]] = defaultdict(list)
    plans: dict[str, list[Outcome]] = defaultdict(list)
    for experiment, seed in product(experiments, seeds):
        is_full = isinstance(experiment.change, Rewire) and experiment.change.fraction == 1
        for (view, wanted), recording, change_s in recorded(experiment, seed):
            for evidence in (WITH_SPIKES, ALONE) if is_full else wanted:
                run = runs.watch(recording, spikes=evidence == WITH_SPIKES)
                outcome = Outcome.of(run, change_s)
                if evidence in wanted:
                    targets[wanted[evidence]].append(outcome)
                if is_full:
                    name = experiment.label or view.label
                    plans[f"{name}, after {view.before_s:g} s, {evidence}"].append(outcome)
    if targets:
        report_targets(title, targets, "s")
    report_plans(f"{title}: planning for a full rewiring", plans)


def report_files(paths: Sequence[Path]) -> None:
    """Recordings with one full rewiring, such as those of `simulator/adapting_brian2.py`."""
    targets: dict[Target, list[Outcome]] = defaultdict(list)
    for path in paths:
        (change_s,) = Truth.load(path).changes_s
        for evidence, target in _full_rewiring("From files", 2).items():
            run = runs.watch(open_recording(path), spikes=evidence == WITH_SPIKES)
            targets[target].append(Outcome.of(run, change_s))
    if paths:
        report_targets("Another simulator", targets, "s")
        report_plans("Another simulator: planning", {t.label: o for t, o in targets.items()})
