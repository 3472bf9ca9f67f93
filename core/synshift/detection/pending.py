"""An alarm between its detection and its refinement."""

import math
from typing import NamedTuple

from scipy.special import log_ndtr

from synshift.detection.comparison import Noise
from synshift.detection.explanation import changed_channels, retained
from synshift.detection.onset import locate
from synshift.detection.pattern import Pattern
from synshift.detection.snapshot import Saved
from synshift.detection.summary import Summary
from synshift.detection.watch import Change, Watch
from synshift.events import Alarm

# The size of the window that is about as long as the data that refines an alarm.
_REFINING_SIZE = 2
# A step leaves under 0.1, a steady drift about 0.25.
_STEP_MISFIT = 0.13


class Refinement(NamedTuple):
    alarm: Alarm
    is_step: bool


class PendingAlarm(Saved):
    """Holds the data round a change until there is enough of the new pattern to measure it."""

    def __init__(
        self, index: int, change: Change, watch: Watch, earliest: int, sample_rate_hz: float
    ) -> None:
        reference, window, noise, evidence = change
        self.detected = window.stop
        self.earliest = earliest
        self.after = Summary.empty(len(window.sound))
        """The ticks since the detection. They are independent of the data that raised it."""
        self._reference = reference
        self._pieces = watch.pieces(since=reference.summary.stop)
        self._blocks = watch.recent
        self._noise = list(watch.null.noise(_REFINING_SIZE))
        self._rate_hz = sample_rate_hz
        self.prompt = Alarm(
            index=index,
            onset_s=max(window.start, earliest) / sample_rate_hz,
            detected_s=window.stop / sample_rate_hz,
            f_statistic=evidence.f_statistic,
            log10_p=float(log_ndtr(-evidence.score)) / math.log(10),
            retained=retained(reference, window, noise),
            channels=changed_channels(reference, window, noise),
        )

    def refine(self) -> Refinement:
        """The prompt estimates stand if no data has come since."""
        reference, after, noise = self._reference, self.after, Noise(*self._noise)
        before = reference.pattern(after.usable)
        if before.is_empty:
            return Refinement(self.prompt, is_step=True)
        later = Pattern(after, before.usable, reference.modes)
        onset = locate(before, later, after.blocks, self._pieces, self._blocks)
        estimates = {
            "onset_s": max(onset.sample, self.earliest) / self._rate_hz,
            "retained": retained(reference, after, noise),
            "channels": changed_channels(reference, after, noise),
        }
        return Refinement(self.prompt.model_copy(update=estimates), onset.misfit < _STEP_MISFIT)
