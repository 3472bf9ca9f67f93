"""Headless Chromium, for pages that the tests themselves serve on loopback."""

import shutil
from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect, sync_playwright

_QUIET = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]
_PATIENCE_MS = 90_000


@contextmanager
def chromium():
    """Keep it to one module's tests: while it runs, playwright holds this thread's event loop."""
    executable = shutil.which("chromium")
    if executable is None:
        pytest.skip("there is no chromium on PATH")
    expect.set_options(timeout=_PATIENCE_MS)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=executable, args=_QUIET)
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def watched_page(browser, origin):
    """A page that fails the test if it throws, breaks its policy or asks anything of others."""
    page = browser.new_page(viewport={"width": 1440, "height": 1100})
    page.set_default_timeout(_PATIENCE_MS)
    faults = []

    def on_console(message):
        # Chromium logs every refused request, and tests provoke those on purpose.
        if message.type == "error" and "Failed to load resource" not in message.text:
            faults.append(message.text)

    def on_request(request):
        if urlsplit(request.url).scheme not in ("data", "blob") and origin not in request.url:
            faults.append(f"asked for {request.url}")

    page.on("console", on_console)
    page.on("request", on_request)
    page.on("pageerror", lambda error: faults.append(error.stack))
    try:
        yield page
    finally:
        page.close()
    assert faults == []


def pixel(page, plot, x, y, y_axis="yaxis"):
    """Where in the window a point of the figure under the selector `plot` is drawn."""
    canvas = page.locator(f"{plot} .canvas").first
    canvas.scroll_into_view_if_needed()
    return canvas.evaluate(
        """(canvas, [x, y, name]) => {
            const { xaxis, [name]: yaxis } = canvas._fullLayout;
            const { left, top } = canvas.getBoundingClientRect();
            return [left + xaxis._offset + xaxis.l2p(x), top + yaxis._offset + yaxis.l2p(y)];
        }""",
        [x, y, y_axis],
    )


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()
