"""Flags made from the fields of a settings model, so that commands which share them agree."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Annotated, Any, NamedTuple

import typer
from pydantic import ValidationError

from synshift.errors import InputError
from synshift.model import Model

Command = Callable[..., None]


class Flag(NamedTuple):
    name: str
    kind: type
    placeholder: str | None = None


def flags_for(
    parameter: str, model: type[Model], flags: Mapping[str, Flag]
) -> Callable[[Command], Command]:
    """A decorator that puts `flags`, one a field, in place of a command's `parameter: model`.

    The model's `model_fields_set` holds the flags that were typed, even with their default values.
    """

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_flags(**arguments: Any) -> None:
            values = {field: arguments.pop(field) for field in flags}
            values = {field: value for field, value in values.items() if value is not None}
            command(**arguments, **{parameter: _validated(model, values, flags)})

        own = inspect.signature(command).parameters.values()
        parameters = [item for item in own if item.name != parameter]
        parameters += [_parameter(model, field, flag) for field, flag in flags.items()]
        vars(with_flags)["__signature__"] = inspect.Signature(parameters)
        with_flags.__annotations__ = {item.name: item.annotation for item in parameters}
        return with_flags

    return decorate


def _validated(model: type[Model], values: dict[str, Any], flags: Mapping[str, Flag]) -> Model:
    try:
        return model(**values)
    except ValidationError as error:
        cause = InputError.from_validation(error)
        flag = flags.get(cause.field.partition(".")[0])
        raise InputError(flag.name if flag else cause.field, cause.problem) from None


def _parameter(model: type[Model], field: str, flag: Flag) -> inspect.Parameter:
    """The field's docstring is the help. A flag that is not typed arrives as None."""
    about = model.model_fields[field]
    text, default = about.description or "", about.default
    if flag.kind is bool:
        on, _, off = flag.name.partition("/")
        default = (on if default else off) if off and default is not None else None
    if default is not None:
        text += f"  [default: {default}]"
    option = typer.Option(flag.name, metavar=flag.placeholder, help=text, show_default=False)
    kind: Any = flag.kind | None
    return inspect.Parameter(
        field, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )
