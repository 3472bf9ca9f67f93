"""`synshift analyze`: the whole pipeline on a file, with no server."""

from pathlib import Path
from typing import Annotated

import typer

from synshift.analysis import analyze_into
from synshift.connectivity import ConnectivitySettings
from synshift.detection import DetectorSettings
from synshift.formats import ReadOptions, Source
from synshift_cli.analysis_options import with_connectivity_options, with_detector_options
from synshift_cli.analysis_summary import show_analysis
from synshift_cli.console import progress_bar
from synshift_cli.recording_options import RecordingPath, with_recording_options


@with_connectivity_options
@with_detector_options
@with_recording_options
def command(
    path: RecordingPath,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")],
    *,
    options: ReadOptions,
    detector: DetectorSettings,
    connectivity: ConnectivitySettings,
) -> None:
    """Find where the wiring changed in a recording, and reconstruct it in between."""
    with progress_bar(f"analyzing {path.name}") as progress:
        analysis = analyze_into(Source(path, options), out, detector, connectivity, progress)
    show_analysis(analysis, out)
