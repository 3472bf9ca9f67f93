"""The views that the page asks for. The service's guard stands before them as before the API."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from synshift.connectivity import Connectivity
from synshift.plots.history import Interval
from synshift.plots.page import to_json
from synshift.plots.style import Json
from synshift.plots.views.details import ViewLimits, alarm_view, link_figure, segment_view
from synshift.plots.views.overview import overview
from synshift_service.api.common import LATEST_S, TheStream, registry_of
from synshift_service.dashboard.live import extent_of, source_of
from synshift_service.errors import NotFoundError
from synshift_service.storage.state import JobKind
from synshift_service.streams.stream import ServedStream

router = APIRouter()

# However many pages are open, they wait for each other on these two threads and never take one
# that ingest needs. Details have their own, so a large matrix does not hold up the live views.
_LIVE = ThreadPoolExecutor(1, "dashboard-live")
_DETAILS = ThreadPoolExecutor(1, "dashboard-details")
# About one for each pixel.
_TIMELINE_POINTS = 900
# Closer than this, the two ends of a view would not differ in the raster's bins late in a stream.
_SHORTEST_VIEW_S = 1e-3
# A result is kept for this long, so that each click on a link does not read all its matrices.
_KEEP_RESULT_S = 30

_Time = Annotated[float | None, Query(ge=0, le=LATEST_S)]


async def _answer(thread: ThreadPoolExecutor, build: Callable[[], Json | None]) -> Response:
    text = await asyncio.wrap_future(thread.submit(lambda: to_json(build())))
    return Response(text, media_type="application/json", headers={"Cache-Control": "no-store"})


@lru_cache(maxsize=1)
def _result(stream: ServedStream, kind: JobKind, n: int) -> Connectivity:
    return stream.reader.connectivity(kind, n)


async def _answer_from_result(
    stream: ServedStream, kind: JobKind, n: int, build: Callable[[Connectivity], Json | None]
) -> Response:
    try:
        return await _answer(_DETAILS, lambda: build(_result(stream, kind, n)))
    finally:
        asyncio.get_running_loop().call_later(_KEEP_RESULT_S, _result.cache_clear)


@router.get("")
async def stream_list(request: Request) -> Json:
    registry = registry_of(request)
    return {"items": list(map(_summary, registry.streams())), "unreadable": registry.unreadable()}


@router.get("/{id}")
async def stream_overview(
    stream: TheStream, start_s: _Time = None, end_s: _Time = None
) -> Response:
    def build() -> Json:
        source = source_of(stream)
        return overview(source, _within(source.extent, start_s, end_s), _TIMELINE_POINTS)

    return await _answer(_LIVE, build)


@router.get("/{id}/alarms/{n}")
async def alarm(stream: TheStream, n: int) -> Response:
    def build() -> Json:
        source = source_of(stream)
        if n not in source.history.alarms:
            raise NotFoundError(f"the stream has no alarm {n}", "alarm")
        before: Connectivity | None = None
        after: Connectivity | None = None
        if all(source.jobs.get(index, {}).get("status") == "done" for index in (n, n + 1)):
            before, after = (stream.reader.connectivity("segment", index) for index in (n, n + 1))
        return alarm_view(source, source.history.alarms[n], before, after, ViewLimits())

    return await _answer(_DETAILS, build)


@router.get("/{id}/{kind}s/{n}")
async def result(stream: TheStream, kind: JobKind, n: int) -> Response:
    build = partial(segment_view, spec=stream.config.spec, limits=ViewLimits())
    return await _answer_from_result(stream, kind, n, build)


@router.get("/{id}/{kind}s/{n}/link")
async def link(stream: TheStream, kind: JobKind, n: int, pre: int, post: int) -> Response:
    build = partial(link_figure, pre=pre, post=post, unit=stream.config.voltage_unit)
    return await _answer_from_result(stream, kind, n, build)


def _summary(stream: ServedStream) -> Json:
    start_s, end_s = extent_of(stream)
    progress = stream.store.now.progress
    return {
        "id": stream.id,
        "channels": stream.config.channels,
        "sample_rate_hz": stream.config.sample_rate_hz,
        "recorded_s": end_s - start_s,
        "state": progress.state,
        "closed": stream.store.committed.progress.closed,
        "alarms": progress.alarms,
        "problem": stream.problem,
    }


def _within(extent: Interval, start_s: float | None, end_s: float | None) -> Interval:
    """The part of the stream that was asked for; all of it if that part is empty."""
    start_s = extent[0] if start_s is None else max(start_s, extent[0])
    end_s = extent[1] if end_s is None else min(end_s, extent[1])
    return (start_s, end_s) if end_s - start_s >= _SHORTEST_VIEW_S else extent
