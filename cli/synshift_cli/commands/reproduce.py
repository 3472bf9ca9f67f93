"""`synshift reproduce`: run the paper's experiments."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Literal

import typer

from synshift.errors import InputError
from synshift_cli import console
from synshift_cli.options.simulation import BackendOption, SecondCoreOption
from synshift_cli.paper import fluctuations, rewiring, weights
from synshift_cli.paper.experiment import ExperimentReport, Setup

Name = Literal["fluctuations", "lif", "hh", "morris-lecar", "weights", "all"]

_EXPERIMENTS: dict[Name, Callable[[Setup], ExperimentReport]] = {
    "fluctuations": fluctuations.run,
    "lif": rewiring.lif,
    "hh": rewiring.hodgkin_huxley,
    "morris-lecar": rewiring.morris_lecar,
    "weights": weights.run,
}
_SHORTEST_SEGMENT_S = 4.0  # Either detector needs about half of this to learn its reference.


def command(
    name: Annotated[Name, typer.Argument(help="The experiment.")],
    scale: Annotated[
        Literal["quick", "full"],
        typer.Option(help="A few minutes each, or the paper's own size."),
    ] = "quick",
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Receives NAME.md and NAME.html.")
    ] = Path("reproduced"),
    segment: Annotated[
        float | None,
        typer.Option(min=_SHORTEST_SEGMENT_S, metavar="S", help="Another time between changes."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N")] = 0,
    backend: BackendOption = "auto",
    second_core: SecondCoreOption = True,
) -> None:
    """Run an experiment of the paper, and set its figures beside ours in a table and a figure."""
    if name == "fluctuations" and (segment is not None or backend == "cuda"):
        flag = "--backend cuda" if segment is None else "--segment"
        raise InputError(
            flag, "does not apply to fluctuations, which has no change and no GPU code"
        )
    out.mkdir(parents=True, exist_ok=True)
    setup = Setup(scale == "full", segment, seed, backend, second_core)
    for each in _EXPERIMENTS if name == "all" else [name]:
        report = _EXPERIMENTS[each](setup)
        console.out.print(report.markdown())
        console.status.print("Wrote " + " and ".join(map(str, report.save(out / each))))
