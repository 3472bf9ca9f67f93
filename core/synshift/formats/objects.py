"""Recordings from Python objects: arrays, and those of neo, pynapple or SpikeInterface."""

from collections.abc import Iterator, Mapping
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from synshift.errors import InputError
from synshift.formats.assembly.assemble import assemble
from synshift.formats.contents import Contents, Piece, Signal, SpikeTable
from synshift.formats.failures import reading
from synshift.formats.options import ReadOptions
from synshift.formats.rows import Rows, as_vector, end_to_end
from synshift.recording import Recording, Span
from synshift.spikes import Spikes, as_array

# The reader of each library's objects, by the library's import name.
_LIBRARIES = {"neo": "neo_objects", "pynapple": "pynapple", "spikeinterface": "spikeinterface"}
_SPIKE_READ_S = 60.0


def as_recording(
    *objects: Any,
    voltage: Any = None,
    voltage_times_s: ArrayLike | None = None,
    spike_times_s: ArrayLike | None = None,
    spike_units: ArrayLike | None = None,
    **options: Any,
) -> Recording:
    """A recording from arrays, or from one object for the voltage, one for the spikes, or both.

    Args:
        *objects: A dict of spike trains by unit id, an array of voltage, a `Recording`, or
            objects of neo, pynapple or SpikeInterface.
        voltage: [samples, channels]. It may be a memory map, or an HDF5 or Zarr array.
        voltage_times_s: The time of each sample in seconds, in place of `sample_rate_hz`.
        spike_times_s: The time of each spike, in seconds.
        spike_units: The id of the unit behind each spike: whole numbers or text.
        **options: As for `open_recording`. Voltage without times needs `sample_rate_hz`, and a
            dict of trains needs `time_unit`.

    Returns:
        The recording, with its times in seconds. The voltage is not copied.

    Examples:
        >>> as_recording({"a": [12.0, 31.5], "b": [14.0]}, time_unit="ms").unit_ids.tolist()
        ['a', 'b']
    """
    settings = ReadOptions.of(**options)
    if settings.spikes:
        raise InputError("spikes", "names a file; pass open_recording(that file) as an object")
    with reading("the recording"):
        parts = [_read_object(item, settings) for item in objects]
        if voltage is not None:
            parts.append(Contents("arrays", _array_signal(voltage, voltage_times_s)))
        if spike_times_s is not None or spike_units is not None:
            columns = _column(spike_times_s, "spike_times_s"), _column(spike_units, "spike_units")
            parts.append(Contents("arrays", spikes=SpikeTable.of_columns(*columns, "s")))
        return assemble("the recording", _joined(parts), settings)


def contents_of(recording: Recording) -> Contents:
    """A recording as a reader would give it, so that options can be applied to it."""
    spec, rate = recording.spec, recording.spec.sample_rate_hz

    def rows(span: Span) -> Rows:
        shape = (span.stop - span.start, spec.channels)
        return Rows(shape, lambda a, b: recording.voltage(span.start + a, span.start + b))

    signal = table = None
    if spans := recording.voltage_stretches:
        signal = Signal(
            end_to_end([rows(span) for span in spans]),
            rate,
            [Piece(start / rate, stop - start) for start, stop in spans],
            names=spec.channel_names,
            gain=spec.voltage_gain,
            unit=spec.voltage_unit,
            channel_units=spec.channel_units,
            plain_array=True,
            kind=recording.signal_kind,
        )
    if len(recording.unit_ids):
        observed_s = [(start / rate, stop / rate) for start, stop in recording.stretches]
        blocks = partial(spike_blocks, recording)
        own = {
            unit: np.reshape(spans, (-1, 2)) / rate
            for unit, spans in recording.unit_stretches.items()
        }
        table = SpikeTable(
            blocks,
            "s",
            rate,
            recording.unit_ids,
            observed_s,
            unit_is_certain=True,
            source=recording.spike_source,
            unit_intervals=own,
        )
    return Contents("a recording", signal, table)


def spike_blocks(recording: Recording) -> Iterator[Spikes]:
    """All the spikes of a recording, a little at a time."""
    spec, rate = recording.spec, recording.spec.sample_rate_hz
    for start, stop in recording.span.split(spec.samples_before(_SPIKE_READ_S)):
        yield recording.spikes(start / rate, (stop + (stop == recording.span.stop)) / rate)


def _read_object(item: Any, options: ReadOptions) -> Contents:
    if isinstance(item, Recording):
        return contents_of(item)
    sample = item[0] if isinstance(item, list | tuple) and item else item
    for base in type(sample).__mro__:
        if reader := _LIBRARIES.get(base.__module__.partition(".")[0]):
            return import_module(f"synshift.formats.readers.{reader}").read_object(item, options)
    if isinstance(item, Mapping):
        trains = list(item.values())
        return Contents("arrays", spikes=SpikeTable.of_trains(list(item), trains.__getitem__, None))
    if hasattr(item, "shape"):
        return Contents("arrays", _array_signal(item, None))
    raise InputError(
        "objects",
        f"a {type(item).__name__} is not known; give an array, a dict of spike trains, or a neo, "
        "pynapple or SpikeInterface object, and open a path with open_recording",
    )


def _array_signal(voltage: Any, times_s: ArrayLike | None) -> Signal:
    lazy = hasattr(voltage, "shape") and hasattr(voltage, "dtype") and not hasattr(voltage, "iloc")
    rows = voltage if lazy else as_array(voltage, "voltage")
    stamps = None if times_s is None else _column(times_s, "voltage_times_s")
    return Signal(rows, stamps=stamps, stamp_unit="s", plain_array=True)


def _column(values: ArrayLike | None, field: str) -> Any:
    if values is None:
        raise InputError(field, "is missing; give both spike_times_s and spike_units")
    return as_vector(as_array(values, field), field)


def _joined(parts: list[Contents]) -> Contents:
    signals = [part.voltage for part in parts if part.voltage]
    tables = [part.spikes for part in parts if part.spikes]
    if len(signals) > 1 or len(tables) > 1:
        twice = "voltage" if len(signals) > 1 else "spikes"
        raise InputError("objects", f"more than one holds {twice}; give one")
    return Contents(
        " and ".join(dict.fromkeys(part.format for part in parts)),
        signals[0] if signals else None,
        tables[0] if tables else None,
        [note for part in parts for note in part.notes],
    )
