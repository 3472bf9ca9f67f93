"""The one layer round all routes: the guard, the body's limits, failures, logs and counts."""

import asyncio
import logging
import time

from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from synshift.formats.wire import NPZ_MEDIA_TYPE, TooLargeError
from synshift_service.api import failures, guard
from synshift_service.errors import SlowBodyError
from synshift_service.metrics import Metrics
from synshift_service.settings import MB, Settings

log = logging.getLogger(__name__)

NPZ_MEDIA_TYPES = (NPZ_MEDIA_TYPE, "application/octet-stream")
_SETTINGS_BYTES = 4 * MB  # of any body but a chunk's: room for the longest names of all units
_STARTS = {"http.response.start", "websocket.http.response.start", "websocket.accept"}


def media_type(connection: HTTPConnection) -> str:
    return connection.headers.get("content-type", "").partition(";")[0].strip().lower()


def body_limit(connection: HTTPConnection) -> int:
    settings: Settings = connection.app.state.settings
    if not connection.scope["path"].endswith("/chunks") or connection.scope["method"] != "POST":
        return _SETTINGS_BYTES
    npz = media_type(connection) in NPZ_MEDIA_TYPES
    megabytes = settings.max_body_mb if npz else min(settings.max_json_mb, settings.max_body_mb)
    return int(megabytes * MB)


class Gate:
    def __init__(self, app: ASGIApp, settings: Settings, metrics: Metrics) -> None:
        self._app, self._settings, self._metrics = app, settings, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        began, status = time.perf_counter(), 0

        async def send_noted(message: Message) -> None:
            nonlocal status
            if message["type"] in _STARTS:
                status = message.get("status", 101)
            await send(message)

        try:
            connection = HTTPConnection(scope)
            guard.check(connection)
            if scope["type"] == "http":
                receive = self._limited(connection, receive)
            await self._app(scope, receive, send_noted)
        except Exception as error:
            if status:
                raise
            await failures.response_to(error)(scope, receive, send_noted)
        finally:
            self._report(scope, status, time.perf_counter() - began)
        return None

    def _limited(self, connection: HTTPConnection, receive: Receive) -> Receive:
        limit, stall_s = body_limit(connection), self._settings.stall_s
        received, finished = 0, False

        def check(size: int) -> None:
            if size > limit:
                raise TooLargeError(
                    "body", f"is over the limit of {limit} bytes; send less at once"
                )

        async def receive_limited() -> Message:
            nonlocal received, finished
            try:
                async with asyncio.timeout(None if finished else stall_s):
                    message = await receive()
            except TimeoutError:
                raise SlowBodyError(f"stood still for {stall_s:g} s", "body") from None
            received += len(message.get("body", b""))
            finished = not message.get("more_body")
            check(received)
            return message

        check(int(connection.headers.get("content-length", 0)))
        return receive_limited

    def _report(self, scope: Scope, status: int, duration_s: float) -> None:
        self._metrics.responses.labels(status).inc()
        # Pages poll for what is not there yet, which is no news.
        level = logging.INFO if status >= 400 and status not in (404, 409) else logging.DEBUG
        if log.isEnabledFor(level):
            about = {"method": scope.get("method", "WS"), "path": scope["path"][:300]}
            log.log(level, "request", extra=about | {"status": status, "s": round(duration_s, 4)})
