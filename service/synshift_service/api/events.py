"""A stream's events, by page and by websocket, and the views that plots need."""

import asyncio
import json
import logging
from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Query, WebSocket, WebSocketDisconnect

from synshift.events import Alarm
from synshift_service.api.common import (
    LARGEST_NUMBER,
    LATEST_S,
    PAGE,
    After,
    Limit,
    TheStream,
    page,
    registry_of,
)
from synshift_service.api.schema import LoggedEvent, Page, Readings, SpikeList
from synshift_service.errors import NotFoundError, OverloadedError
from synshift_service.streams.stream import ServedStream

log = logging.getLogger(__name__)

router = APIRouter(tags=["Events"])

_Seq = Annotated[int, Query(ge=0, le=LARGEST_NUMBER, description="The last `seq` already seen.")]
_Time = Annotated[float, Query(ge=0, le=LATEST_S)]
_DELETED, _STALLED = 4404, 1013  # websocket close codes; 1013 is "try again later"


@router.get("/{id}/alarms", response_model=Page[Alarm, int])
def list_alarms(stream: TheStream, after: After = -1, limit: Limit = PAGE) -> dict[str, Any]:
    """The alarms, each with its refined estimates as soon as there are any."""
    return page(stream.reader.alarms()[after + 1 :], limit, lambda alarm: alarm.index)


@router.get("/{id}/events", response_model=Page[LoggedEvent, int])
def list_events(stream: TheStream, after: _Seq = 0, limit: Limit = PAGE) -> dict[str, Any]:
    """The event log. A websocket at the same address replays it and then follows it live."""
    events = [json.loads(entry.json) for entry in stream.reader.events(after, limit + 1)]
    return page(events, limit, lambda event: event["seq"])


@router.get("/{id}/readings")
def get_readings(
    stream: TheStream,
    start_s: _Time = 0,
    end_s: _Time = LATEST_S,
    points: Annotated[int, Query(ge=1, le=20_000)] = 2000,
) -> Readings:
    """The detector's statistic and threshold, thinned to `points` by keeping the maxima."""
    readings = stream.reader.readings(start_s, end_s, points)
    return Readings(
        **{name: [getattr(r, name) for r in readings] for name in Readings.model_fields}
    )


@router.get("/{id}/spikes")
def get_spikes(
    stream: TheStream,
    start_s: _Time = 0,
    end_s: _Time = LATEST_S,
    limit: Annotated[int, Query(ge=1, le=200_000)] = 20_000,
) -> SpikeList:
    """The first `limit` spikes in [start_s, end_s)."""
    times_s, units = stream.reader.spikes(start_s, end_s, limit + 1)
    return SpikeList(
        spike_times_s=times_s[:limit].tolist(),
        spike_units=units[:limit].tolist(),
        truncated=len(times_s) > limit,
    )


@router.websocket("/{id}/events")
async def subscribe(websocket: WebSocket, stream: TheStream, after: _Seq = 0) -> None:
    registry = registry_of(websocket)
    settings = registry.settings
    if sum(other.subscribers for other in registry.streams()) >= settings.max_subscribers:
        raise OverloadedError(
            f"the service has its limit of {settings.max_subscribers} subscribers"
        )
    stream.subscribers += 1
    try:
        await websocket.accept()
        async with asyncio.TaskGroup() as tasks:
            sending = tasks.create_task(_send(websocket, stream, after, settings.stall_s))
            leaving = tasks.create_task(_until_disconnect(websocket))
            await asyncio.wait([sending, leaving], return_when=asyncio.FIRST_COMPLETED)
            sending.cancel()
            leaving.cancel()
    finally:
        stream.subscribers -= 1


async def _until_disconnect(websocket: WebSocket) -> None:
    while (await websocket.receive())["type"] != "websocket.disconnect":
        pass


async def _send(websocket: WebSocket, stream: ServedStream, seq: int, stall_s: float) -> None:
    try:
        while True:
            for entry in await stream.next_events(seq, PAGE):
                async with asyncio.timeout(stall_s):
                    await websocket.send_text(entry.json)
                seq = entry.seq
    except NotFoundError:
        code, reason = _DELETED, "the stream was deleted"
    except TimeoutError:
        code, reason = _STALLED, "too slow; subscribe again with after=SEQ"
        log.warning("dropped a stalled subscriber", extra={"stream": stream.id, "seq": seq})
    except (WebSocketDisconnect, RuntimeError):  # the second if it has just gone
        return
    with suppress(TimeoutError, WebSocketDisconnect, RuntimeError):
        await asyncio.wait_for(websocket.close(code, reason), 1)
