"""Spikes among named arrays: times with ids, a cell array of trains, or a matrix of pairs."""

import math
from itertools import combinations
from typing import Any

import numpy as np

from synshift.arrays import Array
from synshift.errors import InputError
from synshift.formats.contents import BLOCK_LENGTH, SpikeTable
from synshift.formats.options import ReadOptions
from synshift.formats.readers.named.pairs import id_column, spike_pairs
from synshift.formats.readers.named.variables import (
    STAMPS,
    Variables,
    find,
    inventory,
    opened,
    readable,
    siblings,
    stated_rate,
    whole,
)
from synshift.formats.rows import as_vector
from synshift.formats.timing import unit_named

SPIKE_TIMES = ("spiketimes", "spiketime", "spiketrains", "spikestimes", "spikes", "spike", "st")
SPIKE_UNITS = (
    "spikeunits",
    "spikeclusters",
    "spikesclusters",
    "spikeids",
    "units",
    "clusters",
    "clu",
    "senders",
)
_TRAIN_IDS = ("unitids", "uid")


def read_spikes(
    variables: Variables, options: ReadOptions, has_voltage: bool, notes: list[str]
) -> SpikeTable | None:
    name = options.spike_times or find(variables, SPIKE_TIMES)
    name = name or (None if has_voltage else find(variables, STAMPS))
    if name is None:
        if "spike_units" in variables or options.spike_ids:
            raise InputError("spike_times_s", f"is missing. {advice(variables)}")
        return None
    times, beside = opened(variables, name, "spike_times"), siblings(variables, name)
    unit = unit_named(name)
    wants_rate = not has_voltage and (name != "spike_times_s" or "sample_rate_hz" in variables)
    facts: dict[str, Any] = {"sample_rate_hz": stated_rate(variables, name) if wants_rate else None}
    spellings = _TRAIN_IDS if isinstance(times, list) else SPIKE_UNITS
    ids_name = options.spike_ids or find(beside, spellings)
    ids = None if ids_name is None else opened(variables, ids_name, "spike_ids")
    if isinstance(times, list):
        if options.spike_times and all(isinstance(column, list) for column in times):
            times = [cell for column in times for cell in column]
            notes.append(f"Each of the {len(times)} cells inside {name} is read as a unit.")
        _check_trains(name, times)
        if options.spike_ids or not options.spike_times:
            _check_one_run(name, times, {ids_name: ids} if options.spike_ids else readable(beside))
        ids = np.arange(len(times)) if ids is None else np.ravel(_plain(ids)[:])
        if len(ids) != len(times):
            raise InputError(str(ids_name), f"has {len(ids)} ids for {len(times)} spike trains")
        return SpikeTable.of_trains(ids, lambda index: times[index][:], unit, **facts)
    if ids_name:
        columns = as_vector(times, name), as_vector(_plain(ids), ids_name)
        return SpikeTable.of_columns(*columns, unit, **facts)
    if len(times.shape) == 2 and 2 in times.shape and name != "spike_times_s":
        return spike_pairs(np.asarray(times[:]), unit, notes, **facts)
    raise InputError("spike_units", f"is missing: each of {name} needs an id. {advice(variables)}")


def advice(variables: Variables) -> str:
    """What the file holds, and the options with which it could be read as spikes."""
    values = readable(variables)
    options = _likely_columns(values) or _likely_trains(values)
    if options is None:
        return f"{inventory(variables)} Name the spikes with `spike_times` and `spike_ids`."
    return f"{inventory(variables)} For spikes, try {options}, with `time_unit`."


def _plain(ids: Any) -> Any:
    """Cells of one id each, as an array."""
    return np.array([np.ravel(whole(cell))[0] for cell in ids]) if isinstance(ids, list) else ids


def _is_vector(value: Any) -> bool:
    return hasattr(value, "shape") and sum(length > 1 for length in value.shape) <= 1


def _size(value: Any) -> int:
    return math.prod(value.shape) if _is_vector(value) else -1


def _check_trains(name: str, cells: list[Any]) -> None:
    if not all(map(_is_vector, cells)):
        raise InputError(
            "spike_times",
            f"the {len(cells)} cells (or columns of cells) of {name} hold more than a spike train "
            f"each; take one, counting from 1, as with `spike_times={f'{name}/1'!r}`. If "
            f"every innermost cell is a unit, pass `spike_times={name!r}`",
        )


def _check_one_run(name: str, cells: list[Any], others: dict[Any, Any]) -> None:
    """Cells of times are runs, and not units, if cells of ids go with them spike for spike."""
    sizes = list(map(_size, cells))
    for other, ids in others.items():
        matches = other != name and isinstance(ids, list) and list(map(_size, ids)) == sizes
        if matches and (units := _unit_count(ids[int(np.argmax(sizes))])) > 1:
            raise InputError(
                "spike_times",
                f"{name} holds {len(cells)} runs of {units} units; say which, counting from 1, as "
                f"with `spike_times={f'{name}/1'!r}` `spike_ids={f'{other}/1'!r}`. If each is one "
                f"unit, pass `spike_times={name!r}` alone",
            )


def _unit_count(value: Any) -> int:
    """How many units these are the ids of; 0 unless they are whole numbers that recur."""
    ids = _numbers(value)
    count = len(np.unique(ids))
    return count if np.array_equal(ids, np.floor(ids)) and 2 * count <= len(ids) else 0


def _numbers(value: Any) -> Array:
    """The start of a vector of numbers, and nothing of anything else."""
    if _size(value) < 2:
        return np.empty(0)
    start = np.asarray(as_vector(value, "spike_times")[:BLOCK_LENGTH])
    return start if start.dtype.kind in "iuf" else np.empty(0)


def _likely_columns(values: dict[str, Any]) -> str | None:
    """The longest two vectors of one length, of which one can be ids."""
    firsts = {f"{name}/1": cells[0] for name, cells in values.items() if _is_cells(cells)}
    vectors = {name: value for name, value in (values | firsts).items() if len(_numbers(value))}
    longest_first = sorted(vectors, key=lambda name: -_size(vectors[name]))
    for pair in combinations(longest_first, 2):
        if _size(vectors[pair[0]]) == _size(vectors[pair[1]]):
            at = id_column(*(_numbers(vectors[name]) for name in pair))
            if at is not None and _unit_count(vectors[pair[at]]):
                return f"`spike_times={pair[1 - at]!r}` `spike_ids={pair[at]!r}`"
    return None


def _is_cells(value: Any) -> bool:
    return isinstance(value, list) and len(value) > 0


def _likely_trains(values: dict[str, Any]) -> str | None:
    """The cell array, or the first one inside it, with the most rising numbers."""
    sizes = {}
    for name, cells in values.items():
        while _is_cells(cells) and isinstance(cells[0], list):
            name, cells = f"{name}/1", cells[0]
        trains = list(map(_numbers, cells)) if _is_cells(cells) else []
        if size := sum(len(train) for train in trains if np.all(train[1:] >= train[:-1])):
            sizes[name] = size
    return f"`spike_times={max(sizes, key=sizes.__getitem__)!r}`" if sizes else None
