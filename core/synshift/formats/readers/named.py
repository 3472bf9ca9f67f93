"""Find voltage and spikes among named arrays: an .npz, a .mat, or an HDF5 or Zarr group."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from synshift.arrays import Array
from synshift.errors import InputError
from synshift.formats.contents import Contents, Signal, SpikeTable, listing
from synshift.formats.options import ReadOptions, TimeUnit
from synshift.formats.rows import as_vector
from synshift.formats.timing import unit_named, words_of

# Each opens an array, or gives a list of arrays for a cell array. Unused ones are never called.
Variables = Mapping[str, Callable[[], Any]]

# Spellings, without case, separators or a time unit; the documented one comes first.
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
_RATE = ("sampleratehz", "samplerate", "samplingrate", "samplingfrequency", "fs", "srate", "sr")
_STAMPS = ("voltagetimes", "timestamps", "time", "times", "t")
_SPIKE_TIMES = ("spiketimes", "spiketime", "spiketrains", "spikestimes", "spikes", "spike", "st")
_SPIKE_UNITS = (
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
_DOCUMENTED = {"voltage", "spike_times_s", "spike_units"}


def read_named(
    format_name: str, variables: Variables, options: ReadOptions, *, strict: bool = False
) -> Contents:
    """If `strict`, and a documented name is present, other names count only to complete a pair."""
    documented = _DOCUMENTED & variables.keys() if strict else set()
    notes: list[str] = []
    signal = table = None
    if options.series and options.series not in variables:
        raise InputError(
            "series", f"there is no {options.series!r}; give one of {listing(variables)}"
        )
    if not options.ignore_voltage and (name := options.series or _find(variables, _VOLTAGE)):
        if options.series or not documented or name == "voltage":
            signal = _signal(name, variables)
        else:
            notes.append(f"{name} is not read; if it is the voltage, pass `series={name!r}`.")
    if options.wants_spikes and documented != {"voltage"}:
        table = _spikes(variables, signal is not None, notes)
    elif options.wants_spikes and (name := _find(variables, _SPIKE_TIMES)):
        notes.append(f"{name} is not read; name the spikes spike_times_s and spike_units.")
    if signal is None and table is None:
        notes.append(
            f"Its arrays are {listing(variables)}; name them voltage and sample_rate_hz, or "
            "spike_times_s and spike_units, or pass `series` for the voltage."
        )
    return Contents(format_name, signal, table, notes)


def attribute_variables(
    owner: str, attributes: Mapping[str, Any]
) -> Iterator[tuple[str, Callable[[], Any]]]:
    """A sample rate among the attributes of an HDF5 or Zarr node, as a variable below it."""
    for key in attributes:
        if _bare(key) in _RATE:
            yield f"{owner}/{key}".lstrip("/"), partial(np.asarray, attributes[key])


def _find(variables: Variables, spellings: tuple[str, ...]) -> str | None:
    """The variable with the earliest spelling, by its whole path or its last part."""
    for spelling in spellings:
        found = [name for name in variables if spelling in map(_bare, (name, name.split("/")[-1]))]
        if found := sorted(
            found, key=lambda name: (name.count("/"), name not in _DOCUMENTED, len(name))
        ):
            rivals = [name for name in found if name.split("/")[-1] == found[0].split("/")[-1]]
            if len(rivals) > 1 and "/" in found[0]:
                raise InputError(found[0], f"could be any of {listing(rivals)}; keep one")
            return found[0]
    return None


def _bare(name: str) -> str:
    words = words_of(name)
    return "".join(words[:-1] if len(words) > 1 and unit_named(words[-1]) else words)


def _rate(variables: Variables, beside: str) -> float | None:
    nearest_first = _siblings(variables, f"{beside}/"), _siblings(variables, beside), variables
    name = next(filter(None, (_find(some, _RATE) for some in nearest_first)), None)
    if name is None:
        return None
    stored = variables[name]()
    value = np.asarray(stored[:] if stored.shape else stored[()])
    if value.size != 1 or value.dtype.kind not in "iuf" or not 0 < value.item() < np.inf:
        raise InputError(name, f"is {value!s:.40}; give one number above 0, in Hz")
    return float(value.item())


def _siblings(variables: Variables, name: str) -> Variables:
    parent = name.rpartition("/")[0]
    return {key: value for key, value in variables.items() if key.rpartition("/")[0] == parent}


def _signal(name: str, variables: Variables) -> Signal:
    rows, rate = variables[name](), _rate(variables, name)
    if isinstance(rows, list):
        raise InputError(name, "is a cell array; give one matrix of [samples, channels]")
    documented = name == "voltage" and "sample_rate_hz" in variables
    stamps = None if documented else _find(_siblings(variables, name), _STAMPS)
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


def _spikes(variables: Variables, has_voltage: bool, notes: list[str]) -> SpikeTable | None:
    name = _find(variables, _SPIKE_TIMES) or (None if has_voltage else _find(variables, _STAMPS))
    if name is None:
        if "spike_units" in variables:
            raise InputError("spike_times_s", "is missing; give a time for each of spike_units")
        return None
    times, unit, siblings = variables[name](), unit_named(name), _siblings(variables, name)
    wants_rate = not has_voltage and (name != "spike_times_s" or "sample_rate_hz" in variables)
    facts: dict[str, Any] = {"sample_rate_hz": _rate(variables, name) if wants_rate else None}
    if isinstance(times, list):
        ids_name = _find(siblings, _TRAIN_IDS)
        ids = np.ravel(siblings[ids_name]()[:]) if ids_name else np.arange(len(times))
        if len(ids) != len(times):
            raise InputError(str(ids_name), f"has {len(ids)} ids for {len(times)} spike trains")
        return SpikeTable.of_trains(ids, lambda index: times[index][:], unit, **facts)
    if ids_name := _find(siblings, _SPIKE_UNITS):
        units = variables[ids_name]()
        units = (
            np.array([np.ravel(item)[0] for item in units]) if isinstance(units, list) else units
        )
        return SpikeTable.of_columns(
            as_vector(times, name), as_vector(units, ids_name), unit, **facts
        )
    if len(times.shape) == 2 and 2 in times.shape and name != "spike_times_s":
        return spike_pairs(np.asarray(times[:]), unit, notes, **facts)
    raise InputError("spike_units", f"is missing; give a unit id for each of {name}")


def spike_pairs(pairs: Array, unit: TimeUnit | None, notes: list[str], **facts: Any) -> SpikeTable:
    """From a matrix of times and ids, in either order and either orientation."""
    columns = pairs.T if pairs.shape[1] == 2 else pairs
    ids_at = id_column(columns[0], columns[1])
    if ids_at is None:
        raise InputError("spike_units", "neither of the two columns holds whole-number unit ids")
    notes.append(f"Column {ids_at} is read as the unit ids, and column {1 - ids_at} as the times.")
    return SpikeTable.of_columns(columns[1 - ids_at], columns[ids_at], unit, **facts)


def id_column(first: Array, second: Array) -> int | None:
    """Which of two unnamed columns holds ids: whole numbers, and fewer of them than times."""
    columns = [column[np.isfinite(column)] for column in (first, second)]
    whole = [at for at, column in enumerate(columns) if np.array_equal(column, np.floor(column))]
    return min(whole, key=lambda at: len(np.unique(columns[at])), default=None)
