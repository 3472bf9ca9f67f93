"""Write a stream of chunks to a file, in bounded memory."""

import json
import os
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from synshift.arrays import Array
from synshift.chunk import Chunk
from synshift.errors import InputError
from synshift.formats.drafts import draft_folder
from synshift.formats.rows import FileArray, Scratch
from synshift.formats.zarr_store import is_own_zarr
from synshift.recording import Span, SpikeSource, extend_stretches
from synshift.spec import StreamSpec

# The one key of an .npz that holds, as JSON, what the four plain keys cannot: gaps, names, gain.
DETAILS_KEY = "synshift"
NPZ_VERSION = 1


def write_recording(
    path: str | os.PathLike[str],
    spec: StreamSpec,
    chunks: Iterable[Chunk],
    *,
    spike_source: SpikeSource | None = None,
) -> None:
    """Write a stream of chunks to a file. A failure leaves the path as it was.

    Args:
        path: Where to write. Its ending, `.npz` or `.zarr`, chooses the format.
        spec: The stream's sample rate, channels and units.
        chunks: The data, in order of time. A jump in `start_sample` is kept as a gap.
        spike_source: Where the spikes came from, such as "simulator"; see `Recording`.

    Examples:
        >>> import tempfile
        >>> import synshift
        >>> spec = synshift.StreamSpec(sample_rate_hz=1000, channels=0)
        >>> chunk = synshift.Chunk(0, None, [0.25, 0.5], [7, 9], sample_count=1000)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     write_recording(f"{folder}/spikes.npz", spec, [chunk])
        ...     synshift.open_recording(f"{folder}/spikes.npz").unit_ids.tolist()
        [7, 9]
    """
    target = Path(path)
    if target.suffix not in (".npz", ".zarr"):
        raise InputError(str(target), "must end in .npz or .zarr")
    if target.is_dir() and any(target.iterdir()) and not is_own_zarr(target):
        raise InputError(str(target), "is a folder that holds something else; give another name")
    target.parent.mkdir(parents=True, exist_ok=True)
    with draft_folder(target.parent) as folder:
        draft = folder / target.name
        if target.suffix == ".zarr":
            # Imported here, so that work on other formats does not wait for zarr.
            from synshift.formats.zarr_store.recording import write_zarr

            write_zarr(draft, spec, chunks, spike_source)
        else:
            _write_npz(draft, spec, chunks, spike_source)
        if target.exists() and (target.is_dir() or draft.is_dir()):
            # Only a file can replace a file in one step.
            target.rename(folder / "replaced")
        draft.replace(target)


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


def _write_npz(
    path: Path, spec: StreamSpec, chunks: Iterable[Chunk], spike_source: SpikeSource | None
) -> None:
    voltage, times, units = (_Column(path.parent, *width) for width in ([spec.channels], [], []))
    stretches: list[Span] = []
    for chunk in chunks:
        spec.check(chunk)
        extend_stretches(stretches, chunk)
        if chunk.voltage is not None:
            voltage.extend(chunk.voltage)
        times.extend(chunk.spike_times_s)
        units.extend(chunk.spike_units)
    details = {
        "version": NPZ_VERSION,
        "spec": spec.model_dump(),
        "stretches": stretches,
        "spike_source": spike_source,
    }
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
