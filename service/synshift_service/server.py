"""Running the service until it is told to stop."""

import gc
import logging
import os
import signal
import socket
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

import uvicorn

from synshift.blas import one_thread
from synshift.errors import SynshiftError
from synshift_service import logs
from synshift_service.app import create_app
from synshift_service.errors import ArchiveRefusedError, UnavailableError
from synshift_service.settings import Settings
from synshift_service.storage.layout import DataFolder
from synshift_service.storage.location import Location
from synshift_service.streams.registry import Registry

log = logging.getLogger(__name__)

_PROBE_WAIT_S = 5.0
_DRAIN_S = 8  # within the 10 s that Docker waits before it kills
_KEEP_ALIVE_S = 75
_OPEN_FILES = 16384  # three for a stream, and one for a connection
# How long a thread that draws a plot or encodes a result may keep one that ingests waiting.
_SWITCH_INTERVAL_S = 0.0005
_WEBSOCKET_MESSAGE_BYTES = 4096  # subscribers have nothing to say


def serve(settings: Settings, on_ready: Callable[[str], None]) -> None:
    """Call `on_ready` with the service's address once it answers. SIGTERM and Ctrl-C drain it."""
    data = DataFolder(settings.data)
    # BLAS is held to one thread throughout, which spares each chunk the switching.
    with _listen(settings.host, settings.port) as listener, data.claimed(), one_thread():
        logs.configure(settings)
        _tune_process()
        registry = Registry(settings, data)
        probe_archive(settings, data)
        config = uvicorn.Config(
            create_app(registry),
            lifespan="on",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=_KEEP_ALIVE_S,
            timeout_graceful_shutdown=_DRAIN_S,
            ws="websockets-sansio",
            ws_max_size=_WEBSOCKET_MESSAGE_BYTES,
            ws_ping_interval=settings.stall_s / 2,
            ws_ping_timeout=settings.stall_s,
            ws_per_message_deflate=False,
        )
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        url = f"http://{host}:{listener.getsockname()[1]}"
        # Once drained, uvicorn raises the signal again. A stop that was asked for is a success.
        for stop in (signal.SIGTERM, getattr(signal, "SIGBREAK", signal.SIGTERM)):
            signal.signal(stop, lambda *_: sys.exit(0))
        _Server(config, registry, lambda: on_ready(url)).run([listener])


class _Server(uvicorn.Server):
    def __init__(
        self, config: uvicorn.Config, registry: Registry, on_ready: Callable[[], None]
    ) -> None:
        super().__init__(config)
        self._registry, self._on_ready = registry, on_ready

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if self.started:
            self._on_ready()

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        for stream in self._registry.streams():
            stream.end_waits()
        await super().shutdown(sockets)


def probe_archive(settings: Settings, data: DataFolder) -> None:
    """Refuse to start on an archive that refuses, unless there are streams whose rigs may wait."""
    if not settings.archive:
        return
    archive = Location(url=settings.archive, endpoint=settings.archive_endpoint)
    refusals: list[ArchiveRefusedError] = []

    def probe() -> None:
        try:
            key = archive.probe()
        except ArchiveRefusedError as refusal:
            refusals.append(refusal)
        except UnavailableError as error:
            log.warning("the archive is away", extra={"reason": str(error)})
        else:
            try:
                archive.delete([key])
            except (ArchiveRefusedError, UnavailableError):
                log.warning("without s3:DeleteObject, archived voltage cannot expire")

    # In a thread, so that an archive that hangs holds up neither the start nor Ctrl-C.
    probing = threading.Thread(target=probe, daemon=True)
    probing.start()
    probing.join(_PROBE_WAIT_S)
    if refusals and not data.streams():
        raise SynshiftError(f"{settings.archive}: {refusals[0]}")
    if refusals:
        log.error("segments cannot be archived", extra={"reason": str(refusals[0])})


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else error
        raise SynshiftError(
            f"cannot listen on {host} port {port}: {reason}; pass another --port or --host"
        ) from error


def _tune_process() -> None:
    # Or now and then a chunk would wait while the collector looked at all that was imported.
    gc.freeze()
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    with suppress(ImportError, ValueError, OSError):  # Windows has no such limit to raise
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(_OPEN_FILES, hard)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
