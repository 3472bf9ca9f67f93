"""`synshift analyze`: the whole pipeline on files, with no server."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from synshift.analysis import Reconstruct
from synshift.connectivity import ConnectivitySettings, reconstruct
from synshift.detection import DetectorSettings
from synshift.formats import ReadOptions, Source
from synshift.formats.plates import PlateError
from synshift.parallel.cluster import connect
from synshift.parallel.reconstruction import SpreadReconstruction
from synshift_cli.batch import AnalysisJob, plan_batch, portable, run_batch
from synshift_cli.console import progress_bar
from synshift_cli.options.analysis import with_connectivity_options, with_detector_options
from synshift_cli.options.marks import SplitOption, parse_marks
from synshift_cli.options.paths import expand_wildcards
from synshift_cli.options.recording import with_recording_options
from synshift_cli.output.analysis_summary import show_analysis


@with_connectivity_options
@with_detector_options
@with_recording_options
def command(
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH...", help="Recordings: files or folders in any known format."),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="A Dask scheduler whose workers see the same paths."),
    ] = None,
    split_at: SplitOption = None,
    *,
    options: ReadOptions,
    detector: DetectorSettings,
    connectivity: ConnectivitySettings,
) -> None:
    """Find where the wiring changed in a recording, and reconstruct it in between.

    Several recordings, and the wells of a plate, get a folder each inside DIR. A second run skips
    the finished ones.
    """
    sources = [Source(path, options) for path in expand_wildcards(paths)]
    marks = parse_marks(split_at or ())
    with connect(scheduler) if scheduler else nullcontext() as cluster:
        if len(sources) > 1:
            run_batch(plan_batch(sources, out, detector, connectivity, marks), cluster)
            return
        (source,) = sources
        job = AnalysisJob(source, out, detector, connectivity, marks)
        how: Reconstruct = (
            SpreadReconstruction(cluster, portable(source)) if cluster else reconstruct
        )
        try:
            with progress_bar(f"Analyzing {source.path.name}") as progress:
                analysis = job.analyze(progress, how)
        except PlateError as plate:
            run_batch(job.by_well(plate.wells), cluster)
        else:
            show_analysis(analysis, out)
