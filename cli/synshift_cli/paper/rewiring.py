"""Three full rewirings, and the reconstruction with and without the cuts between them."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from synshift.arrays import Array
from synshift.plots import style
from synshift.scoring import auc
from synshift_cli.paper import figures
from synshift_cli.paper.experiment import ExperimentReport, Setup, TableRow, length_note
from synshift_cli.paper.figures import Panel
from synshift_cli.paper.pipeline import EXCERPT_S, MonitoredRun, simulate_and_detect
from synshift_simulator import Rewire, Scenario
from synshift_simulator.models import ModelName

_SEGMENTS = 4
_PAPERS_SEGMENT_S = 100.0
_QUICK_SEGMENT_S = 12.0


class _Claims(NamedTuple):
    """What the paper reports."""

    rate: str = "-"
    changes: str = "the first"
    segmented: str = "-"
    whole: str = "-"
    gain: str = "-"


class _Case(NamedTuple):
    label: str
    model: ModelName
    window_s: float
    bins_s: Sequence[float]
    """TDCC is taken at each of these bins, one bin late. The figure shows the first."""
    claims: _Claims
    kick: Literal["equation", "authors"] = "equation"


# For these models the paper gives a bin of 0.5 ms and a lag of 0.1 ms, but a lag is a whole number
# of bins. Its authors' code uses 1 ms for both.
_CONDUCTANCE_BINS_S = (1e-3, 5e-4)


def lif(setup: Setup) -> ExperimentReport:
    claims = _Claims("about 52", "3 of 3", "0.985, 0.987", "0.809, 0.862", "0.176")
    return _run("LIF with three rewirings", [_Case("", "lif", 0.4, [1e-4], claims)], setup)


def hodgkin_huxley(setup: Setup) -> ExperimentReport:
    case = _Case("", "hh", 0.2, _CONDUCTANCE_BINS_S, _Claims(segmented="0.981"))
    return _run("Hodgkin-Huxley with three rewirings", [case], setup)


def morris_lecar(setup: Setup) -> ExperimentReport:
    divided = _Case("Kick over C: ", "morris-lecar", 0.2, _CONDUCTANCE_BINS_S, _Claims(gain="0.26"))
    cases = [divided, divided._replace(label="Kick undivided: ", kick="authors")]
    return _run("Morris-Lecar with three rewirings", cases, setup)


def _run(title: str, cases: Sequence[_Case], setup: Setup) -> ExperimentReport:
    segment_s = setup.segment(_QUICK_SEGMENT_S, _PAPERS_SEGMENT_S)
    rows, panels = [], []
    for case in cases:
        scenario = Scenario(
            model=case.model,
            morris_lecar_kick=case.kick,
            duration_s=_SEGMENTS * segment_s,
            seed=setup.seed,
            changes=tuple(Rewire(at_s=k * segment_s) for k in range(1, _SEGMENTS)),
        )
        with simulate_and_detect(scenario, case.window_s, setup) as monitored:
            tdccs = [_Tdcc.of(monitored, bin_s) for bin_s in case.bins_s]
        found = _rows(case.claims, monitored, tdccs)
        rows += [row._replace(quantity=case.label + row.quantity) for row in found]
        panels += [it._replace(title=case.label + it.title) for it in _panels(monitored, tdccs[0])]
    conditions = (
        f"{_SEGMENTS} segments of {segment_s:g} s, {length_note(segment_s, _PAPERS_SEGMENT_S)}; "
        f"seed {setup.seed}. The default reconstruction has the first "
        f"{min(EXCERPT_S, segment_s):g} s of each segment."
    )
    return ExperimentReport(title, conditions, rows, figures.grid(panels, columns=2))


class _Tdcc(NamedTuple):
    bin_s: float
    segments: list[Array]
    whole: Array

    @classmethod
    def of(cls, monitored: MonitoredRun, bin_s: float) -> "_Tdcc":
        return cls(
            bin_s, [monitored.tdcc(bin_s, k) for k in range(_SEGMENTS)], monitored.tdcc(bin_s)
        )


def _rows(claims: _Claims, monitored: MonitoredRun, tdccs: Sequence[_Tdcc]) -> list[TableRow]:
    weights, changes_s = monitored.truth.weights, monitored.truth.changes_s
    scores = [auc(monitored.excerpt(k).score, weights[k]) for k in range(_SEGMENTS)]
    summaries = (log.summary(changes_s) for log in (monitored.paper, monitored.default))
    rows = [
        TableRow("Firing rate (Hz)", claims.rate, f"{monitored.rate_hz:.1f}"),
        TableRow("Changes found", claims.changes, *summaries),
        TableRow("AUC of the score, by segment", default=_listed(scores, digits=4)),
    ]
    for tdcc in tdccs:
        cut = list(map(auc, tdcc.segments, weights))
        uncut = [auc(tdcc.whole, true) for true in weights]
        name = f"AUC of TDCC at {1000 * tdcc.bin_s:g} ms"
        rows += [
            TableRow(f"{name}, by segment", claims.segmented, _listed(cut)),
            TableRow(f"{name}, unsegmented", claims.whole, _listed(uncut)),
            TableRow(f"{name}, gain in the first segment", claims.gain, f"{cut[0] - uncut[0]:.3f}"),
        ]
    return rows


def _listed(values: Iterable[float], digits: int = 3) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values)


def _panels(monitored: MonitoredRun, tdcc: _Tdcc) -> list[Panel]:
    weights, changes_s = monitored.truth.weights[0], monitored.truth.changes_s
    linked, unlinked = figures.pairs_apart(tdcc.segments[0], weights)
    histograms = [
        figures.histogram(unlinked, "unlinked", style.NEGATIVE),
        figures.histogram(linked, "linked", style.POSITIVE),
    ]
    curves = [
        figures.roc(tdcc.whole, weights, "TDCC, unsegmented", style.MUTED),
        figures.roc(tdcc.segments[0], weights, "TDCC, segmented", style.ALARM),
        figures.roc(monitored.excerpt(0).score, weights, "default score", style.ACCENT, "dash"),
    ]
    return [
        figures.detection("The paper's detector", monitored.paper, changes_s),
        figures.detection("The default detector", monitored.default, changes_s),
        Panel("TDCC in the first segment", "TDCC", "Density", histograms),
        Panel("Links of the first segment", "False positive rate", "True positive rate", curves),
    ]
