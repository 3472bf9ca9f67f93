"""Which channels and units are taken, and which unit each channel records."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from synshift.arrays import Array, Bools
from synshift.errors import InputError
from synshift.formats.contents import Signal, listing
from synshift.formats.options import ReadOptions
from synshift.recording import SpikeSource

UnitId = int | str
_ELECTRODE_IN_WELL = re.compile(r"([A-H]\d{1,2})_\d\d")
_MOST_WELLS = 96
_NUMBERS = re.compile(r"(-?\d{1,18})(?:\s*-\s*(\d{1,18}))?")


class PlateError(InputError):
    """A file holds several wells, and none was chosen."""

    def __init__(self, field: str, problem: str, wells: Sequence[str] = ()) -> None:
        super().__init__(field, problem)
        self.wells = wells


def _numbers(item: object) -> range | None:
    """The whole numbers that 3, "3" or "3-7" stands for."""
    match = _NUMBERS.fullmatch(str(item))
    return match and range(int(match[1]), int(match[2] or match[1]) + 1)


def pick_channels(
    wanted: Sequence[int | str] | None, count: int, names: Sequence[str] | None
) -> list[int]:
    """The positions of the wanted channels, in the order asked. A number is always a position."""
    if wanted is None:
        return list(range(count))
    picked: list[int] = []
    for item in wanted:
        positions = _numbers(item) or [at for at, name in enumerate(names or ()) if name == item]
        if not positions or positions[0] < 0 or positions[-1] >= count:
            named = f", or names: {listing(names)}" if names else ""
            raise InputError("channels", f"there is no {item!r}; give 0 to {count - 1}{named}")
        picked += positions
    return list(dict.fromkeys(picked))


def pick_series(sizes: Mapping[str, Any], wanted: str | None, notes: list[str]) -> str:
    """The wanted name, which may be the end of a path, or else the name of the greatest size."""
    if wanted is None:
        name = max(sizes, key=sizes.__getitem__)
        if others := [other for other in sizes if other != name]:
            notes.append(f"The voltage is {name}; `series` could also take: {listing(others)}.")
        return name
    # Open Ephys puts the name of the Record Node before that of a stream.
    endings = f"/{wanted.lstrip('/')}", f"#{wanted}"
    found = [name for name in sizes if name == wanted]
    found = found or [name for name in sizes if name.endswith(endings)]
    if len(found) != 1:
        problem = f"several are called {wanted!r}" if found else f"there is no {wanted!r}"
        raise InputError("series", f"{problem}; give one of: {listing(found or sizes, 30)}")
    return found[0]


def pick_units(wanted: Sequence[int | str] | None, unit_ids: Array) -> Array:
    """The wanted ids, ascending. A range takes those ids in it that exist."""
    if wanted is None:
        return unit_ids
    picked = np.zeros(len(unit_ids), bool)
    for item in wanted:
        if unit_ids.dtype.kind == "U":
            found = unit_ids == str(item)
        else:
            numbers = _numbers(item) or range(0)
            found = (unit_ids >= numbers.start) & (unit_ids < numbers.stop)
        if not found.any():
            raise InputError("units", f"there is no {item!r}; the units are {listing(unit_ids)}")
        picked |= found
    return unit_ids[picked]


def sorted_units(
    ids: Array, unsorted: Bools, options: ReadOptions, notes: list[str], noise: Bools | None = None
) -> tuple[Bools, SpikeSource]:
    """Which units to take, of those that a format marks as sorted, unsorted or noise."""
    noise = np.zeros_like(unsorted) if noise is None else noise
    left_out = unsorted | noise
    if left_out.all() and not options.keep_unsorted and unsorted.any():
        notes.append("No spike is sorted, so each unit is all that an electrode picked up.")
        left_out = noise
    if options.keep_unsorted:
        left_out = np.zeros_like(unsorted)
    elif left_out.any():
        notes.append(
            f"{left_out.sum()} unsorted or noise unit(s) are left out ({listing(ids[left_out])}); "
            "pass `keep_unsorted` to keep them."
        )
    return ~left_out, "electrodes" if (unsorted & ~left_out).any() else "sorter"


def wells_of(unit_ids: Array) -> list[str]:
    """The wells of a plate, if all ids name an electrode in one as B3_24 does."""
    found = [_ELECTRODE_IN_WELL.fullmatch(str(unit)) for unit in unit_ids.tolist()]
    wells = {match[1] for match in found if match} if all(found) else set()
    return sorted(wells, key=lambda well: (well[0], int(well[1:])))


def pick_well(unit_ids: Array, is_electrodes: bool, options: ReadOptions) -> Array:
    """The units of one well. Wells are separate cultures, and a link between two is false."""
    wells, wanted = wells_of(unit_ids), (options.well or "").upper()
    if wanted == "ALL" or not (wanted or (is_electrodes and len(wells) > 1)):
        return unit_ids
    choices = f"pass `well` as one of {listing(wells, _MOST_WELLS)}"
    if not wanted:
        raise PlateError("well", f"the file holds a plate; {choices}", wells)
    if wanted not in wells:
        cure = choices if wells else "the file's units name no wells"
        raise InputError("well", f"there is no {options.well!r}; {cure}")
    return unit_ids[np.char.startswith(unit_ids, f"{wanted}_")]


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
        numbers = None if ids.dtype.kind == "U" else _numbers(item)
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
