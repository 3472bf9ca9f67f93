"""NWB, through pynwb: the units table, and one series of voltage."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from synshift.arrays import Array
from synshift.errors import InputError
from synshift.formats.contents import Contents, SpikeTable, block_slices
from synshift.formats.failures import from_extra, quietly
from synshift.formats.options import ReadOptions
from synshift.formats.readers.nwb_series import path_in_file, read_voltage


def read(path: Path, options: ReadOptions) -> Contents:
    pynwb = from_extra("pynwb", "Reading NWB")
    notes: list[str] = []
    with quietly():
        file = pynwb.NWBHDF5IO(file=_open_hdf5(path), mode="r").read()
    objects = sorted(file.objects.values(), key=path_in_file)
    series = [item for item in objects if isinstance(item, pynwb.TimeSeries)]
    tables = [
        item
        for item in objects
        if isinstance(item, pynwb.misc.Units) and "spike_times" in item.colnames and len(item)
    ]
    signal, with_spikes = None, bool(options.spikes or (tables and options.wants_spikes))
    if not options.ignore_voltage:
        signal = read_voltage(series, options, notes, with_spikes=with_spikes)
    if not tables or not options.wants_spikes:
        return Contents("NWB", signal, None, notes)
    units = next((table for table in tables if table is file.units), tables[0])
    if len(tables) > 1:
        notes.append(f"Of {len(tables)} tables of units, the one read is {path_in_file(units)}.")
    table = _spikes(units, notes)
    if signal and signal.names and "electrodes" in units.colnames:
        signal = replace(signal, channel_units=_owners(units, table, signal.names))
    return Contents("NWB", signal, table, notes)


def _open_hdf5(path: Path) -> Any:
    """pynwb closes its file when it is collected; this one lasts while any dataset is in use."""
    file = from_extra("h5py", "Reading NWB").File(path, "r")
    file.close = lambda: None
    return file


def _spikes(units: Any, notes: list[str]) -> SpikeTable:
    ids, column = np.asarray(units.id.data[:]), units["spike_times"]
    if len(np.unique(ids)) < len(ids):
        notes.append("The units table repeats ids, so the units are numbered by their row.")
        ids = np.arange(len(ids))
    edges = [0, *column.data[:].tolist()]
    if np.any(np.diff(edges) < 0) or edges[-1] > len(column.target.data):
        raise InputError("spike_times_index", "does not fit spike_times; the file is damaged")

    def train(row: int) -> Array:
        return column.target.data[edges[row] : edges[row + 1]]

    return SpikeTable.of_trains(ids, train, "s", observed_s=_observed(units))


def _observed(units: Any) -> list[tuple[float, float]] | None:
    """The units' observation intervals, if all have the same ones and keep to them."""
    if "obs_intervals" not in units.colnames:
        return None
    column, times = units["obs_intervals"], units["spike_times"].target.data
    intervals = np.asarray(column[0], np.float64).reshape(-1, 2)
    shared = all(np.array_equal(column[row], intervals) for row in range(len(units)))
    if not (shared and len(intervals) and np.all(np.diff(intervals.ravel()) >= 0)):
        return None
    for rows in block_slices(len(times)):
        block = times[rows]
        index = np.searchsorted(intervals[:, 0], block, side="right") - 1
        if not np.all((index >= 0) & (block <= intervals[index, 1])):
            return None
    return [(start, end) for start, end in intervals.tolist()]


def _owners(units: Any, table: SpikeTable, electrode_ids: Sequence[str]) -> list[int] | None:
    """The unit at each electrode, if they match one to one, as in no extracellular sorting."""
    column = units["electrodes"]
    region = getattr(column, "target", column)
    if len(region.data) != len(units):
        return None
    electrodes = np.asarray(region.table.id.data[:])[region.data[:]].astype(str).tolist()
    if sorted(electrodes) != sorted(electrode_ids) or len(set(electrodes)) < len(units):
        return None
    unit_at = dict(zip(electrodes, np.asarray(table.unit_ids).tolist(), strict=True))
    return [unit_at[electrode] for electrode in electrode_ids]
