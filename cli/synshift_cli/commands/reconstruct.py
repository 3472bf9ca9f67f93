"""`synshift reconstruct`: the wiring of one time range, with no search for changes."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from synshift.connectivity import Connectivity, ConnectivitySettings, reconstruct
from synshift.errors import InputError
from synshift.formats import ReadOptions
from synshift.formats.opened import provenance_of
from synshift_cli.console import progress_bar
from synshift_cli.options.analysis import with_connectivity_options
from synshift_cli.options.recording import with_recording_options
from synshift_cli.wiring import (
    FormatOption,
    OutOption,
    choose_format,
    is_url,
    open_spikes,
    stream_at,
    write_result,
)


@with_connectivity_options
@with_recording_options
def command(
    source: Annotated[
        str, typer.Argument(help="A recording in any known format, or a stream's URL.")
    ],
    out: OutOption = None,
    form: FormatOption = None,
    *,
    options: ReadOptions,
    connectivity: ConnectivitySettings,
) -> None:
    """Reconstruct the wiring from --start to --end.

    By default that is the whole of a file, or a stream's open segment so far.
    """
    form = choose_format(out, form)
    if is_url(source):
        found = _of_stream(source, options, connectivity)
    else:
        found = _of_file(Path(source), options, connectivity, out)
    write_result(found, out, form)


def _of_file(
    path: Path, options: ReadOptions, settings: ConnectivitySettings, out: Path | None
) -> Connectivity:
    recording = open_spikes(path, options, out)
    with progress_bar(f"reconstructing {path.name}") as progress:
        found = reconstruct(recording, settings=settings, progress=progress)
    origin_s = provenance_of(recording).time_origin_s
    return replace(found, start_s=found.start_s + origin_s, end_s=found.end_s + origin_s)


def _of_stream(url: str, options: ReadOptions, settings: ConnectivitySettings) -> Connectivity:
    if for_files := options.model_dump(exclude_defaults=True, exclude={"start_s", "end_s"}):
        raise InputError(min(for_files), "applies to files; a stream takes --start and --end")
    with stream_at(url) as stream:
        # Only the flags that were given are sent, so the stream's other settings hold.
        return stream.reconstruct(options.start_s, options.end_s, settings)
