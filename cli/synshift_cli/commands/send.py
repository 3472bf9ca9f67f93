"""`synshift send`: replay a file into a stream."""

import re
from typing import Annotated

import typer

from synshift.formats import ReadOptions, Source
from synshift.formats.opened import provenance_of
from synshift_cli.console import status
from synshift_cli.options.marks import SplitOption, on_clock_of, parse_marks
from synshift_cli.options.recording import RecordingPath, as_flags, with_recording_options
from synshift_cli.streaming import RetentionOption, StreamOption, paced, send_chunks

_REALTIME_CHUNK_S = 0.1
_LONGEST_ID = 48


@with_recording_options
def command(
    path: RecordingPath,
    to: Annotated[str, typer.Option(metavar="URL", help="The service, or one of its streams.")],
    stream: StreamOption = None,
    voltage_retention: RetentionOption = None,
    realtime: Annotated[
        bool, typer.Option("--realtime", help="Send at the pace of the recording.")
    ] = False,
    close: Annotated[bool, typer.Option(help="Close the stream at the end.")] = True,
    split_at: SplitOption = None,
    *,
    options: ReadOptions,
) -> None:
    """Replay a recording into a stream, named after the file unless told. Reads SYNSHIFT_TOKEN.

    Run the same command again to resume after an interruption.
    """
    recording = Source(path, options).open()
    provenance = provenance_of(recording)
    for note in provenance.notes:
        status.print(f"note: {as_flags(note)}")
    if origin_s := provenance.time_origin_s:
        status.print(f"note: the stream counts its times from the file's {origin_s:.15g} s")
    # Declared units give every segment's matrices one shape, as `analyze` does.
    spec = recording.spec.model_copy(
        update={"unit_ids": tuple(recording.unit_ids.tolist()) or None}
    )
    if realtime:
        samples = spec.samples_before(_REALTIME_CHUNK_S)
        chunks = paced(recording.chunks(samples), spec.sample_rate_hz)
    else:
        chunks = recording.chunks()
    name = re.sub(r"[^a-z0-9]+", "-", path.stem.lower())[:_LONGEST_ID].strip("-")
    send_chunks(
        to,
        spec,
        chunks,
        sum(stop - start for start, stop in recording.stretches),
        stream=stream,
        default_stream=name or "recording",
        voltage_retention=voltage_retention,
        close=close,
        marks=on_clock_of(recording, parse_marks(split_at or ())),
    )
