"""Entering what the `Monitor` says in a stream's store."""

from collections.abc import Iterable

from synshift.events import Alarm, Event, SegmentClosed
from synshift.monitor import Monitor
from synshift_service.settings import Settings
from synshift_service.storage.state import CheckpointPosition, Job
from synshift_service.storage.store import StreamStore

# Where voltage is kept for a while, folding trails by this much of that, to leave room for marks.
_LONGEST_FOLD_DELAY_S = 600.0


class DetectorLog:
    """Be in the store's `locked` for every call."""

    def __init__(self, store: StreamStore, settings: Settings) -> None:
        self._store, config = store, store.config
        self._part_samples = config.samples_before(settings.part_s)
        self._spike_delay = config.spike_delay_samples
        retention = config.voltage_retention
        kept_s = 0.0 if isinstance(retention, str) else min(retention, _LONGEST_FOLD_DELAY_S)
        self._fold_delay = config.samples_before(kept_s) if config.deletes_voltage else None

    def add(
        self, monitor: Monitor, events: Iterable[Event], chunks: int, *, replayable: bool = False
    ) -> None:
        """Enter events, and the state of a monitor that has seen so many chunks."""
        store = self._store
        count = store.progress.detector_events
        for event in events:
            count += 1
            if isinstance(event, SegmentClosed):
                store.put_job(self._job_for(event))
                store.note(part=None)
            elif isinstance(event, Alarm):
                store.note(alarms=event.index + 1)
            store.events.add(event, replayable=replayable)
        store.new_readings += monitor.take_readings()
        settled = max(monitor.settled_sample, store.progress.settled_sample)
        store.note(
            state=monitor.state,
            reason=monitor.reason,
            expected_delay_s=monitor.expected_delay_s,
            settled_sample=settled,
            frozen_sample=max(self._frozen(settled, monitor), store.progress.frozen_sample),
            detector_chunks=chunks,
            detector_events=count,
        )

    def position(self, monitor: Monitor) -> CheckpointPosition:
        """The position of a checkpoint of the monitor whose events were entered last."""
        progress = self._store.progress
        return CheckpointPosition(
            chunks=progress.detector_chunks,
            sample=monitor.next_sample,
            events=progress.detector_events,
            marks=len(self._store.marks),
        )

    def _frozen(self, settled: int, monitor: Monitor) -> int:
        """Voltage that is not kept must soon be folded. All else waits for one or two parts."""
        end = monitor.next_sample
        complete = min(settled, end - self._spike_delay)
        if self._fold_delay is not None:
            return min(complete, end - self._fold_delay)
        start, stop = self._store.now.open_start, min(complete, end - self._part_samples)
        return stop - (stop - start) % self._part_samples if stop > start else 0

    def _job_for(self, segment: SegmentClosed) -> Job:
        config, progress = self._store.config, self._store.progress
        return Job(
            kind="segment",
            index=segment.index,
            start=config.samples_before(segment.start_s),
            stop=config.samples_before(segment.end_s),
            settings=config.connectivity,
            folded_sample=progress.folded_sample,
            part=progress.part,
            label=segment.label,
        )
