"""The dashboard's page and the files that it loads. None of them holds any data."""

from pathlib import Path

from fastapi import APIRouter, Request
from fastapi.responses import FileResponse, HTMLResponse

from synshift.plots.page import BASE_POLICY, WEB_FOLDER, frame, plotly_script
from synshift_service.api import guard
from synshift_service.errors import NotFoundError, UnauthorizedError

router = APIRouter()

_HEADERS = {
    "Content-Security-Policy": (
        f"{BASE_POLICY}; script-src 'self'; connect-src 'self'; frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}
# Stated here because the system's table, on Windows, may call a script plain text.
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css"}
# A request can only pick from this table, so no name reaches the file system.
_ASSETS = {
    "plotly.min.js": plotly_script(),
    **{path.name: path for path in (Path(__file__).parent / "web").iterdir()},
    **{f"plots/{path.name}": path for path in WEB_FOLDER.iterdir()},
}
_PAGE = frame(
    "synshift",
    head="""<link rel="stylesheet" href="dashboard/assets/plots/style.css">
<link rel="stylesheet" href="dashboard/assets/dashboard.css">
<script defer src="dashboard/assets/plotly.min.js"></script>
<script type="module" src="dashboard/assets/main.js"></script>""",
    bar="""<a href="#/">Streams</a><div class="end"><span id="connection" role="status"></span>
<button id="sign-out" type="button" hidden>Sign out</button></div>""",
    body='<p id="trouble" class="notice" role="alert"></p><main></main>',
)


@router.get("/")
async def page(request: Request) -> HTMLResponse:
    """A browser shows the body of a refusal too, and there the page asks for the token."""
    try:
        guard.require(request)
    except UnauthorizedError as refusal:
        return HTMLResponse(_PAGE, refusal.status, _HEADERS | {"WWW-Authenticate": "Bearer"})
    return HTMLResponse(_PAGE, headers=_HEADERS)


@router.get("/dashboard/assets/{name:path}")
async def asset(name: str) -> FileResponse:
    if name not in _ASSETS:
        raise NotFoundError(f"the dashboard has no file {name!r:.80}")
    path = _ASSETS[name]
    return FileResponse(path, media_type=_MEDIA_TYPES[path.suffix], headers=_HEADERS)
