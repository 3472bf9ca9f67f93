"""ABF, and whatever else neo reads: lazily where neo has a raw reader for it."""

import threading
from pathlib import Path
from typing import Any

import numpy as np

from synshift.arrays import Array, LazyArray
from synshift.errors import InputError, SynshiftError
from synshift.formats.contents import Contents, Piece, Signal, SpikeTable, unit_ids_of
from synshift.formats.failures import from_extra, quietly
from synshift.formats.options import ReadOptions
from synshift.formats.readers.neo_objects import read_object
from synshift.formats.rows import Bytes, FileArray, Rows, end_to_end
from synshift.formats.selection import pick_series
from synshift.formats.timing import sweep_shifts

# These would unpickle, assume a sample rate or a time unit, or do what another reader does here.
_NEVER_USED = {
    "PickleIO",
    "ExampleIO",
    "RawBinarySignalIO",
    "AsciiSignalIO",
    "AsciiSpikeTrainIO",
    "KlustaKwikIO",
    "NestIO",
    "PhyIO",
    "NWBIO",
    "NeuroScopeIO",
}
_KNOWN = ".npz, .npy, .mat, .csv, .tsv, .nwb, .edf, .abf, Zarr, Phy, Neuroscope, or what neo reads"

Sweep = tuple[int, int]
"""A block, and a segment in it."""


def read(path: Path, options: ReadOptions) -> Contents:
    neo = from_extra("neo", f"Reading {path.name}")
    failures: list[Exception] = []
    for kind in _candidates(neo, path):
        try:
            with quietly():
                contents = _read_with(kind, neo, path, options)
        except SynshiftError:
            raise
        except Exception as error:
            # Many formats share an ending, and a reader tells its own only by failing on others.
            failures.append(error)
        else:
            if contents.voltage or contents.spikes:
                return contents
    if failures and path.is_file():
        raise failures[0]
    raise InputError(str(path), f"is in no format that synshift knows; give {_KNOWN}")


def _candidates(neo: Any, path: Path) -> list[Any]:
    try:
        kinds = neo.io.list_candidate_ios(path) if path.is_dir() or path.suffix else []
    except ValueError:
        return []
    return [
        kind
        for kind in kinds
        if kind.__name__ not in _NEVER_USED and (path.is_file() or _takes_folder(kind))
    ]


def _takes_folder(kind: Any) -> bool:
    return getattr(kind, "rawmode", None) == "one-dir"


def _read_with(kind: Any, neo: Any, path: Path, options: ReadOptions) -> Contents:
    where = str(path.parent if _takes_folder(kind) and path.is_file() else path)
    if issubclass(kind, neo.rawio.baserawio.BaseRawIO):
        return read_raw(kind(where), options)
    # NIX files are opened for writing unless neo is told otherwise.
    reader = kind(where, mode="ro") if kind.__name__ == "NixIO" else kind(where)
    return read_object(reader.read(), options)


def read_raw(reader: Any, options: ReadOptions) -> Contents:
    """The contents of a neo raw reader whose header has been parsed."""
    notes: list[str] = []
    blocks = range(reader.block_count())
    sweeps = [
        (block, segment) for block in blocks for segment in range(reader.segment_count(block))
    ]
    stream = None if options.ignore_voltage else _pick_stream(reader, options, notes)
    has_spikes = options.wants_spikes and reader.spike_channels_count() > 0
    own_clock = stream is not None and not has_spikes and not options.spikes
    least_gap_s = 1 / reader.get_signal_sampling_rate(stream) if own_clock else 0.0
    spans_s = [(reader.segment_t_start(*sweep), reader.segment_t_stop(*sweep)) for sweep in sweeps]
    shifts = dict(zip(sweeps, sweep_shifts(spans_s, least_gap_s, notes), strict=True))
    return Contents(
        type(reader).__name__.removesuffix("IO") + ", through neo",
        None if stream is None else _signal(reader, stream, shifts),
        _spikes(reader, shifts, spans_s) if has_spikes else None,
        notes,
    )


def _channels(reader: Any, stream: int) -> Array:
    channels = reader.header["signal_channels"]
    return channels[channels["stream_id"] == reader.header["signal_streams"][stream]["id"]]


def _pick_stream(reader: Any, options: ReadOptions, notes: list[str]) -> int | None:
    names = reader.header["signal_streams"]["name"].tolist()
    if len(set(names)) < len(names):
        names = [f"{index}:{name}" for index, name in enumerate(names)]
    sizes = {
        name: (len(_channels(reader, stream)), reader.get_signal_sampling_rate(stream))
        for stream, name in enumerate(names)
    }
    return names.index(pick_series(sizes, options.series, notes)) if names else None


def _signal(reader: Any, stream: int, shifts: dict[Sweep, float]) -> Signal:
    channels = _channels(reader, stream)
    sweeps = [sweep for sweep in shifts if reader.get_signal_size(*sweep, stream)]
    is_abf = type(reader).__name__ == "AxonIO"
    parts = _abf_sweeps(reader, sweeps) if is_abf else _sweeps(reader, stream, sweeps)
    return Signal(
        end_to_end(parts),
        float(reader.get_signal_sampling_rate(stream)),
        [
            Piece(float(reader.get_signal_t_start(*sweep, stream)) + shifts[sweep], part.shape[0])
            for sweep, part in zip(sweeps, parts, strict=True)
        ],
        names=channels["name"].tolist(),
        gain=channels["gain"],
        offset=channels["offset"],
        unit=channels["units"].tolist(),
    )


def _sweeps(reader: Any, stream: int, sweeps: list[Sweep]) -> list[LazyArray]:
    lock, width = threading.Lock(), len(_channels(reader, stream))

    def rows(sweep: Sweep) -> Rows:
        def read_rows(start: int, stop: int) -> Array:
            if start == stop:
                # neo takes a stop of 0 for the end of the sweep.
                return read_rows(0, 1)[:0]
            with lock:
                return np.array(reader.get_analogsignal_chunk(*sweep, start, stop, stream))

        return Rows((int(reader.get_signal_size(*sweep, stream)), width), read_rows)

    return [rows(sweep) for sweep in sweeps]


def _abf_sweeps(reader: Any, sweeps: list[Sweep]) -> list[LazyArray]:
    """From where neo says they lie: its own reads keep a file open for each, until none is left."""
    source = Bytes.of(Path(reader.filename))
    places = (reader.get_analogsignal_buffer_description(*sweep, "0") for sweep in sweeps)
    return [
        FileArray(source, int(place["file_offset"]), place["shape"], np.dtype(place["dtype"]))
        for place in places
    ]


def _spikes(
    reader: Any, shifts: dict[Sweep, float], spans_s: list[tuple[float, float]]
) -> SpikeTable:
    def train(unit: int) -> Array:
        parts = [
            reader.rescale_spike_timestamp(stamps, "float64") + shift
            for sweep, shift in shifts.items()
            if (stamps := reader.get_spike_timestamps(*sweep, unit)) is not None
        ]
        return np.concatenate([np.empty(0), *parts])

    channels = reader.header["spike_channels"]
    ids = unit_ids_of(channels["id"].tolist(), channels["name"].tolist())
    observed_s = [(a + by, b + by) for (a, b), by in zip(spans_s, shifts.values(), strict=True)]
    return SpikeTable.of_trains(ids, train, "s", observed_s=observed_s, unit_is_certain=True)
