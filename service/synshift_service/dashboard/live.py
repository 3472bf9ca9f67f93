"""A live stream as the source of the shared views. All of this blocks, so run it in a thread."""

import json
import threading
from typing import get_args
from weakref import WeakKeyDictionary

import numpy as np
from pydantic import TypeAdapter

from synshift.arrays import Array, Floats
from synshift.connectivity import Connectivity
from synshift.events import Event
from synshift.plots.figures.raster import all_units
from synshift.plots.history import EventHistory, Interval
from synshift.plots.style import Json
from synshift.plots.views.source import ViewSource
from synshift.spikes import Spikes
from synshift_service.streams.stream import ServedStream

_EVENT: TypeAdapter[Event] = TypeAdapter(Event)
_MONITOR_EVENTS = {kind.model_fields["type"].default for kind in get_args(get_args(Event)[0])}
# Reading events holds the stream's lock, which ingest needs; a page takes a millisecond or two.
_EVENTS_PER_READ = 1000
# Half a second of 10,000 units at 100 Hz.
_MOST_SPIKES = 500_000


class _ReadSoFar:
    """What has been read of a stream, so that each refresh costs only what is new."""

    def __init__(self, stream: ServedStream) -> None:
        self.lock = threading.Lock()
        self.history = EventHistory()
        self.seq = 0
        self.unit_ids: Array = np.unique(stream.config.unit_ids or ())


_READ_SO_FAR: WeakKeyDictionary[ServedStream, _ReadSoFar] = WeakKeyDictionary()


def extent_of(stream: ServedStream) -> Interval:
    head, rate = stream.store.now.head, stream.config.sample_rate_hz
    return (head.first_sample or 0) / rate, head.next_sample / rate


def source_of(stream: ServedStream) -> ViewSource:
    """The stream as it is now."""
    seen = _READ_SO_FAR.get(stream) or _READ_SO_FAR.setdefault(stream, _ReadSoFar(stream))
    with seen.lock:
        _read_events(stream, seen)
        history = seen.history.copy()
    now = stream.store.now
    jobs: dict[int, Json] = {
        job.index: {"status": job.status, "error": job.error}
        for job in stream.store.shown_jobs("segment")
    }
    if now.current and now.current.segment == len(history.closed_segments):
        current_s = now.current.stop / stream.config.sample_rate_hz
        jobs[now.current.segment] = {"status": "open", "current_s": current_s}

    def connectivity(index: int) -> Connectivity | None:
        status = jobs.get(index, {}).get("status")
        if status == "open":
            return stream.reader.current()
        return stream.reader.connectivity("segment", index) if status == "done" else None

    def readings(start_s: float, end_s: float, points: int) -> Floats:
        return np.array(stream.reader.readings(start_s, end_s, points), np.float64).reshape(-1, 3)

    def spikes(start_s: float, end_s: float) -> Spikes:
        found = stream.reader.spikes(start_s, end_s, _MOST_SPIKES)
        # A unit keeps its row in the raster while it is silent.
        seen.unit_ids = all_units(seen.unit_ids, found)
        return found

    return ViewSource(
        spec=stream.config.spec,
        detector=stream.config.detector,
        extent=extent_of(stream),
        closed=stream.store.committed.progress.closed,
        history=history,
        expected_delay_s=now.progress.expected_delay_s,
        jobs=jobs,
        unit_ids=seen.unit_ids,
        readings=readings,
        spikes=spikes,
        recording=stream.reader.recording,
        connectivity=connectivity,
    )


def _read_events(stream: ServedStream, seen: _ReadSoFar) -> None:
    last_seq = stream.store.events.last_seq
    while seen.seq < last_seq and (entries := stream.reader.events(seen.seq, _EVENTS_PER_READ)):
        for entry in entries:
            if entry.type in _MONITOR_EVENTS:
                fields = json.loads(entry.json)
                del fields["seq"]
                seen.history.add(_EVENT.validate_python(fields))
            seen.seq = entry.seq
