"""The voltage among an NWB file's time series: one series, or the sweeps of patched cells."""

from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from synshift.arrays import Array, LazyArray
from synshift.formats.contents import Piece, Signal
from synshift.formats.options import ReadOptions
from synshift.formats.rows import Rows, as_columns, end_to_end, side_by_side
from synshift.formats.selection import pick_series
from synshift.formats.timing import clock_of, sweep_shifts
from synshift.formats.voltage_units import is_voltage_unit
from synshift.recording import SignalKind

# The nearer a kind of series is to membrane voltage, the higher; below 0, only if asked for.
_RANKS = {
    "SpikeEventSeries": -1,
    "CurrentClampStimulusSeries": -1,
    "VoltageClampStimulusSeries": -1,
    "CurrentClampSeries": 3,
    "ElectricalSeries": 2,
    "VoltageClampSeries": 0,
}
_KINDS: dict[str, SignalKind] = {
    "CurrentClampSeries": "membrane",
    "ElectricalSeries": "extracellular",
    "RoiResponseSeries": "imaging",
}
_OTHER_VOLTAGE_RANK = 1
# Analog inputs such as a photodiode are stored in volts too, but they come one or two at a time.
_FEWEST_UNTYPED_CHANNELS = 3


def path_in_file(item: Any) -> str:
    data: Any = getattr(item, "data", None)
    own = hasattr(data, "parent") and data.parent.name.endswith(f"/{item.name}")
    return data.parent.name.lstrip("/") if own else item.name


def read_voltage(
    series: list[Any], options: ReadOptions, notes: list[str], *, with_spikes: bool
) -> Signal | None:
    """`with_spikes` on the same clock, sweeps that follow each other are not moved apart."""
    usable = [item for item in series if _holds_samples(item.data)]
    groups = _groups([item for item in usable if _rank(item) >= 0])
    if options.series:
        groups = {path_in_file(item): [item] for item in usable} | groups
    else:
        groups = {name: group for name, group in groups.items() if _is_neural(group)}
        if not groups:
            return None
    sizes = {
        name: (_rank(group[0]), sum(item.data.size for item in group))
        for name, group in groups.items()
    }
    group = groups[pick_series(sizes, options.series, notes)]
    signal = (
        _single(group[0]) if len(group) == 1 else _sweeps(group, notes, with_spikes=with_spikes)
    )
    types = (kind.__name__ for kind in type(group[0]).__mro__)
    return replace(signal, kind=next((_KINDS[name] for name in types if name in _KINDS), None))


def _holds_samples(data: Any) -> bool:
    shape = getattr(data, "shape", ())
    return len(shape) in (1, 2) and all(shape) and getattr(data.dtype, "kind", "O") in "iuf"


def _rank(series: Any) -> int:
    if path_in_file(series).startswith("stimulus/"):
        return -1
    kinds = (kind.__name__ for kind in type(series).__mro__)
    other = _OTHER_VOLTAGE_RANK if is_voltage_unit(series.unit) else -1
    return next((_RANKS[kind] for kind in kinds if kind in _RANKS), other)


def _is_neural(group: list[Any]) -> bool:
    channels = sum(as_columns(item.data).shape[1] for item in group)
    return _rank(group[0]) != _OTHER_VOLTAGE_RANK or channels >= _FEWEST_UNTYPED_CHANNELS


def _groups(series: list[Any]) -> dict[str, list[Any]]:
    """Sweeps of one kind and rate belong together, and so do single traces on one clock."""
    groups: dict[Any, list[Any]] = {}
    for item in series:
        key: Any = path_in_file(item)
        if hasattr(item, "electrode"):
            key = (_rank(item), _clock(item)[0])
        elif len(item.data.shape) == 1 and item.rate:
            key = (_rank(item), key.rpartition("/")[0], item.unit, *_clock(item), len(item.data))
        groups.setdefault(key, []).append(item)
    return {
        path_in_file(group[0]) + (f"+{len(group) - 1}" if group[1:] else ""): group
        for group in groups.values()
    }


def _clock(series: Any) -> tuple[float, float]:
    """The rate and the start of a series without breaks."""
    if series.timestamps is None:
        # Older files hold single precision, in which 30000.1 is 30000.099609375.
        return float(str(series.rate)), float(series.starting_time or 0.0)
    rate_hz, pieces = clock_of(series.timestamps, 1.0)
    return rate_hz, pieces[0].start_s


def _single(series: Any) -> Signal:
    gain: Any = float(str(series.conversion))
    names = None
    if getattr(series, "channel_conversion", None) is not None:
        gain = gain * np.asarray(series.channel_conversion[:], np.float64)
    if hasattr(series, "electrodes"):
        ids = np.asarray(series.electrodes.table.id.data[:])
        names = ids[series.electrodes.data[:]].astype(str).tolist()
    signal = Signal(
        series.data, names=names, gain=gain, offset=float(series.offset), unit=series.unit
    )
    if series.timestamps is not None:
        return replace(signal, stamps=series.timestamps, stamp_unit="s")
    rate_hz, start_s = _clock(series)
    return replace(signal, sample_rate_hz=rate_hz, start_s=start_s)


def _sweeps(group: list[Any], notes: list[str], *, with_spikes: bool) -> Signal:
    """A channel for each electrode. Where a sweep lacks one, its values are missing."""
    sweeps: dict[tuple[float, int, int, int], dict[str, Any]] = {}
    seen: Counter[Any] = Counter()
    for series in sorted(group, key=lambda item: _natural(item.name)):
        channel = getattr(series, "electrode", series).name
        number = int(getattr(series, "sweep_number", None) or 0)
        when = (_clock(series)[1], number, len(series.data))
        sweeps.setdefault((when[0], number, seen[channel, when], when[2]), {})[channel] = series
        seen[channel, when] += 1
    keys, rate_hz = sorted(sweeps), _clock(group[0])[0]
    names = sorted({channel for channel, _ in seen}, key=_natural)
    spans_s = [(start_s, start_s + length / rate_hz) for start_s, *_, length in keys]
    shifts = sweep_shifts(spans_s, 0.0 if with_spikes else 1 / rate_hz, notes)
    parts = [side_by_side([_in_unit(sweeps[key].get(n), key[-1]) for n in names]) for key in keys]
    pieces = [Piece(key[0] + shift, key[-1]) for key, shift in zip(keys, shifts, strict=True)]
    return Signal(end_to_end(parts), rate_hz, pieces, names=names, unit=group[0].unit)


def _natural(name: str) -> tuple[int, str]:
    """Sorts cell2 before cell10."""
    return len(name), name


def _in_unit(series: Any, length: int) -> LazyArray:
    def read(start: int, stop: int) -> Array:
        if series is None:
            return np.full(stop - start, np.nan)
        return np.ravel(series.data[start:stop]) * np.float64(series.conversion) + series.offset

    return Rows((length,), read)
