"""The JSON of requests and answers."""

from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from synshift.connectivity import ConnectivitySettings
from synshift.events import DetectorState
from synshift.model import Model
from synshift_service.config import StreamConfig
from synshift_service.storage.state import JobStatus

ItemT = TypeVar("ItemT")
CursorT = TypeVar("CursorT")


class Problem(Model):
    """Why a request was refused. Nothing was changed."""

    error: str
    """A code for programs, such as "invalid" or "conflict"."""
    message: str
    """One line for people: the field, its value and the cure."""
    field: str | None
    next_sample: int | None = None
    """On a conflict about position: where the stream expects to go on."""


class Page(Model, Generic[ItemT, CursorT]):
    items: list[ItemT]
    next: CursorT | None
    """Pass this as `after` for the next page; null on the last."""


class StreamState(StreamConfig):
    id: str
    first_sample: int | None
    """Null until a sample has come."""
    next_sample: int
    """Everything before this sample is on disk."""
    state: DetectorState
    closed: bool
    last_seq: int
    voltage_dtype: str | None
    """The number type of the stored voltage, which the first chunk sets."""
    problem: str | None
    """What keeps the stream from taking chunks or from freeing the disk, if anything does."""


class StreamPage(Page[StreamState, str]):
    unreadable: dict[str, str]
    """The streams whose catalogue cannot be read, each with the reason."""


class Receipt(Model):
    next_sample: int


class JobState(Model):
    """A closed segment, or a reconstruction that was asked for."""

    index: int
    start_s: float
    end_s: float
    status: JobStatus
    error: str | None
    """Why it failed, or what it is waiting for."""
    provisional: bool
    """Whether it is of a segment that was still open."""
    zarr: str | None
    """Its Zarr group, once there is one: a path in the data folder, or an s3:// address."""


class ReconstructionRequest(Model):
    """With no times, the open segment so far. One time left out is that end of the stream."""

    start_s: float | None = Field(default=None, ge=0, le=1e15)
    end_s: float | None = Field(default=None, ge=0, le=1e15)
    connectivity: ConnectivitySettings | None = None
    """The settings that are to differ from the stream's."""


class LoggedEvent(BaseModel):
    """The other fields depend on `type`."""

    model_config = ConfigDict(extra="allow")

    seq: int
    type: str


class Readings(Model):
    time_s: list[float]
    statistic: list[float]
    threshold: list[float]


class SpikeList(Model):
    spike_times_s: list[float]
    spike_units: list[int] | list[str]
    truncated: bool
    """Whether there are more spikes in the range than `limit`."""


class Health(Model):
    status: Literal["ok"] = "ok"


_NUMBERS = {"type": "array", "items": {"type": ["number", "null"]}}
JSON_CHUNK: dict[str, Any] = {
    "type": "object",
    "required": ["start_sample"],
    "properties": {
        "start_sample": {"type": "integer", "minimum": 0},
        "voltage": {"type": "array", "items": _NUMBERS, "description": "[samples, channels]"},
        "sample_count": {"type": "integer", "minimum": 0, "description": "For spikes alone."},
        "spike_times_s": {"type": "array", "items": {"type": "number", "minimum": 0}},
        "spike_units": {"type": "array", "items": {"type": ["integer", "string"]}},
    },
    "examples": [
        {
            "start_sample": 0,
            "voltage": [[0.1, 0.2, 0.3, 0.4], [0.2, 0.1, 0.4, 0.3]],
            "spike_times_s": [0.0001],
            "spike_units": [2],
        }
    ],
}
