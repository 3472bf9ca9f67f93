"""A recording as a Zarr v3 group: what `simulate` writes, and the service's closed segments.

docs/storage.md describes the layout.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, cast

import numpy as np
import zarr

from synshift.arrays import Array
from synshift.chunk import Chunk
from synshift.errors import InputError
from synshift.formats.zarr_store.arrays import (
    FORMAT_VERSION,
    VERSION_KEY,
    RowReader,
    RowWriter,
    Where,
    as_store,
    open_group,
    read_array,
    write_array,
)
from synshift.recording import Recording, RowMap, Span, SpikeSource, extend_stretches
from synshift.spec import StreamSpec
from synshift.spikes import Spikes, clean_spikes

SPIKES_PER_CHUNK = 2**16
# A chunk of voltage is a file, and the least that can be read or deleted. The bounds keep the
# files of a slow stream few, and those of a fast one quick to check.
_VOLTAGE_CHUNK_S = 4.0
_VOLTAGE_CHUNK_BYTES = (2**18, 2**24)
_VOLTAGE_FIELDS = ("channel_units", "channel_names")


def write_zarr(
    where: Where, spec: StreamSpec, chunks: Iterable[Chunk], spike_source: SpikeSource | None = None
) -> None:
    """Write a stream of chunks as a new group, with bounded memory."""
    group = zarr.create_group(as_store(where))
    spikes = SpikeWriter(group)
    voltage: _VoltageWriter | None = None
    stretches: list[Span] = []
    for chunk in chunks:
        spec.check(chunk)
        extend_stretches(stretches, chunk)
        if chunk.voltage is not None and chunk.voltage.size:
            voltage = voltage or _VoltageWriter(group, spec, chunk.voltage)
            voltage.add(chunk.voltage)
        complete_s = (chunk.end_sample - spec.spike_delay_samples - 1) / spec.sample_rate_hz
        spikes.add(Spikes(chunk.spike_times_s, chunk.spike_units), complete_s)
    if voltage:
        voltage.finish()
    spiking = spikes.finish()
    unit_ids = spiking if spec.unit_ids is None else np.unique(spec.unit_ids)
    voltage_start = stretches[0].start if voltage else None
    describe(group, spec, unit_ids, stretches, voltage_start, {"spike_source": spike_source})


def open_zarr(where: Where) -> Recording:
    """A recording that `write_zarr` or the service wrote. With no voltage kept, spikes alone."""
    recording = ZarrRecording(where)
    if not recording.voltage_stretches:
        spikes_alone = {"channels": 0, **dict.fromkeys(_VOLTAGE_FIELDS)}
        recording.spec = recording.spec.model_copy(update=spikes_alone)
    return recording


def voltage_chunk_rows(spec: StreamSpec, dtype: np.dtype[Any]) -> int:
    """The number of samples in a chunk of the `voltage` array."""
    fewest, most = (size // (spec.channels * dtype.itemsize) for size in _VOLTAGE_CHUNK_BYTES)
    return max(1, fewest, min(most, spec.samples_before(_VOLTAGE_CHUNK_S)))


def describe(
    group: zarr.Group,
    spec: StreamSpec,
    unit_ids: Array,
    stretches: Sequence[Span],
    voltage_start_sample: int | None,
    about: Mapping[str, Any] | None = None,
) -> None:
    """Finish a group that holds voltage and spikes. Until then it does not open."""
    write_array(group, "unit_ids", unit_ids if len(unit_ids) else np.empty(0, np.int64))
    write_array(group, "stretches", np.array(stretches, np.int64).reshape(-1, 2))
    start, stop = (stretches[0].start, stretches[-1].stop) if stretches else (0, 0)
    group.update_attributes(
        {
            VERSION_KEY: FORMAT_VERSION,
            **spec.model_dump(mode="json"),
            "start_s": start / spec.sample_rate_hz,
            "end_s": stop / spec.sample_rate_hz,
            "voltage_start_sample": voltage_start_sample,
            **(about or {}),
        }
    )


class ZarrRecording(Recording):
    """Reads by range. Damage raises `DamagedError`."""

    def __init__(self, where: Where) -> None:
        group = open_group(where)
        self.attributes: dict[str, Any] = group.attrs.asdict()
        if "stretches" not in group:
            raise InputError("path", f"{where} holds a result, not a recording")
        # A field that is newer than the group takes its default.
        stored = self.attributes.keys() & StreamSpec.model_fields.keys()
        self.spec = StreamSpec(**{name: self.attributes[name] for name in stored})
        self.spike_source = cast("SpikeSource | None", self.attributes.get("spike_source"))
        self.unit_ids = read_array(group, "unit_ids")
        self.stretches = [Span(*pair) for pair in read_array(group, "stretches").tolist()]
        self._times_s = RowReader(group, "spike_times_s")
        self._units = RowReader(group, "spike_units")
        self._index_s = read_array(group, "spike_index_s")
        self._kept: list[Span] = []
        voltage_start = cast("int | None", self.attributes["voltage_start_sample"])
        if voltage_start is not None:
            self._kept = Span(voltage_start, self.span.stop).overlaps(self.stretches)
            self._voltage = RowReader(group, "voltage")
        self._rows = RowMap(self._kept)

    @property
    def voltage_stretches(self) -> Sequence[Span]:
        return self._kept

    def voltage(self, start: int, stop: int) -> Array:
        rows = self._rows.rows(start, stop)
        return self._voltage[rows]

    def spikes(self, start_s: float, end_s: float) -> Spikes:
        first, last = np.searchsorted(self._index_s, [start_s, end_s]).tolist()
        size = self._times_s.chunk_rows
        rows = slice(max(0, first - 1) * size, last * size)
        return Spikes(self._times_s[rows], self._units[rows]).between(start_s, end_s)


def join_spikes(parts: Iterable[Spikes]) -> Spikes:
    """The spikes of all parts, which may overlap, in order and with none repeated."""
    filled = [part for part in parts if len(part.times_s)]
    if not filled:
        return clean_spikes(None, None)
    if len({part.units.dtype.kind for part in filled}) > 1:
        raise InputError("spike_units", "numbers and text are mixed; use one kind of id")
    return clean_spikes(*map(np.concatenate, zip(*filled, strict=True)))


class SpikeWriter:
    """Writes the spike arrays of a group, in order of time although spikes may come late."""

    def __init__(self, group: zarr.Group) -> None:
        self._group = group
        self._times_s = RowWriter(group, "spike_times_s", SPIKES_PER_CHUNK)
        self._units = RowWriter(group, "spike_units", SPIKES_PER_CHUNK)
        self._waiting = join_spikes([])
        self._written = 0
        self._index_s: list[float] = []
        self._seen: set[int | str] = set()

    def add(self, spikes: Spikes, complete_s: float = np.inf) -> None:
        """Take spikes, on the promise that no later call brings one before `complete_s`."""
        spikes = join_spikes([self._waiting, spikes])
        ready = spikes.between(-np.inf, complete_s)
        self._waiting = spikes.between(complete_s, np.inf)
        self._seen.update(np.unique(ready.units).tolist())
        if len({type(unit) for unit in self._seen}) > 1:
            raise InputError("spike_units", "numbers and text are mixed; use one kind of id")
        self._index_s.extend(ready.times_s[-self._written % SPIKES_PER_CHUNK :: SPIKES_PER_CHUNK])
        self._written += len(ready.times_s)
        self._times_s.append(ready.times_s)
        self._units.append(ready.units)

    def finish(self) -> Array:
        """Write the rest, and return the units that spiked."""
        none = join_spikes([])
        self.add(none)
        self._times_s.finish(none.times_s)
        self._units.finish(none.units)
        write_array(self._group, "spike_index_s", np.array(self._index_s, np.float64))
        return np.array(sorted(self._seen))


def as_stored(voltage: Array, dtype: np.dtype[Any]) -> Array:
    """Voltage in the number type of the stream's first chunk, if that changes no value."""
    with np.errstate(invalid="ignore", over="ignore"):
        stored = np.ascontiguousarray(voltage, dtype)
    if voltage.dtype != dtype and not np.array_equal(stored, voltage, equal_nan=True):
        raise InputError(
            "voltage",
            f"has {voltage.dtype} values that do not fit {dtype}, the type of the stream's "
            f"first chunk; send {dtype}",
        )
    return stored


class _VoltageWriter:
    def __init__(self, group: zarr.Group, spec: StreamSpec, first: Array) -> None:
        self._empty = first[:0].copy()
        chunk_rows = voltage_chunk_rows(spec, first.dtype)
        self._rows = RowWriter(group, "voltage", chunk_rows)

    def add(self, voltage: Array) -> None:
        self._rows.append(as_stored(voltage, self._empty.dtype))

    def finish(self) -> None:
        self._rows.finish(self._empty)
