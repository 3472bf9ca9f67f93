"""The flags that say how to read a recording, declared once for every command that reads one."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from synshift.formats import ReadOptions

RecordingPath = Annotated[
    Path,
    typer.Argument(metavar="PATH", help="The recording: a file or folder in any known format."),
]

# The flag, type and placeholder of each field of ReadOptions, whose docstring is the help.
_FLAGS: dict[str, tuple[str, type, str | None]] = {
    "spikes": ("--spikes", Path, "PATH"),
    "sample_rate_hz": ("--sample-rate", float, "HZ"),
    "time_unit": ("--time-unit", str, "s|ms|us|samples"),
    "series": ("--series", str, "NAME"),
    "channels": ("--channels", str, "LIST"),
    "units": ("--units", str, "LIST"),
    "start_s": ("--start", float, "S"),
    "end_s": ("--end", float, "S"),
    "channel_units": ("--channel-units", str, "LIST"),
    "ignore_voltage": ("--ignore-voltage", bool, None),
    "detect_spikes": ("--detect-spikes", bool, None),
    "transpose": ("--transpose", bool, None),
    "drop_placeholders": ("--drop-placeholders", bool, None),
    "cluster_groups": ("--cluster-groups", str, "LIST"),
    "time_column": ("--time-column", str, "NAME"),
    "unit_columns": ("--unit-columns", str, "LIST"),
    "decimal": ("--decimal", str, ".|,"),
    "encoding": ("--encoding", str, "NAME"),
}


def with_recording_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags in place of its keyword parameter `options: ReadOptions`."""

    @wraps(command)
    def with_flags(**arguments: Any) -> None:
        options = ReadOptions.of(**{name: arguments.pop(name) for name in _FLAGS})
        command(options=options, **arguments)

    own = [
        item for item in inspect.signature(command).parameters.values() if item.name != "options"
    ]
    parameters = [*own, *map(_parameter, _FLAGS)]
    vars(with_flags)["__signature__"] = inspect.Signature(parameters)
    with_flags.__annotations__ = {item.name: item.annotation for item in parameters}
    return with_flags


def _parameter(name: str) -> inspect.Parameter:
    flag, kind, placeholder = _FLAGS[name]
    field = ReadOptions.model_fields[name]
    option = typer.Option(flag, metavar=placeholder, help=field.description, show_default=False)
    annotation = Annotated[kind if kind is bool else kind | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=annotation
    )
