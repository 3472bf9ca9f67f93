"""The second difference of the mean voltage, by its cause, against the paper's prediction."""

import numpy as np

from synshift.arrays import Array, Floats
from synshift.plots import style
from synshift_cli.console import status
from synshift_cli.paper import figures
from synshift_cli.paper.experiment import ExperimentReport, Setup, TableRow
from synshift_cli.paper.figures import Panel
from synshift_simulator import Scenario
from synshift_simulator.decomposition import Decomposition, decompose
from synshift_simulator.models import STEP_MS

_DURATION_S = 0.2
_PAPERS_NEURONS, _QUICK_NEURONS = 32_000, 8000
_NEURONS_PER_INPUT = 100
_POPULATIONS = ("excitatory", "inhibitory")
_COLOURS = {
    "voltage": style.INK,
    "recurrent": style.POSITIVE,
    "external": style.NEGATIVE,
    "ionic": style.ACCENT,
}
_SMOOTHING_STEPS = 25


def run(setup: Setup) -> ExperimentReport:
    neurons = _PAPERS_NEURONS if setup.full else _QUICK_NEURONS
    in_degree = neurons // _NEURONS_PER_INPUT
    conditions = (
        f"{neurons} LIF neurons with K = {in_degree} for {_DURATION_S:g} s, "
        f"{'as in the paper' if setup.full else f'where the paper has {_PAPERS_NEURONS}'}; "
        f"seed {setup.seed}. Standard deviations of the population's mean second difference over "
        f"steps of {STEP_MS:g} ms. The paper's column is its formula, with 2/N² for 2/N."
    )
    status.print(f"Simulating {neurons} neurons, and recording all of them. Back end: cpu.")
    parts = decompose(
        Scenario(duration_s=_DURATION_S, neurons=neurons, in_degree=in_degree, seed=setup.seed)
    )
    populations = range(len(_POPULATIONS))
    rows = [row for population in populations for row in _rows(parts, population)]
    panels = [panel for population in populations for panel in _panels(parts, population)]
    return ExperimentReport(
        "Voltage fluctuations", conditions, rows, figures.grid(panels, columns=2)
    )


def _predictions(parts: Decomposition, population: int) -> dict[str, float]:
    recurrent = parts.predicted_recurrent[population]
    external = parts.predicted_external[population]
    return {"voltage": recurrent, "recurrent": recurrent, "external": external}


def _rows(parts: Decomposition, population: int) -> list[TableRow]:
    predicted = _predictions(parts, population)
    return [
        TableRow(
            f"{_POPULATIONS[population].capitalize()}: {part}",
            f"{predicted[part]:.2e}" if part in predicted else "negligible",
            f"{getattr(parts, part)[:, population].std():.2e}",
        )
        for part in _COLOURS
    ]


def _panels(parts: Decomposition, population: int) -> list[Panel]:
    name = _POPULATIONS[population].capitalize()
    series = {part: getattr(parts, part)[:, population] for part in _COLOURS}
    courses = [figures.curve(*_size_over_time(series[it]), it, _COLOURS[it]) for it in series]
    spreads = [
        figures.histogram(series[part] / deviation, part, _COLOURS[part]) | {"fill": "none"}
        for part, deviation in _predictions(parts, population).items()
    ]
    z = np.linspace(-4, 4, 161)
    normal = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    spreads.append(figures.curve(z, normal, "predicted", style.ALARM, "dash"))
    return [
        Panel(
            f"{name} mean, by cause", "Time (ms)", "Size of the second difference", courses, True
        ),
        Panel(f"{name} mean, against the prediction", "Predicted deviations", "Density", spreads),
    ]


def _size_over_time(values: Floats) -> tuple[Array, Array]:
    """Times in ms, and the mean magnitude round each."""
    windows = len(values) // _SMOOTHING_STEPS
    sizes = np.abs(values[: windows * _SMOOTHING_STEPS]).reshape(windows, -1).mean(axis=1)
    return (np.arange(windows) + 0.5) * _SMOOTHING_STEPS * STEP_MS, sizes
