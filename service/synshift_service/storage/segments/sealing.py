"""Turning a closed segment's part of the journal into a Zarr group."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from synshift.formats.zarr_store.arrays import create_array
from synshift.formats.zarr_store.recording import SpikeWriter, describe, voltage_chunk_rows
from synshift.recording import Span
from synshift.spikes import Spikes
from synshift_service.storage.journal.reader import JournalRecording

_SPIKE_STEP_S = 30.0


def write_segment(
    path: Path, recording: JournalRecording, owned: Span, about: Mapping[str, Any]
) -> zarr.Group:
    """Write the recording, with the spikes of the samples in `owned`."""
    group = zarr.create_group(path, overwrite=True)
    kept = recording.voltage_stretches
    if kept:
        rows = Span(recording.row_at(kept[0].start), recording.row_at(kept[-1].stop))
        _write_voltage(path, group, recording, rows)
    _write_spikes(group, recording, owned)
    voltage_start = kept[0].start if kept else None
    describe(group, recording.spec, recording.unit_ids, recording.stretches, voltage_start, about)
    return group


def _write_voltage(path: Path, group: zarr.Group, recording: JournalRecording, rows: Span) -> None:
    """Blocks that line up with chunks become chunks. Only the rows at either end are copied."""
    files, count = recording.block_files, rows.stop - rows.start
    chunk_rows = min(count, voltage_chunk_rows(recording.spec, files.dtype))
    like = np.broadcast_to(files.dtype.type(0), (count, recording.spec.channels))
    array = create_array(group, "voltage", like, chunk_rows, compress=False)
    for index, (start, stop) in enumerate(rows.split(chunk_rows)):
        block = recording.block_with(start)
        if block[:3] == (start, chunk_rows, chunk_rows) and block.end_row == stop:
            files.link(block, path / "voltage" / array.metadata.encode_chunk_key((index, 0)))
        else:
            array[start - rows.start : stop - rows.start] = recording.rows(start, stop)


def _write_spikes(group: zarr.Group, recording: JournalRecording, owned: Span) -> None:
    spec, writer = recording.spec, SpikeWriter(group)
    step = spec.samples_before(_SPIKE_STEP_S)
    edges = [piece.start for stretch in recording.stretches for piece in stretch.split(step)][1:]
    for start, stop in zip([owned.start, *edges], [*edges, owned.stop], strict=True):
        # Read wide and cut by sample: a time may be stored a rounding below its sample's.
        rate = spec.sample_rate_hz
        times_s, units = recording.spikes((start - 1) / rate, (stop + 1) / rate)
        inside = slice(*np.searchsorted(spec.samples_at(times_s), [start, stop]))
        writer.add(Spikes(times_s[inside], units[inside]))
    writer.finish()
