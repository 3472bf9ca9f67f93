"""A stream's events, folded into what the figures show."""

from collections.abc import Iterable
from copy import copy
from typing import NamedTuple

from synshift.events import (
    ActivityChanged,
    Alarm,
    AlarmRefined,
    Artefact,
    ChannelsChanged,
    DetectorState,
    Gap,
    SegmentClosed,
    StateChanged,
)

Interval = tuple[float, float]
"""A start and an end, in seconds."""


class ChannelCondition(NamedTuple):
    """A channel's latest condition: "ok" or the fault in a word."""

    condition: str
    since_s: float


class EventHistory:
    """Everything that a `Monitor` has said so far. Events may be added as they come."""

    def __init__(self, events: Iterable[object] = ()) -> None:
        self.alarms: dict[int, Alarm] = {}
        """By index; the refined estimates once there are any."""
        self.closed_segments: list[Interval] = []
        self.states: list[StateChanged] = []
        self.activity_changes_s: list[float] = []
        self.gaps: list[Interval] = []
        self.artefacts: list[Interval] = []
        self.health: dict[int, ChannelCondition] = {}
        """By channel, for those that have ever had a fault."""
        self.ended = False
        for event in events:
            self.add(event)

    def add(self, event: object) -> None:
        """Take the next event. Kinds that no figure shows are passed over."""
        match event:
            case Alarm() as alarm:
                self.alarms[alarm.index] = alarm
            case AlarmRefined(alarm=alarm):
                self.alarms[alarm.index] = alarm
            case SegmentClosed():
                self.closed_segments.append((event.start_s, event.end_s))
                self.ended = event.reason == "end"
            case StateChanged():
                self.states.append(event)
            case ActivityChanged():
                self.activity_changes_s.append(event.onset_s)
            case Gap():
                self.gaps.append((event.start_s, event.end_s))
            case Artefact():
                self.artefacts.append((event.start_s, event.end_s))
            case ChannelsChanged():
                self.health |= dict.fromkeys(
                    event.channels, ChannelCondition(event.health, event.time_s)
                )

    def copy(self) -> "EventHistory":
        """A history that later events leave as it is."""
        twin = EventHistory()
        vars(twin).update({name: copy(value) for name, value in vars(self).items()})
        return twin

    @property
    def state(self) -> DetectorState:
        return self.states[-1].state if self.states else "warming_up"

    def segments(self, extent: Interval) -> list[Interval]:
        """The closed segments, and then the open one, which reaches to the end of `extent`."""
        start_s = self.closed_segments[-1][1] if self.closed_segments else extent[0]
        is_open = not self.ended and extent[1] > start_s
        return self.closed_segments + [(start_s, extent[1])] * is_open

    def times_in(self, state: DetectorState, extent: Interval) -> list[Interval]:
        """When the detector was in a state. It starts by warming up."""
        edges = [extent[0], *(change.time_s for change in self.states), extent[1]]
        states = ["warming_up", *(change.state for change in self.states)]
        spells = zip(states, edges, edges[1:], strict=False)
        return [(start, end) for then, start, end in spells if then == state and end > start]
