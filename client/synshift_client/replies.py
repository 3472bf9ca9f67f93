"""The service's answers. Fields that these classes do not list are still there as attributes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeVar

from pydantic import BaseModel, ConfigDict

from synshift.events import DetectorState

ModelT = TypeVar("ModelT", bound=BaseModel)


class _Reply(BaseModel):
    model_config = ConfigDict(frozen=True, extra="allow", use_attribute_docstrings=True)

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


class StreamInfo(_Reply):
    """A stream's settings and how far it has come.

    Examples:
        >>> info = client.create_stream("fresh", sample_rate_hz=1000, channels=8).info()
        >>> info.next_sample, info.closed, info.channels
        (0, False, 8)
    """

    id: str
    """The stream's name."""
    next_sample: int
    """Everything before this sample is on the service's disk."""
    state: DetectorState
    """In any state but "armed", a change of wiring would go unseen."""
    reason: str = ""
    """What the detector lacks, if it is not armed."""
    expected_delay_s: float | None = None
    """About how many seconds a full rewiring would take to find; None if it could not be found."""
    closed: bool
    """Whether it has ended, and takes no more data."""
    last_seq: int
    """The number of the newest event."""


class SegmentInfo(_Reply):
    """A closed segment, and the state of its reconstruction.

    Examples:
        >>> stream = client.create_stream("brief", sample_rate_hz=1000, channels=0)
        >>> stream.send(sample_count=2000)
        >>> _ = stream.close()
        >>> stream.segments()[0].end_s
        2.0
    """

    index: int
    """Counts from 0."""
    start_s: float
    """Seconds since the stream's sample 0."""
    end_s: float
    """Where the next segment starts, in seconds."""
    status: str
    """One of "pending", "done", "failed" and "no_spikes"."""
    label: str = ""
    """That of the mark that ended it, if one did."""


class MarkInfo(_Reply):
    """A moment that the experimenter named, at which a segment ends.

    Examples:
        >>> stream = client.create_stream("marked", sample_rate_hz=1000, channels=0)
        >>> stream.send(sample_count=2000)
        >>> stream.mark("washout").time_s
        2.0
    """

    time_s: float
    """Seconds since the stream's sample 0."""
    label: str
    """What happened."""
    segment: int | None = None
    """The index of the segment that it closed; None until the data has reached it."""


class StreamEvent(_Reply):
    """One entry in a stream's log. Its other fields depend on `type`.

    Examples:
        >>> stream = client.create_stream("paused", sample_rate_hz=1000, channels=0)
        >>> stream.send(sample_count=1000)
        >>> stream.send(start_sample=3000, sample_count=1000)
        >>> gap = next(event for event in stream.events() if event.type == "gap")
        >>> gap.start_s, gap.end_s
        (1.0, 3.0)
    """

    seq: int
    """Counts from 1, with no number left out."""
    type: str
    """Such as "alarm", "segment_closed" or "gap"."""


def known_fields(model: type[ModelT], reply: Mapping[str, Any]) -> ModelT:
    """A library object from a reply, to which a newer service may have added fields."""
    return model.model_validate({name: reply[name] for name in model.model_fields if name in reply})
