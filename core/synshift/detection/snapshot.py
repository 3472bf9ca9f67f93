"""Exact checkpoints without pickle: a JSON tree of the state, followed by its arrays."""

import io
import json
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.lib import format as npy
from zlib_ng import zlib_ng

from synshift.arrays import Array
from synshift.detection.settings import DetectorSettings
from synshift.errors import InputError
from synshift.events import Alarm
from synshift.model import Model
from synshift.spec import StreamSpec

# The tree mirrors the attributes of the `Saved` classes, so renaming one needs a new version.
_VERSION = 1
_MAGIC = b"synshift-monitor"
_MODELS: dict[str, type[Model]] = {m.__name__: m for m in (StreamSpec, DetectorSettings, Alarm)}


class Saved:
    """An object that a checkpoint may hold. Its attributes are all of its state.

    They may be plain JSON values, arrays, lists and other `Saved` objects, each with one owner.
    """

    classes: ClassVar[dict[str, type["Saved"]]] = {}

    def __init_subclass__(cls) -> None:
        Saved.classes.setdefault(cls.__name__, cls)


def dump(state: Saved) -> bytes:
    """The state as bytes: a line of format, version and checksum; a line of JSON; `.npy` arrays."""
    arrays: list[Array] = []
    parts: list[bytes | memoryview] = [json.dumps(_encode(state, arrays)).encode() + b"\n"]
    for array in arrays:
        parts += [_npy_header(array.dtype.str, array.shape), np.ravel(array).data]
    checksum = 0
    for part in parts:
        checksum = zlib_ng.crc32(part, checksum)
    return b"".join([b"%b %d %d\n" % (_MAGIC, _VERSION, checksum), *parts])


def load(checkpoint: bytes) -> Any:
    """The state that `dump` was given."""
    body = io.BytesIO(checkpoint)
    header = body.readline(100).split()
    if len(header) != 3 or header[0] != _MAGIC:
        raise InputError("checkpoint", "is not a saved Monitor; give the bytes from Monitor.save")
    if header[1] != b"%d" % _VERSION:
        raise InputError(
            "checkpoint",
            f"has format version {header[1].decode(errors='replace')}, and this release reads "
            f"{_VERSION}; use the release that wrote it",
        )
    if header[2] != b"%d" % zlib_ng.crc32(memoryview(checkpoint)[body.tell() :]):
        raise InputError("checkpoint", "is cut off or damaged; use an earlier one")
    return _decode(json.loads(body.readline()), body)


@lru_cache(maxsize=256)
def _npy_header(dtype: str, shape: tuple[int, ...]) -> bytes:
    """Cached: a stream waits while its monitor is saved, and `np.save` takes thrice the time."""
    header = io.BytesIO()
    npy.write_array_header_1_0(header, {"descr": dtype, "fortran_order": False, "shape": shape})
    return header.getvalue()


def _encode(value: Any, arrays: list[Array]) -> Any:
    if isinstance(value, Saved):
        fields = {name: _encode(field, arrays) for name, field in vars(value).items()}
        return {"object": type(value).__name__, "fields": fields}
    if isinstance(value, Model):
        return {"model": type(value).__name__, "fields": value.model_dump(mode="json")}
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": len(arrays)}
    if isinstance(value, list):
        return [_encode(item, arrays) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _decode(node: Any, arrays: io.BytesIO) -> Any:
    if isinstance(node, list):
        return [_decode(item, arrays) for item in node]
    if not isinstance(node, dict):
        return node
    if "array" in node:
        return np.load(arrays, allow_pickle=False)
    if "model" in node:
        return _MODELS[node["model"]].model_validate(node["fields"])
    state = object.__new__(Saved.classes[node["object"]])
    vars(state).update({name: _decode(field, arrays) for name, field in node["fields"].items()})
    return state
