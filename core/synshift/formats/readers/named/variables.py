"""The arrays of a file by their paths, and how to find one by the usual spellings of its name."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from synshift.errors import InputError
from synshift.formats.contents import listing
from synshift.formats.timing import unit_named, words_of

Variables = Mapping[str, Callable[[], Any]]
"""Each opens an array, or gives a list for a cell array. Unused ones are never called."""

DOCUMENTED = {"voltage", "spike_times_s", "spike_units"}
# Spellings, without case, separators or a time unit; the documented one comes first.
STAMPS = ("voltagetimes", "timestamps", "time", "times", "t")
_RATE = (
    "sampleratehz",
    "samplerate",
    "samplingrate",
    "samplingfrequency",
    "fs",
    "srate",
    "sr",
    "framerate",
    "fps",
)
_NAMES_SHOWN = 30


def find(variables: Variables, spellings: tuple[str, ...]) -> str | None:
    """The variable with the earliest spelling, by its whole path or its last part."""
    for spelling in spellings:
        found = [name for name in variables if spelling in map(_bare, (name, name.split("/")[-1]))]
        if found := sorted(
            found, key=lambda name: (name.count("/"), name not in DOCUMENTED, len(name))
        ):
            rivals = [name for name in found if name.split("/")[-1] == found[0].split("/")[-1]]
            if len(rivals) > 1 and "/" in found[0]:
                raise InputError(
                    found[0],
                    f"could be any of {listing(rivals)}; name the voltage with `series`, or the "
                    "spikes with `spike_times` and `spike_ids`",
                )
            return found[0]
    return None


def opened(variables: Variables, path: str, option: str) -> Any:
    """The array that an option names. Numbers after a name pick cells, from 1 as in MATLAB."""
    name, numbers = path, []
    while name not in variables and name.rpartition("/")[2].isdecimal():
        name, _, number = name.rpartition("/")
        numbers.append(int(number))
    if name not in variables:
        raise InputError(option, f"there is no {path!r}. {inventory(variables)}")
    value = variables[name]()
    for position in reversed(numbers):
        if not isinstance(value, list) or not 1 <= position <= len(value):
            raise InputError(option, f"there is no {path!r}: {name} is {_described(value)}")
        value, name = value[position - 1], f"{name}/{position}"
    return value


def siblings(variables: Variables, name: str) -> Variables:
    parent = name.rpartition("/")[0]
    return {key: value for key, value in variables.items() if key.rpartition("/")[0] == parent}


def stated_rate(variables: Variables, beside: str) -> float | None:
    """The sample rate that stands nearest to a variable."""
    nearest_first = siblings(variables, f"{beside}/"), siblings(variables, beside), variables
    name = next(filter(None, (find(some, _RATE) for some in nearest_first)), None)
    if name is None:
        return None
    stored = variables[name]()
    # A struct array repeats the rate in each of its elements.
    value = np.unique(stored) if isinstance(stored, list) else whole(stored)
    if value.size != 1 or value.dtype.kind not in "iuf" or not 0 < value.item() < np.inf:
        raise InputError(name, f"is {value!s:.40}; give one number above 0, in Hz")
    return float(value.item())


def attribute_variables(
    owner: str, attributes: Mapping[str, Any]
) -> Iterator[tuple[str, Callable[[], Any]]]:
    """A sample rate among the attributes of an HDF5 or Zarr node, as a variable below it."""
    for key in attributes:
        if _bare(key) in _RATE:
            yield f"{owner}/{key}".lstrip("/"), partial(np.asarray, attributes[key])


def whole(array: Any) -> Any:
    """A lazy array, in memory."""
    return np.asarray(array[:] if array.shape else array[()])


def readable(variables: Variables) -> dict[str, Any]:
    """Every variable that opens. One that does not is of no use, and no reason to fail."""
    values = {}
    for name, open_array in variables.items():
        try:
            values[name] = open_array()
        except Exception:
            continue
    return values


def inventory(variables: Variables) -> str:
    """A sentence that says what the file holds."""
    items = (f"{name} ({_described(value)})" for name, value in readable(variables).items())
    return f"Its arrays are {listing(items, _NAMES_SHOWN)}."


def _described(value: Any) -> str:
    if isinstance(value, list):
        return f"{len(value)} cells"
    return " x ".join(map(str, getattr(value, "shape", ()))) or "1 value"


def _bare(name: str) -> str:
    words = words_of(name)
    return "".join(words[:-1] if len(words) > 1 and unit_named(words[-1]) else words)
