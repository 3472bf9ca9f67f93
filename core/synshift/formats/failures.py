"""Turn what other libraries raise on a bad file into an error that names the file."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from pydantic import ValidationError

from synshift.errors import InputError, MissingExtraError, SynshiftError


@contextmanager
def reading(name: object) -> Iterator[None]:
    """Readers fail on a damaged file with any exception at all, from KeyError to struct.error."""
    try:
        yield
    except SynshiftError:
        raise
    except ValidationError as error:
        raise InputError.from_validation(error) from error
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"reading {name} needs a package that is not installed: run pip install {error.name}"
        ) from error
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())
        the_systems = isinstance(error, MemoryError) or getattr(error, "strerror", None)
        cure = "" if the_systems else "; check that it is whole and undamaged"
        raise InputError(str(name), f"could not be read ({cause:.300}){cure}") from error


@contextmanager
def quietly() -> Iterator[None]:
    """Libraries warn of flaws in the parts of a file that synshift does not use."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def from_extra(module: str, purpose: str) -> Any:
    """Import a module that comes with the `files` extra."""
    try:
        return import_module(module)
    except ImportError as error:
        raise MissingExtraError.for_extra("files", purpose) from error
