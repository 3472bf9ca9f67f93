"""Summing voltage into evidence before it is deleted.

The pieces and the order of the sums are those of `synshift.connectivity.reconstruct`, so the
result is the same to the last bit, however the work was spread over time.
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from synshift.chunk import LAST_SAMPLE
from synshift.connectivity import VoltageEvidence, evidence_spans, gather_voltage
from synshift.errors import InputError
from synshift.formats.wire import read_npz
from synshift.formats.zarr_store.arrays import DamagedError
from synshift.recording import Span
from synshift_service.config import StreamConfig
from synshift_service.storage import files
from synshift_service.storage.journal.reader import JournalRecording
from synshift_service.storage.layout import StreamFolder
from synshift_service.storage.retention import GATHER_MARGIN_S
from synshift_service.storage.state import Snapshot

# Few enough that the disk is freed as a backlog is worked off, and other streams get their turn.
_PIECES_A_TASK = 2


@dataclass(frozen=True)
class Folding:
    """The folding of one segment, as far as `segment` is known to reach."""

    folder: StreamFolder
    config: StreamConfig
    index: int
    segment: Span
    folded_sample: int
    """The catalogue's word on how far it has come. The evidence file may be further."""

    def advance(self) -> int:
        """Fold some pieces that no later data can change. Return how far the folding has come."""
        evidence, done = self._load()
        limit = self.segment.stop - self._margin
        limit -= (limit - self.segment.start) % self._piece_samples
        pieces = list(islice(self._pieces(done, limit), _PIECES_A_TASK + 1))
        evidence = self._add(evidence, pieces[:_PIECES_A_TASK])
        done = pieces[-1].start if len(pieces) > _PIECES_A_TASK else max(done, limit)
        path = self.folder.evidence(self.index)
        arrays: dict[str, Any] = {} if evidence is None else evidence.to_arrays()
        with files.draft_of(path).open("wb") as file:
            np.savez(file, folded_sample=done, **arrays)
        files.publish(files.draft_of(path), path)
        return done

    def total(self) -> VoltageEvidence | None:
        """The evidence of the whole of `segment`."""
        evidence, done = self._load()
        return self._add(evidence, list(self._pieces(done, self.segment.stop)))

    @property
    def is_due(self) -> bool:
        done = max(self.folded_sample, self.segment.start)
        return done + self._piece_samples + self._margin <= self.segment.stop

    @property
    def _margin(self) -> int:
        return self.config.samples_before(GATHER_MARGIN_S)

    @property
    def _piece_samples(self) -> int:
        return next(evidence_spans(Span(0, LAST_SAMPLE), self.config)).stop

    def _pieces(self, start: int, stop: int) -> Iterator[Span]:
        """Those with voltage, without a walk through the gaps."""
        with closing(JournalRecording(self.folder, self.config.spec, Span(start, stop))) as held:
            stretches = held.stretches
        length, done = self._piece_samples, start
        for stretch in stretches:
            first = max(done, stretch.start - (stretch.start - start) % length)
            for piece_start in range(first, stretch.stop, length):
                done = piece_start + length
                yield Span(piece_start, min(done, stop))

    def _add(self, evidence: VoltageEvidence | None, pieces: list[Span]) -> VoltageEvidence | None:
        config = self.config
        for piece in pieces:
            # Seeing no further than the margin makes a piece's sum the same whenever it is done.
            (near,) = self.segment.overlaps(
                [Span(piece.start - self._margin, piece.stop + self._margin)]
            )
            with closing(JournalRecording(self.folder, config.spec, near)) as recording:
                more = gather_voltage(recording, piece, near, config.connectivity)
            evidence = more if evidence is None else evidence + more
        return evidence

    def _load(self) -> tuple[VoltageEvidence | None, int]:
        path = self.folder.evidence(self.index)
        if not path.exists() and self.folded_sample <= self.segment.start:
            return None, self.segment.start
        try:
            body = path.read_bytes()
            arrays = read_npz(body, len(body))
        except (FileNotFoundError, InputError) as error:
            raise DamagedError(f"{path} is missing or damaged") from error
        done = int(arrays.pop("folded_sample"))
        return VoltageEvidence.from_arrays(arrays) if arrays else None, done


def next_fold(
    folder: StreamFolder, config: StreamConfig, state: Snapshot
) -> Callable[[], int] | None:
    """The task that folds more of the open segment, if enough of it has settled."""
    progress = state.progress
    if not config.folds_voltage or progress.closed or state.head.first_sample is None:
        return None
    complete = min(progress.settled_sample, state.head.next_sample - config.spike_delay_samples)
    segment = Span(state.open_start, complete)
    folding = Folding(folder, config, len(state.segments), segment, progress.folded_sample)
    return folding.advance if folding.is_due else None
