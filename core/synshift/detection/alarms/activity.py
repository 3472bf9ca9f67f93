"""Report a lasting change of activity, which is no change of wiring."""

import numpy as np

from synshift.checkpoint import Saved
from synshift.detection.alarms.throttle import Throttle
from synshift.events import ActivityChanged, Event

# The log of the activity must stay this far from where it was, for this many values in a row.
# Halving the drive of a network that mostly drives itself moved its log variance by 0.15.
_SHIFT = 0.1
_IN_A_ROW = 10
_VALUES_KEPT = 50
_BURST = 5
_REPORT_INTERVAL_S = 30.0


class ActivitySteps(
    Saved, tag="activity_steps", fields="_rate_hz _starts _shifts _settled _throttle"
):
    """Finds steps in the log of any measure of activity."""

    def __init__(self, sample_rate_hz: float) -> None:
        self._rate_hz = sample_rate_hz
        self._starts: list[int] = []
        self._shifts: list[float] = []
        self._settled: float | None = None
        self._throttle = Throttle(_BURST, _REPORT_INTERVAL_S)

    def observe(self, start: int, stop: int, log_activity: float) -> list[Event]:
        """Take the value for the samples from `start` to `stop`."""
        self._starts = [*self._starts[1 - _VALUES_KEPT :], start]
        self._shifts = [*self._shifts[1 - _VALUES_KEPT :], log_activity]
        recent = sorted(self._shifts[-_IN_A_ROW:])
        if len(recent) < _IN_A_ROW:
            return []
        if self._settled is None:
            self._settled = recent[_IN_A_ROW // 2]
        now_s = stop / self._rate_hz
        moved = recent[0] > self._settled + _SHIFT or recent[-1] < self._settled - _SHIFT
        if not (moved and self._throttle.allows(now_s)):
            return []
        step = recent[_IN_A_ROW // 2] - self._settled
        short_of_half = np.flatnonzero((np.array(self._shifts) - self._settled) / step < 0.5)
        earlier = short_of_half[short_of_half < len(self._shifts) - _IN_A_ROW // 2]
        onset = self._starts[earlier[-1] + 1 if len(earlier) else 0]
        self._settled += step
        return [ActivityChanged(onset_s=onset / self._rate_hz, detected_s=now_s)]
