"""One trace for the plots, from the readings of several kinds of evidence."""

from synshift.checkpoint import Saved
from synshift.detection.protocol import Reading

# Evidence that has given a reading this recently still sets the pace and the threshold.
_PACE_S = 2.0


class MergedTrace(Saved, tag="merged_trace", fields="_leader _time_s _threshold _highest"):
    """Whichever evidence is nearest to its threshold shows, on the scale of the one that leads."""

    def __init__(self) -> None:
        self._leader = ""
        self._time_s = self._threshold = self._highest = 0.0

    def add(self, evidence: str, reading: Reading) -> list[Reading]:
        if evidence == self._leader or not self._leader or reading.time_s > self._time_s + _PACE_S:
            self._leader, self._threshold = evidence, reading.threshold
            statistic = max(reading.statistic, self._highest * reading.threshold)
        else:
            self._highest = max(self._highest, reading.statistic / reading.threshold)
            if self._highest <= 1:
                return []
            statistic = self._highest * self._threshold
        self._time_s, self._highest = max(self._time_s, reading.time_s), 0.0
        return [Reading(self._time_s, statistic, self._threshold)]
