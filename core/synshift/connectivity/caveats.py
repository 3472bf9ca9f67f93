"""The reasons to distrust a reconstruction, in words."""

import numpy as np

from synshift.arrays import Array
from synshift.connectivity.spike_evidence import SpikeEvidence
from synshift.connectivity.voltage_links import VoltageLinks
from synshift.spec import StreamSpec

# With fewer chance coincidences a millisecond of lag, only a link that multiplies the rate shows.
_FEWEST_COINCIDENCES = 1.0
# With fewer spikes from a unit, only a potential larger than the noise shows.
_FEWEST_SPIKES = 20
_NAMED_UNITS = 8


def caveats(
    evidence: SpikeEvidence, voltage: VoltageLinks | None, spec: StreamSpec
) -> tuple[str, ...]:
    counts, duration_s = evidence.spike_counts, int(evidence.samples) / spec.sample_rate_hz
    if np.count_nonzero(counts) < 2:
        return ("Fewer than two units fired, so no link can be found.",)
    notes = []
    typical = float(np.median(counts[counts > 0]))
    if voltage is not None and voltage.used.any():
        shortfall = _FEWEST_SPIKES / typical
    else:
        shortfall = _FEWEST_COINCIDENCES / (typical**2 * 1e-3 / duration_s)
    if shortfall > 1:
        notes.append(
            f"Too short to support a claim: in {duration_s:.3g} s the typical unit fired "
            f"{typical:.0f} times, so only very strong links can show and a missing link means "
            f"little. At these rates it takes about {duration_s * shortfall:.3g} s."
        )
    if (quiet := counts < (1 if shortfall > 1 else _FEWEST_SPIKES)).any():
        notes.append(
            f"Few or no spikes from {_named(evidence.unit_ids[quiet])}, "
            "whose outputs are therefore uncertain."
        )
    if voltage is not None and (unused := voltage.recorded & ~voltage.used).any():
        notes.append(
            f"The voltage of {_named(evidence.unit_ids[unused])} was set aside, and spikes alone "
            "were used: it is flat, shows no synaptic input, or belongs to another unit."
        )
    return tuple(notes)


def _named(unit_ids: Array) -> str:
    names = ", ".join(f"{unit!r:.40}" for unit in unit_ids[:_NAMED_UNITS].tolist())
    more = f" and {len(unit_ids) - _NAMED_UNITS} more" if len(unit_ids) > _NAMED_UNITS else ""
    return f"unit{'s' * (len(unit_ids) > 1)} {names}{more}"
