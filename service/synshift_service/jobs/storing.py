"""The tasks that move a segment's data: into its Zarr group, to the archive, and out again.

Arguments and results are small, since each task reads and writes storage itself. Any task may be
cut off at any moment and run again, with the same result.
"""

import math
import shutil
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

import zarr

from synshift.chunk import LAST_SAMPLE
from synshift.formats.zarr_store.arrays import write_arrays
from synshift.recording import Span
from synshift_service.config import StreamConfig
from synshift_service.jobs.folding import Folding
from synshift_service.storage import files
from synshift_service.storage.journal.reader import JournalRecording
from synshift_service.storage.layout import StreamFolder
from synshift_service.storage.location import Location, noticing_outages
from synshift_service.storage.segments.sealing import Earlier, part_end, write_draft
from synshift_service.storage.segments.sources import growing_group
from synshift_service.storage.state import Job, SealedPart

EVIDENCE = "voltage_evidence"


def seal(folder: StreamFolder, config: StreamConfig, job: Job, *, is_last: bool) -> bool:
    """Move a closed segment from the journal to its Zarr group. Say whether that has voltage."""
    path, draft = folder.group(job.kind, job.index), _draft(folder, job.index)
    about = _about(folder, config, job.index) | {"label": job.label}
    # Spikes may lie just outside the stream. They go to the segments at its ends.
    owned = Span(job.start if job.index else 0, job.stop + is_last)
    earlier, voltage_start = _earlier(folder, config, job.index, job.part), config.retained_from
    with closing(JournalRecording(folder, config.spec, job.span, voltage_start(job.stop))) as held:
        group, _ = write_draft(draft, held, owned, earlier, about)
        has_voltage = bool(held.voltage_stretches)
    if config.folds_voltage:
        evidence = Folding(folder, config, job.index, job.span, job.folded_sample).total()
        write_arrays(group.create_group(EVIDENCE), evidence.to_arrays() if evidence else {}, {})
    if job.part:
        growing_group(folder, job.index, job.part).extend_from(draft)
    else:
        shutil.rmtree(path, ignore_errors=True)
        files.publish(draft, path)
    return has_voltage


def seal_part(
    folder: StreamFolder,
    config: StreamConfig,
    index: int,
    span: Span,
    part: SealedPart | None,
    archive: Location | None,
    most_samples: int = LAST_SAMPLE,
) -> SealedPart | None:
    """Bring an open segment's group toward the end of `span`. None if it cannot grow.

    Voltage that is to be deleted stays in the journal: only the end shows which of it to keep.
    """
    new = Span(part.stop if part else span.start, span.stop)
    with closing(JournalRecording(folder, config.spec, new)) as held:
        span = Span(
            span.start, part_end(held, most_samples, with_voltage=not config.deletes_voltage)
        )
    if span.stop <= new.start:
        return None
    draft, about = _draft(folder, index), _about(folder, config, index) | {"growing": True}
    owned, earlier = (
        Span(span.start if index else 0, span.stop),
        _earlier(folder, config, index, part),
    )
    voltage_start = span.stop if config.deletes_voltage else 0
    with closing(JournalRecording(folder, config.spec, span, voltage_start)) as held:
        _, spikes = write_draft(draft, held, owned, earlier, about)
    grown = SealedPart(stop=span.stop, spikes=spikes, archive=part.archive if part else archive)
    growing_group(folder, index, grown).extend_from(draft)
    return grown


def upload(local: Location, archive: Location) -> None:
    archive.fill_from(local.store(), resume=True)


def drop_voltage(location: Location) -> None:
    keys = []
    with noticing_outages():
        group = zarr.open_group(location.store(), mode="r+", zarr_format=3)
        group.update_attributes({"voltage_start_sample": None})
        with suppress(KeyError):
            voltage: Any = group["voltage"]
            chunks = math.ceil(voltage.shape[0] / voltage.chunks[0])
            keys = [*(f"voltage/c/{index}/0" for index in range(chunks)), "voltage/zarr.json"]
    location.delete(keys)
    if location.is_local:
        shutil.rmtree(Path(location.url, "voltage"), ignore_errors=True)


def provenance(folder: StreamFolder) -> dict[str, Any]:
    return {"stream": folder.stream_id, "synshift_version": version("synshift")}


def _about(folder: StreamFolder, config: StreamConfig, index: int) -> dict[str, Any]:
    return {**config.model_dump(mode="json"), **provenance(folder), "segment": index}


def _draft(folder: StreamFolder, index: int) -> Path:
    return files.draft_of(folder.group("segment", index))


def _earlier(
    folder: StreamFolder, config: StreamConfig, index: int, part: SealedPart | None
) -> Earlier:
    if part is None:
        return Earlier.nothing()
    with noticing_outages():
        location = growing_group(folder, index, part)
        return Earlier.read(location, part, has_voltage=not config.deletes_voltage)
