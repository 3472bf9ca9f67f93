"""What workers do. Arguments and results are small: each task reads and writes storage itself.

Any task may be cut off at any moment and run again, with the same result.
"""

import shutil
from contextlib import closing
from dataclasses import replace
from functools import reduce
from importlib.metadata import version
from operator import add
from typing import Any, NamedTuple

import zarr
from zarr.storage import MemoryStore

from synshift import connectivity
from synshift.connectivity import Connectivity, ConnectivitySettings, VoltageEvidence
from synshift.formats.zarr_store.arrays import (
    FORMAT_VERSION,
    VERSION_KEY,
    open_group,
    read_arrays,
    write_arrays,
)
from synshift.recording import Recording, Span
from synshift_service.config import StreamConfig
from synshift_service.jobs.folding import Folding
from synshift_service.storage import files
from synshift_service.storage.journal.reader import JournalRecording
from synshift_service.storage.layout import StreamFolder
from synshift_service.storage.location import Location, noticing_outages
from synshift_service.storage.segments.sealing import write_segment
from synshift_service.storage.segments.sources import SegmentSource, SpanSource
from synshift_service.storage.state import Job, JobKind

_EVIDENCE = "voltage_evidence"
_VOLTAGE_GONE = (
    "Voltage is no longer kept for all of this range, so spikes alone stand in where it is gone. "
    "A range of whole segments can still use it."
)


class Order(NamedTuple):
    source: SpanSource
    settings: ConnectivitySettings
    target: Location
    """The group in which the result becomes `connectivity`."""
    kind: JobKind


def seal(folder: StreamFolder, config: StreamConfig, job: Job, *, is_last: bool) -> bool:
    """Move a closed segment from the journal to its Zarr group. Say whether that has voltage."""
    path, voltage_start = folder.group(job.kind, job.index), config.retained_from(job.stop)
    about = {
        **config.model_dump(mode="json"),
        **_provenance(folder),
        "segment": job.index,
    }
    # Spikes may lie just outside the stream. They go to the segments at its ends.
    owned = Span(job.start if job.index else 0, job.stop + is_last)
    with closing(JournalRecording(folder, config.spec, job.span, voltage_start)) as recording:
        group = write_segment(files.draft_of(path), recording, owned, about)
        has_voltage = bool(recording.voltage_stretches)
    if config.folds_voltage:
        evidence = Folding(folder, config, job.index, job.span, job.folded_sample).total()
        write_arrays(group.create_group(_EVIDENCE), evidence.to_arrays() if evidence else {}, {})
    shutil.rmtree(path, ignore_errors=True)
    files.publish(files.draft_of(path), path)
    return has_voltage


def upload(local: Location, archive: Location) -> None:
    archive.fill_from(local.store(), resume=True)


def drop_voltage(location: Location) -> None:
    with noticing_outages():
        group = zarr.open_group(location.store(), mode="r+", zarr_format=3)
        group.update_attributes({"voltage_start_sample": None})
        del group["voltage"]


def reconstruct(order: Order) -> bool:
    """Write the connectivity of a span, if it has spikes, and say whether it has."""
    with noticing_outages(), order.source.open() as recording:
        if not len(recording.unit_ids):
            return False
        result = _connectivity(order, recording)
    if not result.spike_counts.any():
        return False
    about = _provenance(order.source.folder) | {"start_s": result.start_s, "end_s": result.end_s}
    if order.kind == "reconstruction":
        parent = zarr.create_group(MemoryStore(), attributes={VERSION_KEY: FORMAT_VERSION, **about})
        order.target.fill_from(parent.store)
    about |= {
        "sample_rate_hz": recording.spec.sample_rate_hz,
        "voltage_unit": recording.spec.voltage_unit,
        "axes": ["pre", "post"],
        "settings": result.settings.model_dump(mode="json"),
        "warnings": list(result.warnings),
    }
    group = zarr.create_group(MemoryStore())
    write_arrays(group, result.to_arrays(), about)
    (order.target / "connectivity").fill_from(group.store)
    return True


def _connectivity(order: Order, recording: Recording) -> Connectivity:
    source, settings, span = order.source, order.settings, order.source.span
    spec, uses_voltage = recording.spec, settings.use_voltage and recording.spec.channels > 0
    start_s, end_s = (sample / spec.sample_rate_hz for sample in span)
    whole_segments = (source.parts[0].span.start, source.parts[-1].span.stop) == span
    if uses_voltage and source.config.folds_voltage and whole_segments:
        sums = [evidence for part in source.parts if (evidence := _folded(source, part))]
        spikes = connectivity.gather_spikes(recording, span, span, settings)
        voltage = reduce(add, sums) if sums else None
        ids = recording.unit_ids
        return connectivity.infer(spikes, voltage, spec, ids, start_s, end_s, settings)
    result = connectivity.reconstruct(recording, start_s, end_s, settings)
    kept, observed = span.overlaps(recording.voltage_stretches), span.overlaps(recording.stretches)
    if uses_voltage and kept != observed:
        return replace(result, warnings=(*result.warnings, _VOLTAGE_GONE))
    return result


def _folded(source: SpanSource, part: SegmentSource) -> VoltageEvidence | None:
    if part.group is None:
        folding = Folding(source.folder, source.config, part.index, part.span, part.folded_sample)
        return folding.total()
    arrays = read_arrays(open_group((part.group / _EVIDENCE).store()))
    return VoltageEvidence.from_arrays(arrays) if arrays else None


def _provenance(folder: StreamFolder) -> dict[str, Any]:
    return {"stream": folder.stream_id, "synshift_version": version("synshift")}
