"""The experimenter's marks."""

from bisect import bisect_left
from typing import Any

from fastapi import APIRouter, Response

from synshift_service.api.common import PAGE, After, IdempotencyKey, Limit, TheStream, page
from synshift_service.api.schema import MarkRequest, MarkState, Page
from synshift_service.storage.state import StoredMark, StreamSnapshot

router = APIRouter(tags=["Marks"])


def _state_of(mark: StoredMark, state: StreamSnapshot) -> MarkState:
    index = bisect_left(state.segments, mark.sample, key=lambda job: job.stop)
    ends_one = index < len(state.segments) and state.segments[index].stop == mark.sample
    return MarkState(
        index=mark.index, time_s=mark.time_s, label=mark.label, segment=index if ends_one else None
    )


@router.post("/{id}/marks", responses={201: {"model": MarkState, "description": "Created."}})
async def add_mark(
    stream: TheStream,
    response: Response,
    asked: MarkRequest | None = None,
    idempotency_key: IdempotencyKey = None,
) -> MarkState:
    """Close the open segment at a time, under a label. It is on disk when the answer comes.

    A time that the data has not reached takes effect when it does. The same mark again is 200.
    """
    asked = asked or MarkRequest()
    mark, is_new = await stream.mark(asked.time_s, asked.label, idempotency_key)
    response.status_code = 201 if is_new else 200
    return _state_of(mark, stream.store.now)


@router.get("/{id}/marks", response_model=Page[MarkState, int])
async def list_marks(stream: TheStream, after: After = -1, limit: Limit = PAGE) -> dict[str, Any]:
    """The marks, in the order in which they were made."""
    state = stream.store.now
    marks = [_state_of(mark, state) for mark in state.marks[after + 1 :][: limit + 1]]
    return page(marks, limit, lambda mark: mark.index)
