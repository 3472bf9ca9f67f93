"""Who may ask what. Every request and websocket passes here before any route sees it."""

import hmac
from functools import lru_cache
from typing import Literal
from urllib.parse import urlsplit

from starlette.requests import HTTPConnection

from synshift_service.errors import ForbiddenError, UnauthorizedError
from synshift_service.settings import Settings, is_loopback

Role = Literal["read", "write"]

# These hold no data. The dashboard's page asks for the token itself, and so do the API's docs.
_OPEN_PATHS = ("/", "/docs", "/openapi.json")
_OPEN_PREFIXES = ("/dashboard/assets/", "/docs/assets/")


def check(connection: HTTPConnection) -> None:
    path = connection.scope["path"]
    reads = connection.scope.get("method", "GET") in ("GET", "HEAD")
    if path == "/healthz":
        return
    _check_host(connection)
    _check_origin(connection)
    if not (reads and (path in _OPEN_PATHS or path.startswith(_OPEN_PREFIXES))):
        require(connection, "read" if reads else "write")


def require(connection: HTTPConnection, role: Role = "read") -> None:
    """Raise unless the connection carries a token that allows this, or none is needed."""
    settings: Settings = connection.app.state.settings
    if not settings.token:
        return
    scheme, _, token = connection.headers.get("authorization", "").partition(" ")
    given = token.strip().encode("latin-1") if scheme.lower() == "bearer" else b""
    writes, *reads = (hmac.compare_digest(given, known.encode()) for known in settings.secrets)
    if not (writes or any(reads)):
        problem = "is not a token of this service" if given else "is missing"
        raise UnauthorizedError(f"{problem}; send Authorization: Bearer TOKEN", "token")
    if role == "write" and not writes:
        raise ForbiddenError("may only read; use the token that may write", "token")


def _check_host(connection: HTTPConnection) -> None:
    """A web page can point a name of its own at 127.0.0.1, and would then be of our origin."""
    settings: Settings = connection.app.state.settings
    if settings.token or settings.no_auth:
        return
    host = connection.headers.get("host", "localhost")
    if not is_loopback(_split(f"//{host}")[0]):
        raise ForbiddenError(
            f"{host!r:.80} is not this machine; use localhost, or serve with a token", "Host"
        )


def _check_origin(connection: HTTPConnection) -> None:
    """Browsers name the page behind each websocket and each write, and pages cannot alter that."""
    origin = connection.headers.get("origin")
    if origin is not None and _split(origin)[1] != connection.headers.get("host", "?").lower():
        raise ForbiddenError(f"pages of {origin!r:.80} may not use this service", "Origin")


@lru_cache(maxsize=16)  # asked for every request
def _split(url: str) -> tuple[str, str]:
    """The host's name, and the same with its port."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return "", ""
    return parts.hostname or "", parts.netloc.lower()
