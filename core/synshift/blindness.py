"""When a change of wiring would have gone unseen, and why."""

from collections.abc import Iterable
from typing import NamedTuple

from synshift.events import Event, StateChanged

LEARNING = "the reference is still being learnt"


class BlindPeriod(NamedTuple):
    start_s: float
    end_s: float
    reason: str


def blind_periods(events: Iterable[Event], start_s: float, end_s: float) -> list[BlindPeriod]:
    """The parts of a time range in which the detector was not armed, from all of its events."""
    changes = [StateChanged(time_s=0, state="warming_up")]
    changes += [event for event in events if isinstance(event, StateChanged)]
    ends_s = [change.time_s for change in changes[1:]] + [end_s]
    periods = (
        BlindPeriod(max(change.time_s, start_s), min(until_s, end_s), change.reason or LEARNING)
        for change, until_s in zip(changes, ends_s, strict=True)
        if change.state != "armed"
    )
    return [period for period in periods if period.start_s < period.end_s]
