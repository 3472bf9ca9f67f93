"""The entry point: joins the commands, and turns a user's error into one line.

Every module in `commands` is a command of that name, and its function `command` is what runs.
"""

import io
import sys
from importlib import import_module
from importlib.metadata import version
from pkgutil import iter_modules
from typing import Annotated, NoReturn

import typer
from pydantic import ValidationError

from synshift.errors import InputError, SynshiftError
from synshift_cli import commands
from synshift_cli.console import out, status
from synshift_cli.imports import heavy_imports


def _show_version(asked: bool) -> None:
    if asked:
        out.print(version("synshift"))
        raise typer.Exit


def _options(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Detect wiring changes in neural recordings, and reconstruct the wiring between them."""


def _build_app(arguments: list[str]) -> typer.Typer:
    """The app, with only the command that is asked for: each imports heavy libraries."""
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(_options)
    names = [module.name for module in iter_modules(commands.__path__)]
    with heavy_imports():
        for name in set(arguments[:1]).intersection(names) or names:
            app.command(name)(import_module(f"{commands.__name__}.{name}").command)
    return app


def _fail(message: object, code: int = 1) -> NoReturn:
    status.print("error: " + " ".join(str(message).split()))
    sys.exit(code)


def main() -> None:
    # Redirected on Windows, stdout has a code page that lacks most letters of users' names.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")
    arguments = sys.argv[1:] or ["--help"]
    try:
        sys.exit(_build_app(arguments)(arguments, prog_name="synshift", standalone_mode=False))
    except (KeyboardInterrupt, typer.Abort):
        sys.exit(130)
    except ValidationError as error:
        _fail(InputError.from_validation(error))
    except (SynshiftError, OSError) as error:
        _fail(error)
    except Exception as error:
        # Usage errors are click's, which some typer releases import and others carry inside.
        if not hasattr(error, "format_message"):
            raise
        _fail(error.format_message(), code=2)
