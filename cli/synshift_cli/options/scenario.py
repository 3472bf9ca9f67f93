"""The flags of `simulate` that describe changes, and the scenario's changes that they stand for."""

from collections.abc import Sequence
from typing import Any

from synshift.errors import InputError

Fields = dict[str, Any]


def given(**fields: Any) -> Fields:
    """The fields whose flags were used."""
    return {name: value for name, value in fields.items() if value is not None}


def wiring_changes(times_s: Sequence[float], **manner: Any) -> list[Fields]:
    """One change for each --change-at: a rewiring, or with a sigma a new draw of the weights."""
    manner = given(**manner)
    if manner and not times_s:
        flag = "--" + next(iter(manner)).removesuffix("_s")
        raise InputError(flag, "says how the wiring changes; add --change-at to say when")
    kind = "reweight" if "sigma" in manner else "rewire"
    return [{"kind": kind, "at_s": at_s, **manner} for at_s in times_s]


def drive_changes(steps: Sequence[str], modulation: str | None) -> list[Fields]:
    """The changes of --drive and --modulate."""
    changes = []
    for step in steps:
        at_s, factor = _pair(step, "--drive", "TIME:FACTOR, such as 30:2")
        changes.append({"kind": "drive", "at_s": at_s, "factor": factor})
    if modulation is not None:
        depth, period_s = _pair(modulation, "--modulate", "DEPTH:PERIOD, such as 0.3:10")
        changes.append({"kind": "modulation", "depth": depth, "period_s": period_s})
    return changes


def indices(text: str | None, flag: str) -> list[int] | None:
    """A list such as "3,5,8"."""
    try:
        return None if text is None else [int(part) for part in text.split(",")]
    except ValueError:
        raise InputError(flag, f"is {text!r:.40}; give whole numbers, such as 3,5,8") from None


def _pair(text: str, flag: str, form: str) -> tuple[float, float]:
    try:
        first, second = map(float, text.split(":"))
    except ValueError:
        raise InputError(flag, f"is {text!r:.40}; give {form}") from None
    return first, second
