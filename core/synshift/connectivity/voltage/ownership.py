"""Which channels hold the membrane voltage of the unit that they are said to belong to."""

from typing import NamedTuple

import numpy as np

from synshift.arrays import Bools, Floats
from synshift.connectivity.voltage.evidence import VoltageEvidence
from synshift.connectivity.voltage.scan import VoltageScanner

# A membrane rises before its spikes, and is high at them, by at least this many deviations of its
# noise. Shared input and field potentials achieve much less.
_LEAD, _HEIGHT = 0.4, 0.6
# Over all the spikes, that must be this many deviations from chance.
_PLAIN_Z = 3.5
# With this many spikes it would have shown.
_ENOUGH_SPIKES = 30
# If this share of the channels show spikes, a channel that shows none is not a membrane.
_SHOWING_SHARE = 0.2


class Ownership(NamedTuple):
    """[units] each. A channel that is neither may be the unit's own, with the spikes cut out."""

    own: Bools
    foreign: Bools

    @classmethod
    def of(cls, evidence: VoltageEvidence, scanner: VoltageScanner) -> "Ownership":
        counts, live = evidence.spike_counts, scanner.live_units
        root = np.sqrt(counts)
        height = evidence.spike_heights[scanner.channels] / np.maximum(counts, 1)
        own = live & (height > _HEIGHT) & (height * root > _PLAIN_Z)
        foreign = np.zeros_like(own)
        for unit in np.flatnonzero(live & ~own).tolist():
            rise, deviation = scanner.contrast(unit, (scanner.lags_s[1:] < 0).astype(float))
            owner = _owner(rise / deviation, root)
            own[unit], foreign[unit] = owner == unit, owner not in (unit, None)
        if np.count_nonzero(own | foreign) >= _SHOWING_SHARE * np.count_nonzero(live):
            mostly_wrong = np.count_nonzero(foreign) > np.count_nonzero(own)
            foreign |= live & ~own & (mostly_wrong | (counts >= _ENOUGH_SPIKES))
        return cls(own, foreign)


def _owner(lead: Floats, root: Floats) -> int | None:
    """The one unit before whose spikes a channel rises, if there is one."""
    best = int((lead * root).argmax())
    # In a network that fires in volleys, the voltage rises before everyone's spikes.
    others = np.delete(np.abs(lead) * (root**2 >= _ENOUGH_SPIKES), best).max(initial=0)
    plain = lead[best] * root[best] > 2 * _PLAIN_Z and lead[best] > max(_LEAD, 2 * others)
    return best if plain else None
