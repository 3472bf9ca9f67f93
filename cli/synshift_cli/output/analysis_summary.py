"""An analysis in a few lines of text."""

from pathlib import Path

from synshift.analysis import Analysis
from synshift.formats.contents import listing
from synshift.results import REPORT, RESULT, result_of
from synshift_cli.options.recording import as_flags
from synshift_cli.output.console import out, status


def show_analysis(analysis: Analysis, folder: Path) -> None:
    """Findings go to stdout, notes to stderr. Times and channels are the file's, as in `folder`."""
    result, names = result_of(analysis), analysis.recording.spec.channel_names
    for note in analysis.notes:
        status.print(f"note: {as_flags(note)}")
    for segment, saved in zip(analysis.segments, result["segments"], strict=True):
        line = f"segment {segment.index}: {saved['start_s']:.3f} to {saved['end_s']:.3f} s"
        if (found := segment.connectivity) is not None:
            line += f", {found.connected.sum()} links among {len(found.unit_ids)} units"
        out.print(line)
        for warning in found.warnings if found else ():
            status.print(f"note: segment {segment.index}: {warning}")
        if segment.index < len(analysis.alarms):
            alarm, times = analysis.alarms[segment.index], result["alarms"][segment.index]
            channels = listing(names[at] if names else at for at in alarm.channels)
            out.print(
                f"alarm {alarm.index}: onset {times['onset_s']:.3f} s, detected at "
                f"{times['detected_s']:.3f} s, {alarm.retained:.0%} retained, channels {channels}"
            )
    status.print(f"wrote {folder / RESULT} and {folder / REPORT}")
