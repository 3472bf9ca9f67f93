"""Weights drawn again with a spread sigma, while every synapse stays in place."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from synshift.arrays import Array
from synshift.plots import style
from synshift_cli.paper import figures
from synshift_cli.paper.experiment import ExperimentReport, Setup, TableRow, length_note
from synshift_cli.paper.figures import Panel
from synshift_cli.paper.pipeline import EXCERPT_S, simulate_and_detect
from synshift_simulator import Reweight, Scenario, Truth

# With what the paper says of its detector at each.
_SIGMAS = {0.05: "no", 0.1: "no", 0.2: "its limit", 0.4: "yes", 0.8: "yes", 1.2: "yes"}
_SHOWN_SIGMA = 0.4  # The one for which the paper gives its correlations.
_PAPERS_SEGMENTED, _PAPERS_WHOLE = "0.35, 0.14", "0.14, 0.05"
_PAPERS_SEGMENT_S = 1000.0
_QUICK_SEGMENT_S = 20.0
_WINDOW_S = 0.5
_BIN_S = 5e-4
_TYPES = (("E", style.POSITIVE), ("I", style.NEGATIVE))


class _SigmaResult(NamedTuple):
    truth: Truth
    summaries: list[str]
    detections: list[Panel]
    estimates: dict[str, Array]
    """Each estimate of the weights before the change."""

    def by_type(self, estimate: str) -> list[tuple[Array, Array]]:
        """The true weights and their estimates, for excitatory and for inhibitory synapses."""
        true, excitatory = self.truth.weights[0], self.truth.excitatory[:, None]
        masks = [(true != 0) & pre for pre in (excitatory, ~excitatory)]
        return [(true[mask], self.estimates[estimate][mask]) for mask in masks]

    def correlations(self, estimate: str) -> list[float]:
        return [float(np.corrcoef(pair)[0, 1]) for pair in self.by_type(estimate)]


def run(setup: Setup) -> ExperimentReport:
    segment_s = setup.segment(_QUICK_SEGMENT_S, _PAPERS_SEGMENT_S)
    results = {sigma: _measure(sigma, segment_s, setup) for sigma in _SIGMAS}
    conditions = (
        f"One change between two segments of {segment_s:g} s, "
        f"{length_note(segment_s, _PAPERS_SEGMENT_S)}; seed {setup.seed}. Correlations are with "
        "the weights before the change, for excitatory and then inhibitory synapses: of TDCC at "
        f"{1000 * _BIN_S:g} ms, and of the default weight from {min(EXCERPT_S, segment_s):g} s."
    )
    rows = [row for sigma, result in results.items() for row in _rows(sigma, result)]
    return ExperimentReport(
        "Weight changes", conditions, rows, figures.grid(_panels(results), columns=2)
    )


def _measure(sigma: float, segment_s: float, setup: Setup) -> _SigmaResult:
    scenario = Scenario(
        duration_s=2 * segment_s,
        seed=setup.seed,
        weight_sigma=sigma,
        changes=(Reweight(at_s=segment_s, sigma=sigma),),
    )
    with simulate_and_detect(scenario, _WINDOW_S, setup) as monitored:
        estimates = {
            "TDCC, unsegmented": monitored.tdcc(_BIN_S),
            "TDCC": monitored.tdcc(_BIN_S, segment=0),
            "default weight": monitored.excerpt(0).weight,
        }
    logs = {"The paper's detector": monitored.paper, "The default detector": monitored.default}
    changes_s = monitored.truth.changes_s
    return _SigmaResult(
        monitored.truth,
        [log.summary(changes_s) for log in logs.values()],
        [figures.detection(f"{name}, sigma {sigma}", it, changes_s) for name, it in logs.items()],
        estimates,
    )


def _rows(sigma: float, result: _SigmaResult) -> Sequence[TableRow]:
    whole, segmented, default = (
        ", ".join(f"{value:.2f}" for value in result.correlations(estimate))
        for estimate in result.estimates
    )
    papers = (_PAPERS_SEGMENTED, _PAPERS_WHOLE) if sigma == _SHOWN_SIGMA else ("-", "-")
    return (
        TableRow(f"Sigma {sigma}: change found", _SIGMAS[sigma], *result.summaries),
        TableRow(f"Sigma {sigma}: correlation", papers[0], segmented, default),
        TableRow(f"Sigma {sigma}: correlation, unsegmented", papers[1], whole),
    )


def _panels(results: dict[float, _SigmaResult]) -> list[Panel]:
    shown, panels = results[_SHOWN_SIGMA], []
    for index, (kind, colour) in enumerate(_TYPES):
        curves = []
        for estimate, dash in zip(shown.estimates, ("dot", "dash", "solid"), strict=True):
            values = [result.correlations(estimate)[index] for result in results.values()]
            curves.append(figures.curve(list(results), values, estimate, colour, dash))
        panels.append(Panel(f"{kind} synapses", "Sigma", "Correlation with the weight", curves))
    for estimate in ("TDCC", "default weight"):
        pairs = zip(shown.by_type(estimate), _TYPES, strict=True)
        clouds = [figures.dots(*pair, *kind) for pair, kind in pairs]
        panels.append(Panel(f"Sigma {_SHOWN_SIGMA}", "True weight", estimate, clouds))
    return panels + [panel for result in results.values() for panel in result.detections]
