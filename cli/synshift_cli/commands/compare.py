"""`synshift compare`: several recordings as the phases of one experiment."""

from pathlib import Path
from typing import Annotated

import typer

from synshift.connectivity import ConnectivitySettings
from synshift.errors import InputError
from synshift.formats import ReadOptions, Source
from synshift.results import check_folder
from synshift_cli.options.analysis import with_connectivity_options
from synshift_cli.options.paths import expand_wildcards
from synshift_cli.options.recording import with_recording_options
from synshift_cli.output.phases_summary import show_phases
from synshift_cli.phases import by_well, compare_phases, reconstruct_phases, save_phases


@with_connectivity_options
@with_recording_options
def command(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH...", help="Two or more recordings, the baseline first."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    *,
    options: ReadOptions,
    connectivity: ConnectivitySettings,
) -> None:
    """Reconstruct each recording of one experiment, and list the links that changed between them.

    Each is compared with the one before it and with the first. Units are matched by id, and a
    plate is compared well by well.
    """
    sources = [Source(path, options) for path in expand_wildcards(paths)]
    if len(sources) < 2:
        raise InputError("PATH", "give two or more; `synshift analyze --split-at` divides one")
    if options.spikes:
        raise InputError(
            "--spikes", "belongs to one recording; give the files of spikes themselves"
        )
    check_folder(out)
    for well, own in by_well(sources).items():
        phases = reconstruct_phases(own, connectivity)
        differences = compare_phases(phases, connectivity.false_discovery_rate)
        save_phases(phases, differences, out / well)
        show_phases(phases, differences, out / well, well)
