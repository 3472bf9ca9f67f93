"""What a `Monitor` reports. Every event is immutable and turns into JSON with a `type`."""

from typing import Annotated, Literal

from pydantic import Field

from synshift.model import Model
from synshift.spec import UnitId

__all__ = [
    "ActivityChanged",
    "Alarm",
    "AlarmRefined",
    "Artefact",
    "ChannelsChanged",
    "Event",
    "Gap",
    "SegmentClosed",
    "StateChanged",
]


class Alarm(Model):
    """The wiring changed. An `AlarmRefined` with the same `index` follows."""

    type: Literal["alarm"] = "alarm"
    index: int
    """Counts from 0."""
    onset_s: float
    """The estimated time of the change."""
    detected_s: float
    """The end of the last sample that the decision used."""
    f_statistic: float
    """The F ratio of the test that fired; 1 means no change."""
    log10_p: float
    """The base-10 logarithm of its p-value, after allowing for how often the test runs."""
    retained: float
    """The fraction of the pattern that survived, 0 to 1. The paper's method leaves it at 0."""
    channels: tuple[int, ...]
    """The channels whose inputs changed."""
    evidence: Literal["voltage", "spikes"] = "voltage"
    """What decided it."""
    links: tuple[tuple[UnitId, UnitId], ...] = ()
    """The (pre, post) unit ids whose link clearly changed, surest first; may be empty."""
    explanation: str = ""
    """What happened to the links, in a sentence; may be empty."""


class AlarmRefined(Model):
    """The final estimates for an alarm, from more data. Its `detected_s` is unchanged."""

    type: Literal["alarm_refined"] = "alarm_refined"
    alarm: Alarm


class ActivityChanged(Model):
    """The activity changed while the wiring did not. Closes nothing."""

    type: Literal["activity_changed"] = "activity_changed"
    onset_s: float
    detected_s: float


class SegmentClosed(Model):
    """A segment is complete. Segments tile the stream."""

    type: Literal["segment_closed"] = "segment_closed"
    index: int
    start_s: float
    end_s: float
    reason: Literal["alarm", "mark", "end"]
    alarm: int | None = None
    """The index of the alarm that ended it."""
    label: str = ""
    """That of the mark that ended it."""
    expected_delay_s: float | None = None
    """About how long a full rewiring took to find at its end; null if none could be found."""


DetectorState = Literal["warming_up", "armed", "unavailable"]


class StateChanged(Model):
    """The detector became able or unable to find a full rewiring, or is unable for a new reason."""

    type: Literal["state_changed"] = "state_changed"
    time_s: float
    state: DetectorState
    reason: str = ""
    """What is lacking, unless the state is `armed`."""
    expected_delay_s: float | None = None
    """About how long a full rewiring would take to find; null unless the state is `armed`."""


class ChannelsChanged(Model):
    """Channels became unusable, or usable again."""

    type: Literal["channels_changed"] = "channels_changed"
    time_s: float
    channels: tuple[int, ...]
    health: str
    """Either "ok" or the fault in a word, such as "flat", "missing", "saturated"."""


class Artefact(Model):
    """A stretch that the detector left out."""

    type: Literal["artefact"] = "artefact"
    start_s: float
    end_s: float


class Gap(Model):
    """A stretch for which no data was sent."""

    type: Literal["gap"] = "gap"
    start_s: float
    end_s: float


Event = Annotated[
    Alarm
    | AlarmRefined
    | ActivityChanged
    | SegmentClosed
    | StateChanged
    | ChannelsChanged
    | Artefact
    | Gap,
    Field(discriminator="type"),
]
