"""Notice a lasting change in how much the voltages fluctuate, as when the drive changes."""

import numpy as np

from synshift.checkpoint import Saved
from synshift.detection.alarms.activity import ActivitySteps
from synshift.detection.evidence.covariance.patterns.summary import Summary
from synshift.detection.statistics.robust import middle
from synshift.events import Event


class ActivityTracker(Saved, tag="covariance.activity_tracker", fields="_zero _steps"):
    """Follows the median shift of the log variance. A change of gain moves it too."""

    def __init__(self, channels: int, sample_rate_hz: float) -> None:
        self._zero = np.full(channels, np.nan)
        """Each channel's log variance at shift 0, so that no loss of channels moves the median."""
        self._steps = ActivitySteps(sample_rate_hz)

    def observe(self, epoch: Summary) -> list[Event]:
        return self._steps.observe(epoch.start, epoch.stop, self._shift(epoch))

    def _shift(self, epoch: Summary) -> float:
        usable, level = epoch.usable, epoch.level
        shifts = (level - self._zero)[usable]
        if not np.isnan(shifts.sum()):
            return middle(shifts)
        shift = middle(shifts[~np.isnan(shifts)])
        self._zero = np.where(usable & np.isnan(self._zero), level - shift, self._zero)
        return shift
