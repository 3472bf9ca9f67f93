"""Find voltage and spikes among named arrays: an .npz, a .mat, or an HDF5 or Zarr group."""

from dataclasses import replace

import numpy as np

from synshift.arrays import Array
from synshift.errors import InputError
from synshift.formats.contents import Contents, Signal
from synshift.formats.options import ReadOptions, TimeUnit
from synshift.formats.readers.named.layouts import known_layout
from synshift.formats.readers.named.spikes import SPIKE_TIMES, SPIKE_UNITS, advice, read_spikes
from synshift.formats.readers.named.variables import (
    DOCUMENTED,
    STAMPS,
    Variables,
    find,
    opened,
    siblings,
    stated_rate,
)
from synshift.formats.rows import as_vector
from synshift.formats.timing import unit_named
from synshift.recording import SignalKind

_VOLTAGE = (
    "voltage",
    "voltages",
    "vm",
    "v",
    "membranepotential",
    "traces",
    "lfp",
    "signal",
    "data",
)
# Beside spikes these are more often calcium, so they count only where there are none.
_FLUORESCENCE = ("dff", "dfof", "deltaff", "fluorescence", "f")
_KINDS: dict[SignalKind, tuple[str, ...]] = {"extracellular": ("lfp",), "imaging": _FLUORESCENCE}


def read_named(
    format_name: str, variables: Variables, options: ReadOptions, *, strict: bool = False
) -> Contents:
    """If `strict`, and a documented name is present, other names count only to complete a pair."""
    documented = DOCUMENTED & variables.keys() if strict else set()
    named = options.wants_spikes and bool(options.spike_times or options.spike_ids)
    layout = None
    if options.wants_spikes and not named and "spike_times_s" not in variables:
        layout = known_layout(variables, options)
    notes = list(layout.notes) if layout else []
    signal = table = None
    name = (
        None if options.ignore_voltage else _voltage_name(variables, options, named or bool(layout))
    )
    if name and (options.series or not documented or name == "voltage"):
        kinds = (kind for kind, names in _KINDS.items() if find({name: list}, names))
        signal = replace(_signal(name, variables), kind=next(kinds, None))
    elif name:
        notes.append(f"{name} is not read; if it is the voltage, pass `series={name!r}`.")
    if layout:
        format_name, table = f"{format_name}, from {layout.format}", layout.spikes
    elif options.wants_spikes and (named or documented != {"voltage"}):
        table = read_spikes(variables, options, signal is not None, notes)
    elif options.wants_spikes and (name := find(variables, SPIKE_TIMES)):
        notes.append(f"{name} is not read; if it holds the spikes, pass `spike_times={name!r}`.")
    if signal is None and table is None:
        notes.append(f"{advice(variables)} For voltage, name it with `series`.")
    return Contents(format_name, signal, table, notes)


def _voltage_name(variables: Variables, options: ReadOptions, spikes_known: bool) -> str | None:
    if options.series:
        return options.series
    if spikes_known:
        # The structs of a sorter's file hold waveforms and more, under names such as "data".
        taken = {
            (path or "").partition("/")[0] for path in (options.spike_times, options.spike_ids)
        }
        outermost = {name: variables[name] for name in siblings(variables, "").keys() - taken}
        return find(outermost, _VOLTAGE)
    if name := find(variables, _VOLTAGE):
        # A cell array is never a matrix of voltage, and may well be spikes.
        return None if name == "data" and isinstance(variables[name](), list) else name
    has_spikes = options.wants_spikes and find(variables, SPIKE_TIMES + SPIKE_UNITS)
    return None if has_spikes else find(variables, _FLUORESCENCE)


def _signal(name: str, variables: Variables) -> Signal:
    rows, rate = opened(variables, name, "series"), stated_rate(variables, name)
    if isinstance(rows, list):
        raise InputError(
            name, f"is a cell array; take one matrix, as with `series={f'{name}/1'!r}`"
        )
    documented = name == "voltage" and "sample_rate_hz" in variables
    stamps = None if documented else find(siblings(variables, name), STAMPS)
    if stamps is None or isinstance(times := variables[stamps](), list):
        return Signal(rows, rate, plain_array=True)
    times, unit = as_vector(times, stamps), unit_named(stamps)
    if times.shape[0] not in rows.shape:
        return Signal(rows, rate, plain_array=True)
    return Signal(rows, rate, None, times, unit or _unit_at(rate, times[:2]), plain_array=True)


def _unit_at(rate_hz: float | None, first_stamps: Array) -> TimeUnit | None:
    """The unit of stamps follows from their step, where the file states the rate as well."""
    if rate_hz and len(first_stamps) == 2:
        units: dict[TimeUnit, float] = {"s": 1, "ms": 1e3, "us": 1e6, "samples": rate_hz}
        for unit, scale in units.items():
            if np.isclose(np.diff(first_stamps)[0] * rate_hz, scale, rtol=0.01):
                return unit
    return None
