"""What every detector offers to `Monitor`."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from synshift.arrays import Array
from synshift.events import Event


class Reading(NamedTuple):
    """A point of the detector's trace. An alarm needs `statistic` to exceed `threshold`."""

    time_s: float
    statistic: float
    threshold: float


@dataclass
class Findings:
    """What a detector has to tell, in order."""

    events: list[Event] = field(default_factory=list)
    readings: list[Reading] = field(default_factory=list)


class Detector(Protocol):
    """Voltage in, findings out. Every `Alarm` is followed by its `AlarmRefined`."""

    def feed(self, start: int, voltage: Array, findings: Findings) -> None:
        """Take [samples, channels] from sample `start`, which may lie after a gap."""

    def finish(self, findings: Findings) -> None:
        """Report whatever is still pending."""

    def earliest_onset(self, now: int) -> int:
        """With samples fed up to `now`, no alarm yet to be refined will be placed before this."""
