"""The spikes in an NWB units table, and the time in which each unit was observed."""

from typing import Any

import numpy as np

from synshift.arrays import Array, Bools, Floats
from synshift.errors import InputError
from synshift.formats.contents import SpikeTable
from synshift.formats.options import ReadOptions
from synshift.formats.selection import sorted_units

# Columns that only a spike sorter has anything to put in.
_SORTERS_COLUMNS = {"electrodes", "electrode_group", "waveform_mean", "waveforms", "quality"}
# NWB has no column for a sorter's verdict, and these are the names that converters give theirs.
_LABEL_COLUMNS = {"quality", "KSLabel", "group", "cluster_group"}


def read_units(units: Any, options: ReadOptions, notes: list[str]) -> SpikeTable:
    ids, column = np.asarray(units.id.data[:]), units["spike_times"]
    if len(np.unique(ids)) < len(ids):
        notes.append("The units table repeats ids, so the units are numbered by their row.")
        ids = np.arange(len(ids))
    edges = [0, *column.data[:].tolist()]
    if np.any(np.diff(edges) < 0) or edges[-1] > len(column.target.data):
        raise InputError("spike_times_index", "does not fit spike_times; the file is damaged")

    def stored(row: int) -> Array:
        return column.target.data[edges[row] : edges[row + 1]]

    def observed(row: int) -> Array:
        times = stored(row)
        return times[~_outside(times, intervals[row])] if row in intervals else times

    intervals = _intervals(units)
    outside = sum(np.count_nonzero(_outside(stored(row), own)) for row, own in intervals.items())
    if 2 * outside > edges[-1]:
        notes.append("Most spikes lie outside their unit's obs_intervals, which are not used.")
        intervals = {}
    elif outside:
        notes.append(f"{outside} spike(s) outside their unit's obs_intervals are left out.")
    file = units.get_ancestor("NWBFile")
    is_sorted = _SORTERS_COLUMNS & set(units.colnames) or file.electrodes is not None
    taken, _ = sorted_units(ids, np.zeros(len(ids), bool), options, notes, _noise(units))
    rows = np.flatnonzero(taken).tolist()
    return SpikeTable.of_trains(
        ids[rows],
        lambda index: observed(rows[index]),
        "s",
        source="sorter" if is_sorted else None,
        unit_intervals={ids[row].item(): own for row, own in intervals.items() if taken[row]},
    )


def _noise(units: Any) -> Bools:
    noise = np.zeros(len(units), bool)
    for name in _LABEL_COLUMNS.intersection(units.colnames):
        noise |= [isinstance(label, str) and label.lower() == "noise" for label in units[name][:]]
    return noise


def _intervals(units: Any) -> dict[int, Floats]:
    """By row, in order of their starts. A unit that has none says nothing of when it was seen."""
    if "obs_intervals" not in units.colnames:
        return {}
    found = {}
    for row in range(len(units)):
        own = np.asarray(units["obs_intervals"][row], np.float64).reshape(-1, 2)
        own = own[np.isfinite(own).all(axis=1) & (own[:, 0] < own[:, 1])]
        if len(own):
            found[row] = own[np.argsort(own[:, 0])]
    return found


def _outside(times: Array, intervals: Floats) -> Bools:
    """Placeholders are not outside: they are refused later, by name."""
    index = np.searchsorted(intervals[:, 0], times, side="right") - 1
    return (index < 0) | (times > np.maximum.accumulate(intervals[:, 1])[index])
