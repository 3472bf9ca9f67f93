"""Which marks a stream can take."""

from synshift.chunk import LAST_SAMPLE
from synshift.errors import InputError
from synshift_service.errors import ConflictError
from synshift_service.settings import Settings
from synshift_service.storage.state import StoredMark
from synshift_service.storage.store import StreamStore
from synshift_service.streams import limits


def find_or_make(
    store: StreamStore, settings: Settings, time_s: float | None, label: str, key: str | None
) -> StoredMark:
    """The mark that was stored before, if this is a resend. Otherwise the next, not yet stored."""
    state, rate = store.now, store.config.sample_rate_hz
    if key and (same := next((mark for mark in state.marks if mark.key == key), None)):
        return same
    if time_s is None:
        if state.head.first_sample is None:
            raise ConflictError("is needed while the stream has no data yet", "time_s")
        time_s = state.head.next_sample / rate
    if time_s * rate > LAST_SAMPLE:
        raise InputError("time_s", f"is {time_s:g}; give seconds on the stream's clock")
    sample = store.config.samples_before(time_s)
    if same := next((mark for mark in state.marks if mark.sample == sample), None):
        if same.label != label:
            raise ConflictError(f"{time_s:.9g} s has the mark {same.label!r} already", "time_s")
        return same
    if state.progress.closed:
        raise ConflictError("the stream is closed; reconstruct a time range instead")
    if sample < (earliest := max(state.open_start, state.progress.frozen_sample)):
        where = "a closed segment" if sample < state.open_start else "data that is stored for good"
        raise InputError(
            "time_s",
            f"{time_s:.9g} s lies in {where}; give a time from {earliest / rate:.9g} s on, "
            "or reconstruct the time ranges on either side",
        )
    limits.check_mark(label, len(state.marks) + 1, settings)
    index, chunks = len(state.marks), state.head.chunks
    return StoredMark(
        index=index, time_s=time_s, sample=sample, label=label, chunks=chunks, key=key
    )
