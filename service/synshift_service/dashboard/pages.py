"""The dashboard's page and the files that it loads. None of them holds any data."""

from pathlib import Path

from fastapi import APIRouter, Request, Response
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
async def asset(name: str, request: Request) -> Response:
    path = _ASSETS.get(name)
    if path is None or path.suffix not in _MEDIA_TYPES:
        raise NotFoundError(f"the dashboard has no file {name!r:.80}")
    file = FileResponse(path, 200, _HEADERS, _MEDIA_TYPES[path.suffix], stat_result=path.stat())
    # plotly.js has 5 MB, which a page opened through a tunnel should fetch only once.
    if request.headers.get("if-none-match") == file.headers["etag"]:
        return Response(status_code=304, headers=_HEADERS)
    return file
