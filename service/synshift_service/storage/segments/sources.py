"""Any span of a stream as one recording, wherever its parts lie."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

import numpy as np

from synshift.arrays import Array
from synshift.formats.zarr_store.recording import ZarrRecording, join_spikes
from synshift.recording import Recording, Span
from synshift.spec import StreamSpec
from synshift.spikes import Spikes
from synshift_service.config import StreamConfig
from synshift_service.storage.journal.reader import JournalRecording
from synshift_service.storage.layout import StreamFolder
from synshift_service.storage.location import Location
from synshift_service.storage.state import Job, Snapshot


@dataclass(frozen=True)
class SegmentSource:
    """A segment, open or closed: in a Zarr group, or else still in the journal."""

    index: int
    span: Span
    group: Location | None
    folded_sample: int


@dataclass(frozen=True)
class SpanSource:
    """Says where to read a span. It is small, and holds no data."""

    folder: StreamFolder
    config: StreamConfig
    span: Span
    parts: tuple[SegmentSource, ...]
    voltage_start: int
    """The journal's voltage before this sample may be gone."""

    @classmethod
    def of(
        cls,
        folder: StreamFolder,
        config: StreamConfig,
        state: Snapshot,
        span: Span,
        *,
        prefer_archive: bool = False,
    ) -> "SpanSource":
        end = state.head.next_sample
        parts = [
            SegmentSource(
                job.index,
                job.span,
                group_of(folder, job, prefer_archive=prefer_archive),
                job.folded_sample,
            )
            for job in state.segments
            if span.overlaps([job.span])
        ]
        if span.overlaps([open_span := Span(state.open_start, end)]):
            parts.append(
                SegmentSource(len(state.segments), open_span, None, state.progress.folded_sample)
            )
        return cls(folder, config, span, tuple(parts), config.retained_from(end))

    @contextmanager
    def open(self) -> Iterator[Recording]:
        spec = self.config.spec
        with ExitStack() as stack:
            parts: list[tuple[Span, Recording]] = []
            for part in self.parts:
                if part.group:
                    parts.append((part.span, ZarrRecording(part.group.store())))
                else:
                    held = JournalRecording(self.folder, spec, part.span, self.voltage_start)
                    parts.append((part.span, stack.enter_context(closing(held))))
            yield parts[0][1] if len(parts) == 1 else _Joined(spec, parts)


def group_of(folder: StreamFolder, job: Job, *, prefer_archive: bool = False) -> Location | None:
    """Where a job's Zarr group can be read."""
    # Once the job has ended, the result is in the archive alone and the local copy may be gone.
    archived = job.archive and (prefer_archive or job.status in ("done", "no_spikes"))
    if job.local and not archived:
        return Location.of(folder.group(job.kind, job.index))
    return job.archive


class _Joined(Recording):
    def __init__(self, spec: StreamSpec, parts: list[tuple[Span, Recording]]) -> None:
        self.spec = spec
        self._parts = parts
        ids = [recording.unit_ids for _, recording in parts if len(recording.unit_ids)]
        self.unit_ids = np.unique(np.concatenate(ids)) if ids else np.empty(0, np.int64)
        self.stretches = _merged([span for _, part in parts for span in part.stretches])
        self._kept = _merged([span for _, part in parts for span in part.voltage_stretches])

    @property
    def voltage_stretches(self) -> Sequence[Span]:
        return self._kept

    def voltage(self, start: int, stop: int) -> Array:
        wanted = [Span(start, stop)]
        pieces = [part.voltage(*s) for span, part in self._parts for s in span.overlaps(wanted)]
        if len(pieces) == 1:
            return pieces[0]
        return np.concatenate(pieces or [np.empty((0, self.spec.channels))])

    def spikes(self, start_s: float, end_s: float) -> Spikes:
        rate = self.spec.sample_rate_hz
        return join_spikes(
            part.spikes(start_s, end_s)
            for span, part in self._parts
            if (span.start - 1) / rate < end_s and start_s < (span.stop + 1) / rate
        )


def _merged(spans: list[Span]) -> list[Span]:
    merged: list[Span] = []
    for span in spans:
        if merged and merged[-1].stop == span.start:
            span = Span(merged.pop().start, span.stop)
        merged.append(span)
    return merged
