"""What `simulate` and `reproduce` share: choosing where a simulation runs."""

import os
from typing import Annotated

import typer

from synshift_cli.console import status
from synshift_simulator import Scenario, Simulation
from synshift_simulator.simulation import Backend

BackendOption = Annotated[
    Backend, typer.Option(help="Where to simulate. auto takes a CUDA device if there is one.")
]
SecondCoreOption = Annotated[
    bool, typer.Option(help="Use a second core, if there is one. The data is the same.")
]


def start(scenario: Scenario, backend: Backend, second_core: bool) -> Simulation:
    """A simulation, announced with the back end that it chose."""
    simulation = Simulation(scenario, backend, second_core=second_core and _cores() > 1)
    reason = f", as {simulation.backend_reason}" if simulation.backend_reason else ""
    status.print(
        f"Simulating {scenario.duration_s:g} s of {scenario.neurons} {scenario.model} neurons, "
        f"{scenario.channels} recorded. Back end: {simulation.backend}{reason}."
    )
    return simulation


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
