"""The reasons to distrust a reconstruction, in words."""

import numpy as np

from synshift.arrays import Array
from synshift.connectivity.spikes.evidence import SpikeEvidence
from synshift.connectivity.voltage.links import VoltageLinks
from synshift.spec import StreamSpec

# With fewer chance coincidences a millisecond of lag, only a link that multiplies the rate shows.
_FEWEST_COINCIDENCES = 1.0
# With fewer spikes from a unit, only a potential larger than the noise shows.
_FEWEST_SPIKES = 20
# If under this many links a unit were found, it takes this many times more data to believe it.
_HARDLY_ANY, _TO_BELIEVE_NONE = 0.1, 10
_NAMED_UNITS = 8


def caveats(
    evidence: SpikeEvidence, voltage: VoltageLinks | None, spec: StreamSpec, links: int
) -> tuple[str, ...]:
    """One sentence or two for each thing that limits a result in which `links` were found."""
    counts, duration_s = evidence.spike_counts, int(evidence.samples) / spec.sample_rate_hz
    if np.count_nonzero(counts) < 2:
        return ("Fewer than two units fired, so no link can be found.",)
    notes = []
    typical = float(np.median(counts[counts > 0]))
    if voltage is not None and voltage.used.any():
        shortfall = _FEWEST_SPIKES / typical
    else:
        shortfall = _FEWEST_COINCIDENCES / (typical**2 * 1e-3 / duration_s)
    if links < _HARDLY_ANY * len(counts):
        shortfall *= _TO_BELIEVE_NONE
    if shortfall > 1:
        notes.append(
            f"Too short to support a claim: in {duration_s:.3g} s the typical unit fired "
            f"{typical:.0f} times, so only very strong links can show and a missing link means "
            f"little. At these rates it takes {duration_s * shortfall:,.1f} s or more."
        )
    if (quiet := counts < (1 if shortfall > 1 else _FEWEST_SPIKES)).any():
        notes.append(
            f"Few or no spikes from {_named(evidence.unit_ids[quiet])}, "
            "whose outputs are therefore uncertain."
        )
    matched = (spec.channels_of(evidence.unit_ids) >= 0).any()
    if spec.channels and spec.channel_units is None and not matched:
        notes.append("No unit's id is a channel's number. To use the voltage, set channel_units.")
    if voltage is not None and (unused := voltage.recorded & ~voltage.used).any():
        notes.append(
            f"The voltage of {_named(evidence.unit_ids[unused])} was set aside, and spikes alone "
            "were used: it is flat, shows no synaptic input, or is not that unit's membrane."
        )
    return tuple(notes)


def _named(unit_ids: Array) -> str:
    names = ", ".join(f"{unit!r:.40}" for unit in unit_ids[:_NAMED_UNITS].tolist())
    more = f" and {len(unit_ids) - _NAMED_UNITS} more" if len(unit_ids) > _NAMED_UNITS else ""
    return f"unit{'s' * (len(unit_ids) > 1)} {names}{more}"
