"""`synshift info`: what a recording was understood to hold."""

import json
from typing import Annotated, Any

import typer

from synshift.formats import ReadOptions, Source
from synshift.formats.contents import listing
from synshift.formats.summary import summarize
from synshift_cli.console import out
from synshift_cli.options.recording import RecordingPath, as_flags, with_recording_options


@with_recording_options
def command(
    path: RecordingPath,
    as_json: Annotated[bool, typer.Option("--json", help="Print every detail, as JSON.")] = False,
    *,
    options: ReadOptions,
) -> None:
    """Show what is understood of a recording, with the flags that analyze and send take."""
    source = Source(path, options)
    summary = summarize((source if options.well else source.in_well("all")).open())
    if as_json:
        out.print(json.dumps(summary, indent=2))
        return
    rows = [
        ("format", summary["format"]),
        ("time", _time(summary)),
        ("voltage", _voltage(summary)),
        ("spikes", _spikes(summary)),
        *([("wells", ", ".join(summary["wells"]))] if summary["wells"] else []),
        *(("note", as_flags(note)) for note in summary["notes"]),
    ]
    for label, text in rows:
        out.print(f"{label:<9}{text}")


def _time(summary: dict[str, Any]) -> str:
    stretches = summary["stretches_s"]
    text = f"{summary['start_s']:.12g} to {summary['end_s']:.12g} s"
    if len(stretches) > 1:
        text += f", {summary['duration_s']:.10g} s in {len(stretches)} stretches"
    if summary["sample_rate_hz"]:
        text += f", at {summary['sample_rate_hz']:.10g} Hz"
    return text


def _voltage(summary: dict[str, Any]) -> str:
    if not summary["channels"]:
        return "none"
    text = f"{summary['channels']} channels, in {summary['voltage_unit'] or 'no stated unit'}"
    if summary["units"]:
        text += f", {summary['units_with_voltage']} paired with a unit"
    return text + (f": {listing(summary['channel_names'])}" if summary["channel_names"] else "")


def _spikes(summary: dict[str, Any]) -> str:
    if not summary["units"]:
        return "none"
    return f"{summary['spikes']} from {summary['units']} units: {listing(summary['unit_ids'])}"
