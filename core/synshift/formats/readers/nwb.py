"""NWB, through pynwb: the units table, and one series of voltage."""

from pathlib import Path
from typing import Any

from synshift.errors import InputError
from synshift.formats.contents import Contents
from synshift.formats.failures import from_extra, quietly
from synshift.formats.options import ReadOptions
from synshift.formats.readers.nwb_series import path_in_file, read_voltage
from synshift.formats.readers.nwb_units import read_units


def read(path: Path, options: ReadOptions) -> Contents:
    pynwb = from_extra("pynwb", "Reading NWB")
    notes: list[str] = []
    hdf5 = _open_hdf5(path)
    if "nwb_version" in hdf5 and "nwb_version" not in hdf5.attrs:
        raise InputError(str(path), "is NWB 1, which pynwb does not read; convert it to NWB 2")
    with quietly():
        file = pynwb.NWBHDF5IO(file=hdf5, mode="r").read()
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
        return Contents("NWB", signal, None, notes, _invalid_times(file))
    units = next((table for table in tables if table is file.units), tables[0])
    if len(tables) > 1:
        notes.append(f"Of {len(tables)} tables of units, the one read is {path_in_file(units)}.")
    return Contents("NWB", signal, read_units(units, options, notes), notes, _invalid_times(file))


def _open_hdf5(path: Path) -> Any:
    """pynwb closes its file when it is collected; this one lasts while any dataset is in use."""
    file = from_extra("h5py", "Reading NWB").File(path, "r")
    file.close = lambda: None
    return file


def _invalid_times(file: Any) -> list[tuple[float, float]]:
    if file.invalid_times is None:
        return []
    starts, stops = (file.invalid_times[name].data[:] for name in ("start_time", "stop_time"))
    return [
        (float(start), float(stop))
        for start, stop in zip(starts, stops, strict=True)
        if start < stop
    ]
