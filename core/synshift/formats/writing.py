"""Write a stream of chunks to a file, in bounded memory."""

import json
import os
import tempfile
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from synshift.arrays import Array
from synshift.chunk import Chunk
from synshift.errors import InputError
from synshift.formats.rows import FileArray, Scratch
from synshift.recording import Span
from synshift.spec import StreamSpec

# The one key of an .npz that holds, as JSON, what the four plain keys cannot: gaps, names, gain.
DETAILS_KEY = "synshift"
NPZ_VERSION = 1


def write_recording(
    path: str | os.PathLike[str], spec: StreamSpec, chunks: Iterable[Chunk]
) -> None:
    """Write `.npz` or `.zarr`, by the path's ending. A failure leaves the path as it was."""
    target = Path(path)
    if target.suffix not in (".npz", ".zarr"):
        raise InputError(str(target), "must end in .npz or .zarr")
    if target.is_dir() and any(target.iterdir()) and not is_own_zarr(target):
        raise InputError(str(target), "is a folder that holds something else; give another name")
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".writing-") as folder:
        draft = Path(folder) / target.name
        if target.suffix == ".zarr":
            from synshift.formats.zarr_store.recording import write_zarr

            write_zarr(draft, spec, chunks)
        else:
            _write_npz(draft, spec, chunks)
        if target.exists() and (target.is_dir() or draft.is_dir()):
            # Only a file can replace a file in one step.
            target.rename(Path(folder) / "replaced")
        draft.replace(target)


def is_own_zarr(folder: Path) -> bool:
    """Whether synshift wrote this folder."""
    from synshift.formats.zarr_store.arrays import VERSION_KEY

    metadata = folder / "zarr.json"
    return metadata.is_file() and f'"{VERSION_KEY}"'.encode() in metadata.read_bytes()


class _Column:
    """An array that grows in a temporary file: its header needs a length that comes last."""

    def __init__(self, folder: Path, *width: int) -> None:
        self._scratch, self._width = Scratch(folder=folder), width
        self._parts: list[FileArray] = []

    def extend(self, values: Array) -> None:
        if len(values):
            self._parts.append(self._scratch.keep(values))

    def save(self, archive: zipfile.ZipFile, key: str, empty: type[Any]) -> None:
        dtype = np.result_type(*{part.dtype for part in self._parts} or {np.dtype(empty)})
        shape = (sum(part.shape[0] for part in self._parts), *self._width)
        with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
            header = {"descr": dtype.str, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(member, header)
            for part in self._parts:
                member.write(part[:].astype(dtype, copy=False).data)


def _write_npz(path: Path, spec: StreamSpec, chunks: Iterable[Chunk]) -> None:
    voltage, times, units = (_Column(path.parent, *width) for width in ([spec.channels], [], []))
    stretches: list[Span] = []
    for chunk in chunks:
        spec.check(chunk)
        extend_stretches(stretches, chunk)
        if chunk.voltage is not None:
            voltage.extend(chunk.voltage)
        times.extend(chunk.spike_times_s)
        units.extend(chunk.spike_units)
    details = {"version": NPZ_VERSION, "spec": spec.model_dump(), "stretches": stretches}
    with zipfile.ZipFile(path, "w") as archive:
        if spec.channels:
            voltage.save(archive, "voltage", np.float32)
        times.save(archive, "spike_times_s", np.float64)
        units.save(archive, "spike_units", np.int64)
        for key, value in (
            ("sample_rate_hz", spec.sample_rate_hz),
            (DETAILS_KEY, json.dumps(details)),
        ):
            with archive.open(f"{key}.npy", "w") as member:
                np.save(member, value)


def extend_stretches(stretches: list[Span], chunk: Chunk) -> None:
    """Add the time that the next chunk covers."""
    start, end = chunk.start_sample, stretches[-1].stop if stretches else 0
    if start < end:
        raise InputError("start_sample", f"is {start}, before the last chunk's end at {end}")
    if stretches and start == end:
        start = stretches.pop().start
    if chunk.end_sample > start:
        stretches.append(Span(start, chunk.end_sample))
