"""Find the values among spike times that stand for no spike: NaN, -1 and zero padding."""

import numpy as np

from synshift.arrays import Array, Bools, Floats
from synshift.errors import InputError

# In a shuffled table a spike at time 0 may come last; a unit's zeros there twice are padding.
_PADDING_REPEATS = 2


def refuse_placeholders(times: Floats, units: Array, first_index: int) -> None:
    """Raise an `InputError` that names the placeholders, if there are any."""
    for name, found in (
        ("NaN or infinite placeholder(s)", ~np.isfinite(times)),
        ("negative placeholder(s)", _negative_placeholders(times)),
        ("zero(s) of trailing padding", _zero_padding(times, units)),
    ):
        if found.any():
            at = int(np.argmax(found))
            value = "NaN" if np.isnan(times[at]) else f"{times[at]:g}"
            raise InputError(
                "spike_times_s",
                f"holds {np.count_nonzero(found)} {name}, the first {value} at index "
                f"{first_index + at}; remove them, or pass `drop_placeholders`",
            )


def without_placeholders(times: Floats, units: Array) -> tuple[Floats, Array]:
    real = np.isfinite(times) & (times >= 0) & ~_zero_padding(times, units)
    return times[real], units[real]


def _negative_placeholders(times: Floats) -> Bools:
    """A clock that starts before 0 gives many negative times; a placeholder is one set value."""
    negative = times < 0
    if not negative.any():
        return negative
    values, counts = np.unique(times[negative], return_counts=True)
    commonest = values[counts.argmax()]
    if 2 * counts.max() >= counts.sum() and (counts.max() > 1 or commonest.is_integer()):
        return times == commonest
    # Among negative times on no coarse grid, exactly -1 is no accident either.
    on_a_grid = np.array_equal(values, values.round(3))
    return (times == -1) & (not on_a_grid)


def _zero_padding(times: Floats, units: Array) -> Bools:
    """Zeros after a unit's last spike, or at the table's end. In a shuffled table, only repeats."""
    zero = times == 0
    if not zero.any() or zero.all():
        return np.zeros_like(zero)
    index, spikes = np.arange(len(times)), np.flatnonzero(times > 0)
    trailing = index > np.flatnonzero(~zero)[-1]
    ids, codes = np.unique(units, return_inverse=True)
    spikes = spikes[np.argsort(codes[spikes], kind="stable")]
    last_spike = np.full(len(ids), len(times))
    last_spike[codes[spikes]] = spikes
    late = trailing | (zero & (index > last_spike[codes]))
    in_order = np.all((np.diff(times[spikes]) >= 0) | (np.diff(codes[spikes]) > 0))
    if in_order:
        return late
    repeats = np.bincount(codes[late], minlength=len(ids))[codes]
    return late & (repeats >= _PADDING_REPEATS)
