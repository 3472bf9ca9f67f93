"""Notice a lasting change in how much the voltages fluctuate, as when the drive changes."""

import numpy as np

from synshift.checkpoint import Saved
from synshift.detection.alarms.throttle import Throttle
from synshift.detection.evidence.covariance.patterns.summary import Summary
from synshift.detection.statistics.robust import middle
from synshift.events import ActivityChanged, Event

# The median channel's log variance must stay this far from where it was, for this many epochs.
# Halving the drive of a network that mostly drives itself gave 0.15.
_SHIFT = 0.1
_EPOCHS = 10
_EPOCHS_KEPT = 50
_BURST = 5
_REPORT_INTERVAL_S = 30.0


class ActivityTracker(
    Saved,
    tag="covariance.activity_tracker",
    fields="_rate_hz _zero _starts _shifts _settled _throttle",
):
    """Follows the shift of the log variance, epoch by epoch. A change of gain moves it too."""

    def __init__(self, channels: int, sample_rate_hz: float) -> None:
        self._rate_hz = sample_rate_hz
        self._zero = np.full(channels, np.nan)
        """Each channel's log variance at shift 0, so that no loss of channels moves the median."""
        self._starts: list[int] = []
        self._shifts: list[float] = []
        self._settled: float | None = None
        self._throttle = Throttle(_BURST, _REPORT_INTERVAL_S)

    def observe(self, epoch: Summary) -> list[Event]:
        self._starts = [*self._starts[1 - _EPOCHS_KEPT :], epoch.start]
        self._shifts = [*self._shifts[1 - _EPOCHS_KEPT :], self._shift(epoch)]
        recent = sorted(self._shifts[-_EPOCHS:])
        if len(recent) < _EPOCHS:
            return []
        if self._settled is None:
            self._settled = recent[_EPOCHS // 2]
        now_s = epoch.stop / self._rate_hz
        moved = recent[0] > self._settled + _SHIFT or recent[-1] < self._settled - _SHIFT
        if not (moved and self._throttle.allows(now_s)):
            return []
        step = recent[_EPOCHS // 2] - self._settled
        short_of_half = np.flatnonzero((np.array(self._shifts) - self._settled) / step < 0.5)
        earlier = short_of_half[short_of_half < len(self._shifts) - _EPOCHS // 2]
        onset = self._starts[earlier[-1] + 1 if len(earlier) else 0]
        self._settled += step
        return [ActivityChanged(onset_s=onset / self._rate_hz, detected_s=now_s)]

    def _shift(self, epoch: Summary) -> float:
        usable, level = epoch.usable, epoch.level
        shifts = (level - self._zero)[usable]
        if not np.isnan(shifts.sum()):
            return middle(shifts)
        shift = middle(shifts[~np.isnan(shifts)])
        self._zero = np.where(usable & np.isnan(self._zero), level - shift, self._zero)
        return shift
