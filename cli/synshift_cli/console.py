"""Results go to stdout; status and progress go to stderr. Users' text is never read as markup."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from rich.console import Console
from rich.live import Live
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn
from rich.text import Text

_PLAIN: dict[str, Any] = {"markup": False, "emoji": False, "highlight": False, "soft_wrap": True}
_LOG_LINE_S = 60

status = Console(stderr=True, **_PLAIN)
# On a terminal both are one screen, and only one console can keep lines clear of a progress bar.
out = status if sys.stdout.isatty() and sys.stderr.isatty() else Console(**_PLAIN)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Show a bar, and yield the function that sets the fraction done, from 0 to 1."""
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(elapsed_when_finished=True),
    )
    with Progress(*columns, console=status, redirect_stdout=False) as progress:
        task = progress.add_task(label, total=1.0)
        yield lambda done: progress.update(task, completed=done)


@contextmanager
def progress_line(describe: Callable[[], str]) -> Iterator[Callable[[], None]]:
    """Keep a line current for work that has no end, and yield the function to call as it goes.

    A terminal shows the line in one place. A log file gets it once a minute.
    """
    due = time.monotonic() + _LOG_LINE_S

    def log() -> None:
        nonlocal due
        if not status.is_terminal and time.monotonic() >= due:
            due = time.monotonic() + _LOG_LINE_S
            status.print(describe())

    options: dict[str, Any] = {"console": status, "transient": True, "redirect_stdout": False}
    live = Live(get_renderable=lambda: Text(describe()), **options)
    with live if status.is_terminal else nullcontext():
        yield log
