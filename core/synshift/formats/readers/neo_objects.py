"""neo's Block, Segment, AnalogSignal and SpikeTrain, alone or in lists, loaded or lazy."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from synshift.arrays import Array, LazyArray
from synshift.errors import InputError
from synshift.formats.contents import Contents, Piece, Signal, SpikeTable, unit_ids_of
from synshift.formats.options import ReadOptions
from synshift.formats.rows import Rows, end_to_end, side_by_side
from synshift.formats.selection import pick_series
from synshift.formats.timing import sweep_shifts

_ID_ANNOTATIONS = ("unit_id", "cluster_id", "id", "source_index")


class _Sweep(NamedTuple):
    signals: list[Any]
    trains: list[Any]

    @property
    def span_s(self) -> tuple[float, float]:
        items = self.signals + self.trains
        return min(_seconds(i.t_start) for i in items), max(_seconds(i.t_stop) for i in items)


def read_object(item: Any, options: ReadOptions) -> Contents:
    sweeps = [sweep for sweep in _sweeps(item) if sweep.signals or sweep.trains]
    if not sweeps:
        return Contents("neo")
    notes: list[str] = []
    shifts = sweep_shifts([sweep.span_s for sweep in sweeps], 0.0, notes)
    has_voltage = sweeps[0].signals and not options.ignore_voltage
    signal = _signal(sweeps, shifts, options, notes) if has_voltage else None
    table = _spikes(sweeps, shifts) if any(sweep.trains for sweep in sweeps) else None
    return Contents("neo", signal, table, notes)


def _seconds(quantity: Any) -> Any:
    # Dividing by a whole 1000 rounds once; neo's own factor of 0.001 is itself rounded.
    per_second = 1 / float(quantity.units.rescale("s").magnitude)
    return np.asarray(quantity.magnitude, np.float64) / float(f"{per_second:.15g}")


def _sweeps(item: Any) -> list[_Sweep]:
    if hasattr(item, "analogsignals"):
        return [_Sweep(list(item.analogsignals), list(item.spiketrains))]
    parts = [item] if hasattr(item, "units") else list(getattr(item, "segments", item))
    if any(hasattr(part, "segments") or hasattr(part, "analogsignals") for part in parts):
        return [sweep for part in parts for sweep in _sweeps(part)]
    signals = [part for part in parts if type(part).__name__.startswith("AnalogSignal")]
    trains = [part for part in parts if type(part).__name__.startswith("SpikeTrain")]
    if len(signals) + len(trains) < len(parts):
        raise InputError("objects", "give neo's Block, Segment, AnalogSignal or SpikeTrain")
    return [_Sweep(signals, trains)]


def _rate(signal: Any) -> float:
    return float(f"{float(signal.sampling_rate.rescale('Hz').magnitude):.15g}")


def _signal(
    sweeps: list[_Sweep], shifts: list[float], options: ReadOptions, notes: list[str]
) -> Signal:
    """Signals with the same clock and unit stand side by side; the rest are other series."""
    first = sweeps[0].signals
    layouts = {
        tuple((_rate(s), s.shape[1], str(s.units)) for s in sweep.signals) for sweep in sweeps
    }
    if len(layouts) > 1:
        raise InputError("objects", "the segments hold different signals; give one segment")
    names = unit_ids_of([signal.name for signal in first]).astype(str).tolist()
    groups: dict[Any, list[int]] = {}
    for at, signal in enumerate(first):
        clock = (_rate(signal), signal.shape[0], float(_seconds(signal.t_start)))
        key = at if options.series else (clock, str(signal.units.simplified.dimensionality))
        groups.setdefault(key, []).append(at)
    sizes = {names[group[0]]: sum(first[at].shape[1] for at in group) for group in groups.values()}
    chosen = names.index(pick_series(sizes, options.series, notes))
    group = next(group for group in groups.values() if group[0] == chosen)
    parts = [side_by_side([_rows(sweep.signals[at]) for at in group]) for sweep in sweeps]
    starts_s = [float(_seconds(sweep.signals[chosen].t_start)) for sweep in sweeps]
    pieces = [Piece(s + by, p.shape[0]) for s, by, p in zip(starts_s, shifts, parts, strict=True)]
    signal = Signal(end_to_end(parts), _rate(first[chosen]), pieces)
    return _labelled(signal, [first[at] for at in group])


def _labelled(signal: Signal, sources: list[Any]) -> Signal:
    names, units = [], []
    for source in sources:
        width = source.shape[1]
        own = [source.name] if width == 1 and source.name else []
        names += [str(name) for name in source.array_annotations.get("channel_names", own)]
        units += [source.units.dimensionality.string] * width
    return replace(signal, names=names if len(names) == len(units) else None, unit=units)


def _rows(signal: Any) -> LazyArray:
    if not hasattr(signal, "load"):
        return signal.magnitude

    def read(start: int, stop: int) -> Array:
        # neo slices by time and rounds; a sample more on each side makes that harmless.
        first, last = max(0, start - 1), min(signal.shape[0], stop + 1)
        times = [signal.t_start + at * signal.sampling_period for at in (first, last)]
        part = signal.load(time_slice=times, strict_slicing=False)
        skip = start - round(float(_seconds(part.t_start - signal.t_start)) * _rate(signal))
        return part.magnitude[skip : skip + stop - start]

    return Rows(tuple(signal.shape), read)


def _spikes(sweeps: list[_Sweep], shifts: list[float]) -> SpikeTable:
    trains: dict[Any, list[tuple[Any, float]]] = {}
    for sweep, shift in zip(sweeps, shifts, strict=True):
        labels = [[train.annotations.get(key) for train in sweep.trains] for key in _ID_ANNOTATIONS]
        ids = unit_ids_of(*labels, [train.name for train in sweep.trains])
        for unit, train in zip(ids.tolist(), sweep.trains, strict=True):
            trains.setdefault(unit, []).append((train, shift))
    parts = list(trains.values())

    def read(index: int) -> Array:
        return np.concatenate(
            [_seconds(t.load() if hasattr(t, "load") else t) + shift for t, shift in parts[index]]
        )

    observed_s = [tuple(np.add(sweep.span_s, by)) for sweep, by in zip(sweeps, shifts, strict=True)]
    return SpikeTable.of_trains(
        list(trains), read, "s", observed_s=observed_s, unit_is_certain=True
    )
