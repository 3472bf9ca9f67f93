"""The flags of `simulate` that need parsing, and the scenario's fields that they stand for."""

import re
from collections.abc import Sequence
from typing import Any

from synshift.errors import InputError

Fields = dict[str, Any]

_DEPTH = 0.3  # of --rhythm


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


def drug_changes(texts: Sequence[str]) -> list[Fields]:
    """The changes of --drug."""
    form = "TIME:EXCITATORY:INHIBITORY, such as 30:0.5:1"
    names = ("at_s", "excitatory", "inhibitory")
    return [{"kind": "scale"} | _numbers(text, names, "--drug", form) for text in texts]


def drive_changes(
    steps: Sequence[str],
    modulation: str | None,
    rhythms: Sequence[str],
    stimuli: Sequence[str],
    up_downs: Sequence[str],
) -> list[Fields]:
    """The states of --drive, --modulate, --rhythm, --stimulus and --up-down."""
    changes = []
    for text in steps:
        fields = _numbers(text, ("at_s", "factor"), "--drive", "TIME:FACTOR, such as 30:2")
        changes.append({"kind": "drive"} | fields)
    if modulation is not None:
        form = "DEPTH:PERIOD, such as 0.3:10"
        fields = _numbers(modulation, ("depth", "period_s"), "--modulate", form)
        changes.append({"kind": "modulation"} | fields)
    for text in rhythms:
        fields = _numbers(text, ("at_s", "hz"), "--rhythm", "TIME:HZ, such as 10..20:8")
        if not (rate_hz := fields.pop("hz")) > 0:
            raise InputError("--rhythm", f"is {text!r:.40}; give a frequency above 0")
        changes.append(fields | {"kind": "modulation", "depth": _DEPTH, "period_s": 1 / rate_hz})
    for kind, texts in (("stimulus", stimuli), ("up-down", up_downs)):
        form = "a start, or a span such as 10..20"
        changes += [{"kind": kind} | _numbers(it, ("at_s",), f"--{kind}", form) for it in texts]
    return changes


def nested_settings(assignments: Sequence[str], measurement: str | None) -> Fields:
    """The `cortex` and `measurement` fields that --set and --measure stand for."""
    fields: Fields = {} if measurement is None else {"measurement": {"kind": measurement}}
    for assignment in assignments:
        if not (parts := re.fullmatch(r"(cortex|measurement)\.(\w+)=(.+)", assignment)):
            raise InputError(
                "--set",
                f"is {assignment!r:.40}; give cortex.NAME=VALUE or measurement.NAME=VALUE",
            )
        fields.setdefault(parts[1], {})[parts[2]] = parts[3]
    return fields


def indices(text: str | None, flag: str) -> list[int] | None:
    """A list such as "3,5,8"."""
    try:
        return None if text is None else [int(part) for part in text.split(",")]
    except ValueError:
        raise InputError(flag, f"is {text!r:.40}; give whole numbers, such as 3,5,8") from None


def _numbers(text: str, names: Sequence[str], flag: str, form: str) -> Fields:
    """Numbers between colons, by name. A time may be a span, FROM..TO."""
    try:
        parts = dict(zip(names, text.split(":"), strict=True))
        if ".." in parts.get("at_s", ""):
            parts["at_s"], parts["until_s"] = parts["at_s"].split("..")
        return {name: float(part) for name, part in parts.items()}
    except ValueError:
        raise InputError(flag, f"is {text!r:.40}; give {form}") from None
