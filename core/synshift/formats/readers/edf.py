"""EDF and BDF, through edfio.

The library behind neo's reader refuses what many amplifiers write: a µ in the header, EDF+D, or
a record count that was never filled in.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from synshift.arrays import Array
from synshift.errors import InputError
from synshift.formats.contents import Contents, Piece, Signal
from synshift.formats.failures import from_extra, quietly
from synshift.formats.options import ReadOptions
from synshift.formats.rows import Rows
from synshift.formats.selection import pick_series

_RECORD_COUNT = slice(236, 244)


def read(path: Path, options: ReadOptions) -> Contents:
    with path.open("rb") as stream:
        header = stream.read(_RECORD_COUNT.stop)
    # Opening an EDF for each read lets go of its memory map. A BDF is loaded whole, and so once.
    is_bdf = header.startswith(b"\xffBIOSEMI")
    opened = cache(partial(_open, path, "read_bdf")) if is_bdf else partial(_open, path, "read_edf")
    file, notes = opened(), []
    if (promised := int(header[_RECORD_COUNT])) > file.num_data_records:
        notes.append(f"The file is cut off: it has {file.num_data_records} of {promised} records.")
    by_rate: dict[str, list[int]] = {}
    for index, signal in enumerate(file.signals):
        by_rate.setdefault(f"{signal.sampling_frequency:g}Hz", []).append(index)
    if not by_rate:
        return Contents("EDF")
    sizes = {name: (len(group), float(name[:-2])) for name, group in by_rate.items()}
    channels = by_rate[pick_series(sizes, options.series, notes)]
    return Contents("EDF", _signal(opened, channels), None, notes)


def _open(path: Path, reader: str) -> Any:
    with quietly():
        return getattr(from_extra("edfio", "Reading EDF"), reader)(path, header_encoding="latin-1")


def _signal(opened: Callable[[], Any], channels: list[int]) -> Signal:
    file = opened()
    signals = [file.signals[index] for index in channels]
    rate_hz, per_record = signals[0].sampling_frequency, signals[0].samples_per_data_record

    def read_rows(start: int, stop: int) -> Array:
        every = opened().signals
        return np.column_stack(
            [every[index].get_digital_slice(start / rate_hz, stop / rate_hz) for index in channels]
        )

    gain, offset = np.transpose([_calibration(signal) for signal in signals])
    return Signal(
        Rows((file.num_data_records * per_record, len(channels)), read_rows),
        rate_hz,
        _pieces(file, per_record, rate_hz) if file.reserved[3:5] == "+D" else None,
        names=[signal.label for signal in signals],
        gain=gain,
        offset=offset,
        unit=[signal.physical_dimension for signal in signals],
    )


def _calibration(signal: Any) -> tuple[float, float]:
    """Gain and offset. A channel with an empty range, as for triggers, is left as it is stored."""
    physical = signal.physical_max - signal.physical_min
    digital = signal.digital_max - signal.digital_min
    if not physical or not digital:
        return 1.0, 0.0
    return physical / digital, signal.physical_min - physical / digital * signal.digital_min


def _pieces(file: Any, per_record: int, rate_hz: float) -> Sequence[Piece]:
    """In a discontinuous file each record's annotations begin with its time, ended by byte 20."""
    # edfio tells whether there are gaps, but has no public way to tell where.
    records = file._timekeeping_signal.digital.reshape(file.num_data_records, -1)
    starts_s = np.array([float(record.tobytes().partition(b"\x14")[0]) for record in records])
    pauses = np.diff(starts_s) * rate_hz - per_record
    if np.any(pauses < -0.5):
        raise InputError("voltage", "the file's records overlap in time; it is damaged")
    firsts = [0, *(np.flatnonzero(pauses > 0.5) + 1).tolist()]
    counts = np.diff([*firsts, len(records)]).tolist()
    return [Piece(starts_s[at], n * per_record) for at, n in zip(firsts, counts, strict=True)]
