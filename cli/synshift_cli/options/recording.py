"""The flags that say how to read a recording, declared once for every command that reads one."""

from pathlib import Path
from typing import Annotated

import typer

from synshift.formats import ReadOptions
from synshift_cli.options.flags import Flag, flags_for

RecordingPath = Annotated[
    Path,
    typer.Argument(metavar="PATH", help="The recording: a file or folder in any known format."),
]

_FLAGS = {
    "spikes": Flag("--spikes", Path, "PATH"),
    "sample_rate_hz": Flag("--sample-rate", float, "HZ"),
    "time_unit": Flag("--time-unit", str, "s|ms|us|samples"),
    "series": Flag("--series", str, "NAME"),
    "channels": Flag("--channels", str, "LIST"),
    "units": Flag("--units", str, "LIST"),
    "start_s": Flag("--start", float, "S"),
    "end_s": Flag("--end", float, "S"),
    "channel_units": Flag("--channel-units", str, "LIST"),
    "ignore_voltage": Flag("--ignore-voltage", bool),
    "detect_spikes": Flag("--detect-spikes", bool),
    "transpose": Flag("--transpose", bool),
    "drop_placeholders": Flag("--drop-placeholders", bool),
    "cluster_groups": Flag("--cluster-groups", str, "LIST"),
    "time_column": Flag("--time-column", str, "NAME"),
    "unit_columns": Flag("--unit-columns", str, "LIST"),
    "decimal": Flag("--decimal", str, ".|,"),
    "encoding": Flag("--encoding", str, "NAME"),
}

with_recording_options = flags_for("options", ReadOptions, _FLAGS)
