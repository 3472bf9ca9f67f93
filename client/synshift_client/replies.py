"""The service's answers. Fields that these classes do not list are still there as attributes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel, ConfigDict

from synshift.events import DetectorState

ModelT = TypeVar("ModelT", bound=BaseModel)


class _Reply(BaseModel):
    model_config = ConfigDict(frozen=True, extra="allow")

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


class StreamInfo(_Reply):
    """A stream's settings and how far it has come."""

    id: str
    next_sample: int
    state: DetectorState
    closed: bool
    last_seq: int


class SegmentInfo(_Reply):
    """A closed segment, and the state of its reconstruction."""

    index: int
    start_s: float
    end_s: float
    status: str


class StreamEvent(_Reply):
    """One entry in a stream's log. Its other fields depend on `type`."""

    seq: int
    type: str


def known_fields(model: type[ModelT], reply: Mapping[str, Any]) -> ModelT:
    """A library object from a reply, to which a newer service may have added fields."""
    return model.model_validate({name: reply[name] for name in model.model_fields if name in reply})
