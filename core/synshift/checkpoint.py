"""Exact, versioned checkpoints of a monitor's state, without pickle.

A checkpoint is a line with the format's name, its version and a checksum, then a line of JSON, and
then `.npy` arrays. In the JSON each object is a record with a fixed tag and fixed fields. Classes
and attributes may be renamed freely, but a change to a tag or a field needs a new version, and an
upgrade that turns the old version's records into the new one's.
"""

import io
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.lib import format as npy
from pydantic import ValidationError
from zlib_ng import zlib_ng

from synshift.arrays import Array
from synshift.errors import InputError
from synshift.model import Model

VERSION = 2
_MAGIC = b"synshift-monitor"
_CLASSES: dict[str, type] = {}
_TAGS: dict[type, str] = {}


class Saved:
    """An object that a checkpoint may hold, as in `class A(Saved, tag="a", fields="x _y")`.

    `fields` lists all of its attributes. Each is stored under its name less any leading
    underscore, or under another if written as `stored=attribute`. They may hold plain JSON values,
    arrays, lists, dicts with text keys and other saved objects, each with one owner.
    """

    stored_fields: ClassVar[dict[str, str]] = {}
    """The attribute behind each stored field."""

    def __init_subclass__(cls, tag: str | None = None, fields: str = "") -> None:
        if tag is not None:  # A base class needs none.
            register(cls, tag)
        named = (field.rpartition("=") for field in fields.split())
        own = {stored or attribute.lstrip("_"): attribute for stored, _, attribute in named}
        cls.stored_fields = cls.stored_fields | own


@dataclass
class StoredObject:
    """A saved object as it was stored. Upgrades work on these."""

    tag: str
    fields: dict[str, Any]


Upgrade = Callable[[StoredObject], Any]
"""Rewrites one object for the next version. The objects inside it have had their turn."""


def register(cls: type[Saved] | type[Model], tag: str) -> None:
    """Give a class the tag under which it is stored."""
    if tag in _CLASSES:
        owner = _CLASSES[tag].__qualname__
        raise TypeError(f"the checkpoint tag {tag!r} belongs to {owner}; choose another")
    _CLASSES[tag], _TAGS[cls] = cls, tag


def schema() -> dict[str, list[str]]:
    """The fields of every tag: the format of this version."""
    return {tag: sorted(_field_names(cls)) for tag, cls in sorted(_CLASSES.items())}


def dump(state: Saved) -> bytes:
    """The state as bytes."""
    arrays: list[Array] = []
    parts: list[bytes | memoryview] = [json.dumps(_encode(state, arrays)).encode() + b"\n"]
    for array in arrays:
        parts += [_npy_header(array.dtype.str, array.shape), np.ravel(array).data]
    checksum = 0
    for part in parts:
        checksum = zlib_ng.crc32(part, checksum)
    return b"".join([b"%b %d %d\n" % (_MAGIC, VERSION, checksum), *parts])


def load(checkpoint: bytes, upgrades: Mapping[int, Upgrade]) -> Any:
    """The state that `dump` was given. `upgrades[n]` leads from version n to the next."""
    body = io.BytesIO(checkpoint)
    header = body.readline(100).split()
    if len(header) != 3 or header[0] != _MAGIC:
        raise InputError("checkpoint", "is not a saved Monitor; give the bytes from Monitor.save")
    if not header[1].isdigit() or int(header[1]) not in (*upgrades, VERSION):
        raise InputError(
            "checkpoint",
            f"has format version {header[1].decode(errors='replace')}, and this release reads "
            f"versions up to {VERSION}; use the release that wrote it",
        )
    if header[2] != b"%d" % zlib_ng.crc32(memoryview(checkpoint)[body.tell() :]):
        raise InputError("checkpoint", "is cut off or damaged; use an earlier one")
    try:
        tree = _parse(json.loads(body.readline()), body)
        for version in range(int(header[1]), VERSION):
            tree = _rewrite(tree, upgrades[version])
        return _rewrite(tree, _build)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, EOFError) as error:
        raise InputError("checkpoint", f"does not follow its format: {error!r}") from error


def _field_names(cls: Any) -> set[str]:
    return set(cls.stored_fields if issubclass(cls, Saved) else cls.model_fields)


@lru_cache(maxsize=256)
def _npy_header(dtype: str, shape: tuple[int, ...]) -> bytes:
    """Cached: a stream waits while its monitor is saved, and `np.save` takes thrice the time."""
    header = io.BytesIO()
    npy.write_array_header_1_0(header, {"descr": dtype, "fortran_order": False, "shape": shape})
    return header.getvalue()


def _encode(value: Any, arrays: list[Array]) -> Any:
    if value is None or type(value) in (float, int, bool, str):
        return value
    if isinstance(value, Saved):
        state, fields = vars(value), value.stored_fields
        if strays := state.keys() ^ fields.values():
            raise TypeError(f"{type(value).__name__} and its fields differ in {sorted(strays)}")
        encoded = {name: _encode(state[attribute], arrays) for name, attribute in fields.items()}
        return {"object": _TAGS[type(value)], "fields": encoded}
    if isinstance(value, Model):
        tag = next(_TAGS[cls] for cls in type(value).__mro__ if cls in _TAGS)
        return {"model": tag, "fields": value.model_dump(mode="json")}
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": len(arrays)}
    if isinstance(value, list):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, dict) and all(isinstance(key, str) for key in value):
        return {"dict": {key: _encode(item, arrays) for key, item in value.items()}}
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a checkpoint cannot hold {value!r:.60}")


def _parse(node: Any, arrays: io.BytesIO) -> Any:
    if isinstance(node, list):
        return [_parse(item, arrays) for item in node]
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return np.load(arrays, allow_pickle=False)
    if "model" in node:
        return StoredObject(node["model"], node["fields"])
    if "dict" in node:
        return {key: _parse(item, arrays) for key, item in node["dict"].items()}
    return StoredObject(node["object"], _parse({"dict": node["fields"]}, arrays))


def _rewrite(node: Any, rewrite: Upgrade) -> Any:
    """The tree with every stored object rewritten, the innermost first."""
    if isinstance(node, list):
        return [_rewrite(item, rewrite) for item in node]
    if isinstance(node, dict):
        return {key: _rewrite(item, rewrite) for key, item in node.items()}
    if isinstance(node, StoredObject):
        return rewrite(StoredObject(node.tag, _rewrite(node.fields, rewrite)))
    return node


def _build(stored: StoredObject) -> Any:
    cls: Any = _CLASSES.get(stored.tag)
    if cls is None:
        raise InputError("checkpoint", f"has the unknown tag {stored.tag!r:.60}")
    if unknown := stored.fields.keys() - _field_names(cls):
        raise InputError("checkpoint", f"has the unknown field {min(unknown)!r} in {stored.tag}")
    if issubclass(cls, Model):
        try:
            return cls.model_validate(stored.fields)
        except ValidationError as error:
            cause = InputError.from_validation(error)
            raise InputError("checkpoint", f"has an invalid {stored.tag}: {cause}") from error
    if missing := cls.stored_fields.keys() - stored.fields.keys():
        raise InputError("checkpoint", f"lacks the field {min(missing)!r} in {stored.tag}")
    state = object.__new__(cls)
    vars(state).update({cls.stored_fields[name]: value for name, value in stored.fields.items()})
    return state
