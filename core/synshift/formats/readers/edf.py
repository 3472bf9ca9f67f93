"""EDF and BDF, through pyedflib.

neo's reader wraps the same library, but reads every annotation again for each range of samples,
and its gains are off by one digital step.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from synshift.arrays import Array
from synshift.formats.contents import Contents, Signal
from synshift.formats.failures import from_extra, quietly
from synshift.formats.options import ReadOptions
from synshift.formats.rows import Rows
from synshift.formats.selection import pick_series

# The C library refuses to have one file open twice, and is not safe in threads.
_LIBRARY = threading.Lock()


def read(path: Path, options: ReadOptions) -> Contents:
    with _opened(path) as file, quietly():
        headers, lengths = file.getSignalHeaders(), file.getNSamples()
    by_rate: dict[str, list[int]] = {}
    for index, header in enumerate(headers):
        by_rate.setdefault(f"{header['sample_frequency']:g}Hz", []).append(index)
    notes: list[str] = []
    if not by_rate or options.ignore_voltage:
        return Contents("EDF")
    sizes = {name: (len(indices), lengths[indices[0]]) for name, indices in by_rate.items()}
    channels = by_rate[pick_series(sizes, options.series, notes)]

    def column(key: str) -> Array:
        return np.array([headers[index][key] for index in channels])

    gain = (column("physical_max") - column("physical_min")) / (
        column("digital_max") - column("digital_min")
    )
    narrow = max(column("digital_max").max(), -column("digital_min").min()) <= 2**15
    signal = Signal(
        _rows(path, channels, int(lengths[channels[0]]), np.int16 if narrow else np.int32),
        float(column("sample_frequency")[0]),
        names=column("label").tolist(),
        gain=gain,
        offset=column("physical_min") - gain * column("digital_min"),
        unit=column("dimension").tolist(),
    )
    return Contents("EDF", signal, None, notes)


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    pyedflib = from_extra("pyedflib", "Reading EDF")
    with _LIBRARY, pyedflib.EdfReader(str(path), pyedflib.DO_NOT_READ_ANNOTATIONS) as file:
        yield file


def _rows(path: Path, channels: list[int], length: int, dtype: type[Any]) -> Rows:
    def read_rows(start: int, stop: int) -> Array:
        values = np.empty((len(channels), stop - start), np.int32)
        with _opened(path) as file:
            for channel, target in zip(channels, values, strict=True):
                file.read_digital_signal(channel, start, stop - start, target)
        return values.T.astype(dtype, order="C")

    return Rows((length, len(channels)), read_rows)
