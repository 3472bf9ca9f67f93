"""Which unit's membrane each channel records."""

from collections.abc import Sequence

from synshift.arrays import Array
from synshift.errors import InputError
from synshift.formats.contents import Signal, listing
from synshift.formats.options import ReadOptions
from synshift.formats.selection import numbers_in

UnitId = int | str


def pair_channels(
    signal: Signal, picked: list[int], unit_ids: Array, options: ReadOptions, notes: list[str]
) -> list[UnitId | None]:
    """The unit behind each picked channel. A wrong pair fakes links, so a doubt leaves none."""
    ids = unit_ids.tolist()
    if options.channel_units is not None:
        return _given_pairs(options.channel_units, len(picked), unit_ids)
    stated = signal.channel_units
    if not ids:
        return [stated[at] for at in picked] if stated and None not in stated else list(picked)
    if any(unit is not None and type(unit) is not type(ids[0]) for unit in stated or ()):
        stated = None
    if signal.kind == "extracellular" and not stated:
        notes.append(
            "The channels are extracellular, so links come from the spikes alone; if they do "
            "record membranes, pass `channel_units`."
        )
        return [None] * len(picked)
    owners = stated or _evident_pairs(signal, ids)
    if owners is None:
        notes.append(
            "No channel is known to be a unit's membrane voltage, so links come from the spikes "
            "alone; pass `channel_units` to pair them."
        )
        return [None] * len(picked)
    return [owners[channel] for channel in picked]


def _evident_pairs(signal: Signal, ids: list[UnitId]) -> Sequence[UnitId | None] | None:
    count = signal.rows.shape[1]
    by_name = {str(unit): unit for unit in ids}
    names = signal.names or ()
    # An electrode's number is not a unit's id, though the two often look alike.
    names_are_ids = signal.plain_array or len(ids) == count
    if names_are_ids and len(set(names)) == count and by_name.keys() <= set(names):
        return [by_name.get(name) for name in names]
    if signal.plain_array and isinstance(ids[0], str) and by_name.keys() & set(names):
        return [by_name.pop(name, None) for name in names]
    positions = range(count)
    if ids == list(positions):
        return positions
    counted_from_one = ids == list(range(1, count + 1))
    if signal.plain_array and not counted_from_one and set(ids) & set(positions):
        return positions
    return None


def _given_pairs(given: Sequence[UnitId | None], count: int, ids: Array) -> list[UnitId | None]:
    owners: list[UnitId | None] = []
    for item in given:
        numbers = None if ids.dtype.kind == "U" else numbers_in(item)
        if item is None or item == "none":
            owners.append(None)
        elif numbers:
            owners += numbers[: count + 1]
        else:
            owners.append(str(item))
    if owners == [None]:
        return owners * count
    if len(owners) != count:
        raise InputError(
            "channel_units", f"must name one unit, or none, for each of {count} channels"
        )
    if len(ids) and any(owners) and set(owners).isdisjoint(ids.tolist()):
        raise InputError("channel_units", f"names none of the units, which are {listing(ids)}")
    return owners
