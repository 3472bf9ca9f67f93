"""Deleting from the journal what is sealed, or folded and too old to keep."""

from pathlib import Path

from synshift.chunk import LAST_SAMPLE
from synshift.recording import Span
from synshift_service.config import StreamConfig
from synshift_service.storage.journal.reader import row_at
from synshift_service.storage.state import Snapshot
from synshift_service.storage.store import StreamStore

GATHER_MARGIN_S = 1.0
"""Gathering evidence reads less than this on either side of its span."""

# The most that one step deletes, so that ingest never waits long for the store's lock.
_STEP_BLOCKS = 16
_STEP_CHUNKS = 200
_STEP_PAGES = 1024


def trim(store: StreamStore) -> bool:
    """Delete a little, and say whether there may be more. Call without the store's lock."""
    with store.locked():
        state = store.committed
        if not store.may_delete():
            return False
        blocks = _spare_blocks(store, state)
        chunks = _spare_spikes(store, state)
    for (first_row,) in blocks:
        store.folder.block(first_row).unlink(missing_ok=True)
    if blocks or chunks:
        with store.locked(), store.catalogue.transaction():
            store.catalogue.executemany("DELETE FROM blocks WHERE first_row = ?", blocks)
            store.catalogue.executemany("DELETE FROM spikes WHERE number = ?", chunks)
            if state.progress.closed:
                store.catalogue.execute(f"PRAGMA incremental_vacuum({_STEP_PAGES})").fetchall()
        return True
    for path in _spare_files(store, state):
        path.unlink(missing_ok=True)
    return False


def _spare_files(store: StreamStore, state: Snapshot) -> list[Path]:
    """The evidence of sealed segments and, at the very end, the last log."""
    journal, sealed = store.folder.journal, {job.index for job in state.segments if job.sealed}
    if state.progress.closed and len(sealed) == len(state.segments):
        return list(journal.glob("*"))
    if not store.config.folds_voltage:
        return []
    return [path for path in journal.glob("*.npz") if int(path.name.partition(".")[0]) in sealed]


def _needed_voltage(config: StreamConfig, state: Snapshot) -> list[Span]:
    """In order: what sealing, folding and a replay have yet to read."""

    def needed_from(segment: Span, folded: int) -> int:
        start = config.retained_from(segment.stop)
        if config.folds_voltage:
            start = min(start, folded - config.samples_before(GATHER_MARGIN_S))
        return max(segment.start, start)

    unsealed = [job for job in state.segments if not job.sealed]
    needed = [Span(needed_from(job.span, job.folded_sample), job.stop) for job in unsealed]
    progress = state.progress
    if not progress.closed:
        settled = Span(state.open_start, progress.settled_sample)
        start = min(needed_from(settled, progress.folded_sample), progress.checkpoint.sample)
        needed.append(Span(start, LAST_SAMPLE))
    return sorted(needed)


def _spare_blocks(store: StreamStore, state: Snapshot) -> list[tuple[int]]:
    catalogue = store.catalogue
    # The block that is being filled holds the log, unless nothing more will come.
    filling = LAST_SAMPLE if state.progress.closed else state.head.block.first_row
    needed = _needed_voltage(store.config, state)
    rows = [(row_at(catalogue, start), row_at(catalogue, stop)) for start, stop in needed]
    spare: list[tuple[int]] = []
    free_from = 0
    for start, stop in [*rows, (LAST_SAMPLE, LAST_SAMPLE)]:
        spare += catalogue.execute(
            "SELECT first_row FROM blocks WHERE first_row >= ?1 AND first_row < ?2 "
            "AND first_row + filled <= ?2 LIMIT ?3",
            (free_from, min(start, filling), _STEP_BLOCKS - len(spare)),
        )
        free_from = max(free_from, stop)
    return spare


def _spare_spikes(store: StreamStore, state: Snapshot) -> list[tuple[int]]:
    starts = [job.start for job in state.segments if not job.sealed]
    if not state.progress.closed:
        starts.append(state.open_start)
    query = "SELECT number FROM chunks WHERE stop >= ? ORDER BY stop"
    needed = store.catalogue.first(query, min(starts, default=LAST_SAMPLE + 3) - 2)
    before = min(state.progress.checkpoint.chunks, needed[0] if needed else state.head.chunks)
    query = "SELECT number FROM spikes WHERE number < ? LIMIT ?"
    return store.catalogue.execute(query, (before, _STEP_CHUNKS)).fetchall()
