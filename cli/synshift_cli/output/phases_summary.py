"""The phases of an experiment, and their differences, in a few lines of text."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from synshift.formats.contents import listing
from synshift_cli.console import out, status
from synshift_cli.options.recording import as_flags
from synshift_cli.phases import COMPARISON, Difference, Phase
from synshift_cli.wiring import show_warnings

_CHANGES_SHOWN = 5


def show_phases(
    phases: Sequence[Phase], differences: Sequence[Difference], folder: Path, well: str
) -> None:
    """Findings go to stdout, notes to stderr."""
    if well:
        out.print(f"well {well}")
    for phase in phases:
        out.print(
            f"{phase.name}: {phase.wiring.connected.sum()} links among {phase.facts['units']} "
            f"units, firing at {phase.rate_hz:.3g} Hz for {phase.facts['duration_s']:,.0f} s"
        )
        for note in phase.facts["notes"]:
            status.print(f"note: {phase.name}: {as_flags(note)}")
        show_warnings(phase.wiring, f"{phase.name}: ")
    for difference in differences:
        _show_difference(difference)
    if any(phase.facts["spike_source"] == "sorter" for phase in phases):
        status.print(
            "note: Units are matched by id, which holds only if they were sorted together."
        )
    if any(not difference.changes for difference in differences):
        status.print(
            "note: With few spikes, a link can change and the difference not be significant."
        )
    status.print(f"wrote {folder / COMPARISON}")


def _show_difference(difference: Difference) -> None:
    pair = f"{difference.before.name} to {difference.after.name}"
    counts = Counter(change.change for change in difference.changes)
    found = ", ".join(f"{count} {kind}" for kind, count in counts.most_common())
    out.print(f"{pair}: {found or 'no significant change'} among {difference.shared_units} units")
    for change in difference.changes[:_CHANGES_SHOWN]:
        weights = f"{change.weight_before:.3g} to {change.weight_after:.3g}"
        out.print(f"  {change.pre} -> {change.post} {change.change}: {weights}")
    if difference.unshared:
        units = listing(difference.unshared)
        status.print(f"note: {pair}: units that only one of the two has are left out: {units}")
