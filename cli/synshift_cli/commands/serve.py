"""`synshift serve`. Its flags are the fields of the service's settings, declared there alone."""

import inspect
from pathlib import Path
from typing import Annotated, Any

import typer

from synshift_cli.console import status
from synshift_cli.imports import heavy_imports
from synshift_service.settings import Settings


def command(**flags: Any) -> None:
    """Run the service: the API, the websocket and the dashboard.

    Each flag can also be set in the environment, as SYNSHIFT_PORT, SYNSHIFT_TOKEN and so on.
    """
    settings = Settings(**{name: value for name, value in flags.items() if value is not None})
    with heavy_imports():  # which --help does not need
        from synshift_service.server import serve

    serve(settings, lambda url: status.print(f"synshift is serving on {url}"))


def _flag(name: str) -> inspect.Parameter:
    """A flag that is None unless given, so that the environment has its say."""
    field = Settings.model_fields[name]
    kind = field.annotation if field.annotation in (int, float, bool, Path) else str
    default = "" if field.default in (None, False) else f" Default: {field.default}."
    meaning = " ".join((field.description or "").split())
    option = typer.Option("--" + name.replace("_", "-"), help=meaning + default)
    annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


_FLAGS = [_flag(name) for name in Settings.model_fields]
command.__signature__ = inspect.Signature(_FLAGS)  # type: ignore[attr-defined]
command.__annotations__ = {flag.name: flag.annotation for flag in _FLAGS}
