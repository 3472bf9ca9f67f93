"""The ingest path: a chunk is checked, stored and shown to the `Monitor`.

The `Monitor` is saved every few seconds of data. After a crash, or any failure part-way through
a chunk, the saved one is shown the chunks that followed. It raises the same events again, of
which those already in the log are left out.
"""

import threading
from collections.abc import Iterable
from contextlib import ExitStack, closing

from synshift.chunk import Chunk, size_bytes
from synshift.events import Alarm, Event, SegmentClosed
from synshift.formats.zarr_store.recording import as_stored
from synshift.monitor import Monitor
from synshift.recording import Span
from synshift_service.errors import ConflictError, OverloadedError, is_disk_full, one_line
from synshift_service.settings import Settings
from synshift_service.storage import checkpoints
from synshift_service.storage.journal.reader import JournalRecording
from synshift_service.storage.journal.records import Record
from synshift_service.storage.state import CheckpointPosition, Job
from synshift_service.storage.store import StreamStore
from synshift_service.streams import limits
from synshift_service.streams.ingest_lock import ingest_lock

# A restart replays at most this much.
_CHECKPOINT_S = 5.0
_CHECKPOINT_CHUNKS = 2000


class Recorder:
    """Be in the store's `locked` for every call but `save`."""

    def __init__(self, store: StreamStore, settings: Settings) -> None:
        self._store, self._settings = store, settings
        self._spec = store.config.spec
        self._checkpoint_samples = self._spec.samples_before(_CHECKPOINT_S)
        self._monitor: Monitor | None = None
        self._saving = threading.Lock()
        self._recovered = store.progress.closed
        self.problem: str | None = None
        """Why the stream cannot take chunks."""

    def recover(self) -> None:
        """Be ready for the next chunk. If this fails, the next call tries again."""
        try:
            if not self._recovered:
                self._store.journal.recover()
                self._recovered = True
            if self._monitor is None and not self._store.progress.closed:
                self._monitor = self._replay()
        except Exception as error:
            self.problem = one_line(error)
            raise
        self.problem = None

    def recover_if_possible(self) -> None:
        """A stream that is damaged takes no more chunks, but its jobs go on."""
        try:
            self.recover()
        except Exception as error:
            if is_disk_full(error):
                raise

    def append(self, chunk: Chunk) -> bool:
        """Return once the chunk is on disk, and say whether it was new."""
        self._spec.check(chunk)
        self.recover()
        journal = self._store.journal
        # The lock is released first, so that other streams go on while this one waits for its sync.
        with ExitStack() as storing, ingest_lock(size_bytes(chunk)):
            chunk = self._in_stored_type(chunk)
            record = Record.of(journal.head.chunks, chunk)
            if self._changes_nothing(record):
                return False
            self._check_position(chunk)
            limits.check_chunk(chunk, self._spec, journal, self._settings)
            self._keep_step()
            storing.enter_context(journal.appending(record, chunk.voltage))
            monitor = self._take_monitor()
            events = monitor.update(chunk)
        self._log(monitor, events, replayable=True)
        self._monitor = monitor
        return True

    def close(self) -> None:
        store = self._store
        self.recover()
        if not store.progress.closed:
            self._keep_step()
            monitor = self._take_monitor()
            self._log(monitor, monitor.close(), replayable=False)
            # A position past the end: no chunk will be replayed, and no checkpoint is needed.
            store.note(
                closed=True, checkpoint=CheckpointPosition(chunks=store.journal.head.chunks + 1)
            )
            store.end_if_finished()
        store.commit()

    @property
    def is_due(self) -> bool:
        """Whether it is time for `save`, which is best done after the sender has its answer."""
        store = self._store
        now, then = store.now, store.committed
        if store.events.has_news or store.journal.is_due or self._checkpoint_is_due:
            return True
        for segment in reversed(now.segments):
            if store.can_seal(segment, now):
                return not store.can_seal(segment, then)
        return False

    def save(self, *, stopping: bool = False) -> None:
        """Commit, and save the monitor if that is due. Call this one outside `locked`."""
        store = self._store
        with self._saving:
            with store.locked():
                store.commit()
                position = self._position()
                wanted = stopping or self._checkpoint_is_due
                is_new = position.chunks > store.progress.checkpoint.chunks
                saved = self._monitor.save() if self._monitor and wanted and is_new else None
            if saved is not None:
                position = checkpoints.write(store.folder, position, saved)
                with store.locked():
                    if not store.progress.closed:
                        store.note(checkpoint=position)
                        store.commit()
            checkpoints.remove_before(store.folder, store.committed.progress.checkpoint)

    @property
    def _checkpoint_is_due(self) -> bool:
        head, position = self._store.journal.head, self._store.progress.checkpoint
        samples, chunks = head.next_sample - position.sample, head.chunks - position.chunks
        return samples >= self._checkpoint_samples or chunks >= _CHECKPOINT_CHUNKS

    def _position(self) -> CheckpointPosition:
        head, events = self._store.journal.head, self._store.progress.detector_events
        return CheckpointPosition(chunks=head.chunks, sample=head.next_sample, events=events)

    def _take_monitor(self) -> Monitor:
        """The monitor is put back only if all goes well, so a failure leads to a replay."""
        monitor, self._monitor = self._monitor, None
        assert monitor is not None
        return monitor

    def _replay(self) -> Monitor:
        store = self._store
        store.commit()
        position = store.progress.checkpoint
        if position.chunks:
            monitor = Monitor.restore(checkpoints.read(store.folder, position))
        else:
            monitor = Monitor(self._spec, store.config.detector)
        logged = store.progress.detector_events - position.events
        span = Span(position.sample, store.journal.head.next_sample)
        with closing(JournalRecording(store.folder, self._spec, span)) as recording:
            for chunk in recording.chunks_from(position.chunks):
                events = monitor.update(chunk)
                self._log(monitor, events[logged:], replayable=True)
                logged = max(0, logged - len(events))
        return monitor

    def _in_stored_type(self, chunk: Chunk) -> Chunk:
        if chunk.voltage is None:
            return chunk
        head = self._store.journal.head
        dtype = chunk.voltage.dtype if head.first_sample is None else head.voltage_type
        voltage = as_stored(chunk.voltage, dtype) if self._spec.channels else None
        if voltage is chunk.voltage:
            return chunk
        spikes = chunk.spike_times_s, chunk.spike_units
        return Chunk(chunk.start_sample, voltage, *spikes, sample_count=chunk.sample_count)

    def _changes_nothing(self, record: Record) -> bool:
        journal = self._store.journal
        if record.stop > journal.head.next_sample:
            return False
        empty = record.start == record.stop == journal.head.next_sample
        return (empty and not record.packed_spikes) or journal.holds(record)

    def _check_position(self, chunk: Chunk) -> None:
        expected = self._store.journal.head.next_sample
        if self._store.progress.closed:
            raise ConflictError("the stream is closed; create another", next_sample=expected)
        if chunk.start_sample < expected:
            raise ConflictError(
                f"{chunk.start_sample} overlaps other content; continue from {expected}, "
                "or create another stream if the clock has restarted",
                "start_sample",
                expected,
            )

    def _keep_step(self) -> None:
        if job := self._store.awaited_job():
            raise OverloadedError(
                f"the stream is in lockstep and waits for segment {job.index}; send again"
            )

    def _log(self, monitor: Monitor, events: Iterable[Event], *, replayable: bool) -> None:
        store = self._store
        count = store.progress.detector_events
        for event in events:
            count += 1
            if isinstance(event, SegmentClosed):
                store.put_job(self._job_for(event))
            elif isinstance(event, Alarm):
                store.note(alarms=event.index + 1)
            store.events.add(event, replayable=replayable)
        store.new_readings += monitor.take_readings()
        settled = max(monitor.settled_sample, store.progress.settled_sample)
        store.note(state=monitor.state, settled_sample=settled, detector_events=count)

    def _job_for(self, segment: SegmentClosed) -> Job:
        return Job(
            kind="segment",
            index=segment.index,
            start=self._spec.samples_before(segment.start_s),
            stop=self._spec.samples_before(segment.end_s),
            settings=self._store.config.connectivity,
            folded_sample=self._store.progress.folded_sample,
        )
