"""What changed between two wiring diagrams."""

from typing import Literal

import numpy as np
from scipy.special import ndtr

from synshift.arrays import Array, Floats, Ints
from synshift.connectivity.result import Connectivity, Evidence
from synshift.connectivity.statistics.fdr import fdr_control
from synshift.errors import InputError
from synshift.model import Model
from synshift.spec import UnitId

# Weights drift by about this share with the state of the network, however long the recording.
_DRIFT = {Evidence.VOLTAGE: 0.03, Evidence.SPIKES: 0.1}

Change = Literal["gained", "lost", "strengthened", "weakened", "reversed"]


class LinkChange(Model):
    """A link whose weight differs significantly between two segments.

    Examples:
        Unit "b" follows every third spike of unit "a", for the first 100 s of 200.

        >>> import numpy as np, synshift
        >>> a, b = np.sort(np.random.default_rng(0).uniform(0, 200, (2, 4000)))
        >>> b = np.append(b, a[a < 100][::3] + 0.002)
        >>> recording = synshift.as_recording({"a": a, "b": b}, time_unit="s")
        >>> before = synshift.reconstruct(recording, end_s=100)
        >>> after = synshift.reconstruct(recording, start_s=100)
        >>> change = synshift.compare(before, after)[0]
        >>> change.change, round(change.weight_before - change.weight_after, 1)
        ('lost', 0.3)
    """

    pre: UnitId
    """The id of the pre-synaptic unit."""
    post: UnitId
    """The id of the post-synaptic unit."""
    change: Change
    """One of "gained", "lost", "strengthened", "weakened" and "reversed"."""
    weight_before: float
    """The weight in the earlier segment."""
    weight_after: float
    """The weight in the later segment."""
    p_value: float
    """Against "the weight is the same"."""
    evidence: Literal["spikes", "voltage"]
    """Voltage if both segments have it for this pair. It sets the unit of the weights."""


def compare(
    before: Connectivity, after: Connectivity, false_discovery_rate: float = 0.05
) -> list[LinkChange]:
    """The links that changed among the units that both know, the surest first.

    A link that merely slips under the threshold is not lost: its weights must differ.

    Args:
        before: The result of the earlier segment.
        after: The result of the later segment.
        false_discovery_rate: The fraction of the changes that may be false.

    Returns:
        A `LinkChange` for each link whose weight differs significantly.

    Examples:
        Unit "b" follows every third spike of unit "a", for the first 100 s of 200.

        >>> import numpy as np, synshift
        >>> a, b = np.sort(np.random.default_rng(0).uniform(0, 200, (2, 4000)))
        >>> b = np.append(b, a[a < 100][::3] + 0.002)
        >>> recording = synshift.as_recording({"a": a, "b": b}, time_unit="s")
        >>> before = synshift.reconstruct(recording, end_s=100)
        >>> after = synshift.reconstruct(recording, start_s=100)
        >>> [(link.pre, link.post, link.change) for link in compare(before, after)]
        [('a', 'b', 'lost')]
    """
    if not 0 < false_discovery_rate < 1:
        raise InputError(
            "false_discovery_rate", f"is {false_discovery_rate:g}; give a share between 0 and 1"
        )
    ids, rows_before, rows_after = _shared_units(before.unit_ids, after.unit_ids)
    sides = [(before, np.ix_(rows_before, rows_before)), (after, np.ix_(rows_after, rows_after))]
    by_voltage = np.all([side.evidence[at] == Evidence.VOLTAGE for side, at in sides], axis=0)
    old, new = (np.where(by_voltage, side.weight[at], side.transmission[at]) for side, at in sides)
    sizes, errors = (
        [np.where(by_voltage, getattr(s, volts)[at], getattr(s, spikes)[at]) for s, at in sides]
        for volts, spikes in (("weight", "coupling"), ("weight_error", "coupling_error"))
    )
    drift = np.where(by_voltage, _DRIFT[Evidence.VOLTAGE], _DRIFT[Evidence.SPIKES])
    # A change is no surer than the link, whose p-value allows for the search over templates.
    link_p = np.minimum(*(side.p_value[at] for side, at in sides))
    p_value = np.maximum(_p_values(sizes, errors, drift), link_p)
    was, now = (side.connected[at] for side, at in sides)
    # A change of firing rates can move coupling and transmission in opposite ways.
    consistent = (sizes[1] > sizes[0]) == (new > old)
    changed = fdr_control(p_value, false_discovery_rate) & (was | now) & consistent
    changes = [
        LinkChange(
            pre=ids[pre],
            post=ids[post],
            change=_kind(old[pre, post], new[pre, post], was[pre, post], now[pre, post]),
            weight_before=old[pre, post],
            weight_after=new[pre, post],
            p_value=p_value[pre, post],
            evidence="voltage" if by_voltage[pre, post] else "spikes",
        )
        for pre, post in np.argwhere(changed)
    ]
    return sorted(changes, key=lambda change: change.p_value)


def _shared_units(before: Array, after: Array) -> tuple[list[int | str], Ints, Ints]:
    if len(before) and len(after) and (before.dtype.kind == "U") != (after.dtype.kind == "U"):
        raise InputError("unit_ids", "are numbers in one result and text in the other")
    ids, rows_before, rows_after = np.intersect1d(before, after, return_indices=True)
    return ids.tolist(), rows_before, rows_after


def _p_values(sizes: list[Floats], errors: list[Floats], drift: Floats) -> Floats:
    """An error of 0 marks a pair without evidence, of which nothing can be said."""
    old, new = sizes
    error = np.hypot(np.hypot(*errors), drift * np.maximum(np.abs(old), np.abs(new)))
    known = (errors[0] > 0) & (errors[1] > 0)
    return 2 * ndtr(-np.divide(np.abs(new - old), error, out=np.zeros_like(error), where=known))


def _kind(old: float, new: float, was: bool, now: bool) -> Change:
    if was != now:
        return "gained" if now else "lost"
    if (old > 0) != (new > 0):
        return "reversed"
    return "strengthened" if abs(new) > abs(old) else "weakened"
