"""Questions about a stream. Call these from any thread but the event loop's: they may block."""

import math
from contextlib import closing

from synshift.connectivity import Connectivity
from synshift.detection import Reading
from synshift.events import Alarm
from synshift.formats.zarr_store.arrays import open_group, read_arrays
from synshift.formats.zarr_store.recording import join_spikes
from synshift.recording import Span
from synshift.spikes import Spikes
from synshift_service.errors import (
    JobFailedError,
    NoSpikesError,
    NotFoundError,
    PendingError,
    is_disk_full,
)
from synshift_service.storage import readings
from synshift_service.storage.catalogue import Catalogue
from synshift_service.storage.event_log import Entry
from synshift_service.storage.location import noticing_outages
from synshift_service.storage.segments.sources import SpanSource, group_of
from synshift_service.storage.state import Job, JobKind
from synshift_service.storage.store import StreamStore

_FIRST_SPIKE_STEP_S = 2.0


class Reader:
    def __init__(self, store: StreamStore) -> None:
        self._store, self._config = store, store.config

    def events(self, after: int, limit: int) -> list[Entry]:
        with self._store.locked():
            return self._store.events.after(after, limit)

    def alarms(self) -> list[Alarm]:
        with self._store.locked():
            return self._store.events.alarms()

    def readings(self, start_s: float, end_s: float, points: int) -> list[Reading]:
        """At most `points` readings: the highest of each equal step of time."""
        self._catch_up()
        with self._store.reading() as state:
            head, rate = state.head, self._config.sample_rate_hz
            start_s = max(start_s, (head.first_sample or 0) / rate)
            end_s = min(end_s, head.next_sample / rate)
            if end_s < start_s:
                return []
            with closing(Catalogue(self._store.folder.catalogue)) as catalogue:
                return readings.thinned(catalogue, start_s, end_s, points)

    def spikes(self, start_s: float, end_s: float, limit: int) -> Spikes:
        """The first `limit` spikes in [start_s, end_s). It reads little more than those."""
        self._catch_up()
        rate, found = self._config.sample_rate_hz, join_spikes([])
        with self._store.reading() as state, noticing_outages():
            end_s = min(end_s, (state.head.next_sample + 1) / rate)
            start_s = min(max(start_s, ((state.head.first_sample or 0) - 1) / rate), end_s)
            step_s = _FIRST_SPIKE_STEP_S
            while start_s < end_s and len(found.times_s) < limit:
                stop_s = min(start_s + step_s, end_s)
                span = Span(math.floor(start_s * rate) - 1, math.ceil(stop_s * rate) + 1)
                with SpanSource.of(
                    self._store.folder, self._config, state, span
                ).open() as recording:
                    found = join_spikes([found, recording.spikes(start_s, stop_s)])
                start_s, step_s = stop_s, 2 * step_s
        return Spikes(found.times_s[:limit], found.units[:limit])

    def job(self, kind: JobKind, index: int) -> Job:
        jobs = self._store.shown_jobs(kind)
        if not 0 <= index < len(jobs):
            have = f"its last is {len(jobs) - 1}" if jobs else "it has none yet"
            raise NotFoundError(f"the stream has no {kind} {index}; {have}", kind)
        return jobs[index]

    def connectivity(self, kind: JobKind, index: int) -> Connectivity:
        with self._store.reading(), noticing_outages():
            job = self.job(kind, index)
            if job.status == "pending":
                why = f" ({job.error})" if job.error else ""
                raise PendingError(f"{kind} {index} is not ready{why}; ask again, or pass wait_s")
            if job.status == "failed":
                raise JobFailedError(f"{kind} {index} failed: {job.error}; POST to its /retry")
            group = group_of(self._store.folder, job)
            if job.status == "no_spikes" or group is None:
                raise NoSpikesError(f"{kind} {index} has no spikes, and so no connectivity")
            arrays = read_arrays(open_group((group / "connectivity").store()))
        return Connectivity.from_arrays(arrays)

    def _catch_up(self) -> None:
        """Commit the latest chunks. On a full disk, the answer goes without them."""
        try:
            self._store.perform(self._store.commit)
        except Exception as error:
            if not is_disk_full(error):
                raise
