"""The views that the page asks for. The service's guard stands before them as before the API."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response

from synshift.plots.history import Interval
from synshift.plots.page import to_json
from synshift.plots.style import Json
from synshift.plots.views.boundary import BoundaryView
from synshift.plots.views.overview import detector_view, overview
from synshift.plots.views.pairs import PairView, ViewLimits
from synshift.plots.views.segment import SegmentView
from synshift_service.api.common import LATEST_S, TheStream, registry_of
from synshift_service.dashboard.live import source_of
from synshift_service.errors import NotFoundError
from synshift_service.streams.stream import ServedStream

router = APIRouter()

# However many pages are open, they wait for each other on these threads and never take one
# that ingest needs. The slower a kind of view, the more it needs a thread of its own.
_LIVE = ThreadPoolExecutor(1, "dashboard-live")
_DETAILS = ThreadPoolExecutor(1, "dashboard-details")
_STRENGTHS = ThreadPoolExecutor(1, "dashboard-strengths")
# About one for each pixel.
_TIMELINE_POINTS = 900
# Closer than this, the two ends of a view would not differ in the raster's bins late in a stream.
_SHORTEST_VIEW_S = 1e-3
# web/source.js asks for as many.
_ROWS_PER_REQUEST = ViewLimits().voltage_links

_Kind = Literal["segment", "reconstruction", "alarm", "mark"]
_Row = Annotated[int, Query(ge=0, le=ViewLimits().rows)]
_Time = Annotated[float | None, Query(ge=0, le=LATEST_S)]


async def _answer(thread: ThreadPoolExecutor, build: Callable[[], object]) -> Response:
    text = await asyncio.wrap_future(thread.submit(lambda: to_json(build())))
    return Response(text, media_type="application/json", headers={"Cache-Control": "no-store"})


@router.get("")
async def stream_list(request: Request) -> Response:
    registry = registry_of(request)
    streams, unreadable = list(registry.streams()), registry.unreadable()
    return await _answer(_LIVE, lambda: _listing(streams, unreadable))


@router.get("/{id}")
async def stream_overview(
    stream: TheStream, start_s: _Time = None, end_s: _Time = None
) -> Response:
    def build() -> Json:
        source = source_of(stream)
        return overview(source, _within(source.extent, start_s, end_s), _TIMELINE_POINTS)

    return await _answer(_LIVE, build)


@router.get("/{id}/{kind}s/{n}")
async def table(stream: TheStream, kind: _Kind, n: int) -> Response:
    return await _answer(_DETAILS, lambda: _pair_view(stream, kind, n).summary())


@router.get("/{id}/{kind}s/{n}/curves")
async def curves(stream: TheStream, kind: _Kind, n: int, first: _Row = 0) -> Response:
    rows = slice(first, first + _ROWS_PER_REQUEST)
    return await _answer(_DETAILS, lambda: _pair_view(stream, kind, n).curves(rows))


@router.get("/{id}/{kind}s/{n}/strengths")
async def strengths(stream: TheStream, kind: _Kind, n: int, first: _Row = 0) -> Response:
    rows = slice(first, first + _ROWS_PER_REQUEST)
    return await _answer(_STRENGTHS, lambda: _pair_view(stream, kind, n).strengths(rows))


def _pair_view(stream: ServedStream, kind: _Kind, n: int) -> PairView:
    source, limits = source_of(stream), ViewLimits()
    if kind == "segment" or kind == "reconstruction":
        found = source.connectivity(n) if kind == "segment" else None
        # Where there is no result, the reader says why.
        return SegmentView(source, found or stream.reader.connectivity(kind, n), limits)
    if kind == "alarm" and n in source.history.alarms:
        return BoundaryView.of_alarm(source, n, limits)
    if kind == "mark" and 0 <= n < len(source.history.marks):
        return BoundaryView.of_mark(source, n, limits)
    raise NotFoundError(f"the stream has no {kind} {n}", kind)


def _listing(streams: list[ServedStream], unreadable: dict[str, str]) -> Json:
    """A stream whose log cannot be read must not hide the others."""
    items = []
    for stream in streams:
        try:
            items.append(_summary(stream))
        except Exception as error:
            unreadable = unreadable | {stream.id: str(error)}
    return {"items": items, "unreadable": unreadable}


def _summary(stream: ServedStream) -> Json:
    source = source_of(stream)
    return {
        "id": stream.id,
        "channels": source.spec.channels,
        "sample_rate_hz": source.spec.sample_rate_hz,
        "recorded_s": source.extent[1] - source.extent[0],
        "detector": detector_view(source.history, source.extent, source.expected_delay_s),
        "closed": source.closed,
        "alarms": len(source.history.alarms),
        "problem": stream.problem,
    }


def _within(extent: Interval, start_s: float | None, end_s: float | None) -> Interval:
    """The part of the stream that was asked for; all of it if that part is empty."""
    start_s = extent[0] if start_s is None else max(start_s, extent[0])
    end_s = extent[1] if end_s is None else min(end_s, extent[1])
    return (start_s, end_s) if end_s - start_s >= _SHORTEST_VIEW_S else extent
