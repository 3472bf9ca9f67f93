"""`--split-at`: the times at which the experimenter closes a segment."""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated

import typer

from synshift.errors import InputError
from synshift.formats.opened import provenance_of
from synshift.recording import Recording

SplitOption = Annotated[
    list[str] | None,
    typer.Option(
        "--split-at",
        metavar="S[=LABEL]",
        help="Close a segment at this time on the file's clock, as in 600=drug. May be repeated.",
    ),
]


def parse_marks(values: Sequence[str]) -> dict[float, str]:
    """
    >>> parse_marks(["900", "600=TTX 1:1000"])
    {600.0: 'TTX 1:1000', 900.0: ''}
    """
    marks: dict[float, str] = {}
    for value in values:
        number, *label = value.split("=", 1)
        try:
            time_s = float(number)
        except ValueError:
            time_s = math.nan
        if not math.isfinite(time_s):
            raise InputError("--split-at", f"is {value!r}; give seconds, as in 600 or 600=drug")
        if time_s in marks:
            raise InputError("--split-at", f"gives {time_s:.12g} s twice; give each time once")
        marks[time_s] = "".join(label)
    return dict(sorted(marks.items()))


def on_clock_of(recording: Recording, marks: Mapping[float, str]) -> dict[float, str]:
    """Marks on the file's clock, as the recording counts time."""
    origin_s, rate_hz = provenance_of(recording).time_origin_s, recording.spec.sample_rate_hz
    start_s, end_s = (origin_s + sample / rate_hz for sample in recording.span)
    for time_s in marks:
        if not start_s < time_s < end_s:
            raise InputError(
                "--split-at",
                f"is {time_s:.12g} s, but the recording runs from {start_s:.12g} to {end_s:.12g} s",
            )
    return {time_s - origin_s: label for time_s, label in marks.items()}
