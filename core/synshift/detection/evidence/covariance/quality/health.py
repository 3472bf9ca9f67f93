"""Report the channels and stretches that the detector leaves out."""

import numpy as np

from synshift.arrays import Bools
from synshift.checkpoint import Saved
from synshift.detection.alarms.throttle import Throttle
from synshift.detection.evidence.covariance.preprocessing.block import Block, Fault
from synshift.events import Artefact, ChannelsChanged, Event

# Faults that begin this close together share a report, and have time to show their kind.
_GATHERING_S = 0.1
# A channel is called sound again only after this long, so one that flickers is reported once.
_RECOVERY_S = 5.0
_LONGEST_ARTEFACT_S = 10.0
_BURST = 10
_REPORT_INTERVAL_S = 5.0


class ChannelHealth(
    Saved,
    tag="covariance.channel_health",
    fields="_rate_hz _latest _last_seen_s _reported _news_since_s _all_sound _throttle",
):
    """Each fault is reported, however brief. The detector uses a channel whenever it is sound."""

    def __init__(self, channels: int, sample_rate_hz: float) -> None:
        self._rate_hz = sample_rate_hz
        self._latest = np.zeros(channels, np.int8)
        """The last fault that each channel had."""
        self._last_seen_s = np.zeros(channels)
        self._reported = np.zeros(channels, np.int8)
        self._news_since_s: float | None = None
        self._all_sound = True
        self._throttle = Throttle(_BURST, _REPORT_INTERVAL_S)

    def observe(self, block: Block) -> list[Event]:
        if self._all_sound and block.flawless:
            return []
        now_s = block.stop / self._rate_hz
        faults = np.where(block.holes > 0, np.int8(Fault.MISSING), block.faults)
        self._latest[faults > 0], self._last_seen_s[faults > 0] = faults[faults > 0], now_s
        self._latest[(self._reported > 0) & (now_s - self._last_seen_s > _RECOVERY_S)] = Fault.OK
        self._all_sound = False
        if self._news_since_s is None and self._news().any():
            self._news_since_s = block.start / self._rate_hz
        ripe = self._news_since_s is not None and now_s - self._news_since_s >= _GATHERING_S
        return self.flush() if ripe and self._throttle.allows(now_s) else []

    def flush(self) -> list[Event]:
        news, since_s = self._news(), self._news_since_s or 0.0
        self._reported, self._news_since_s = self._latest.copy(), None
        self._all_sound = not self._latest.any()
        return [
            ChannelsChanged(time_s=since_s, channels=channels, health=fault.name.lower())
            for fault in Fault
            if (channels := tuple(np.flatnonzero(news & (self._latest == fault)).tolist()))
        ]

    def _news(self) -> Bools:
        return (self._latest > 0) != (self._reported > 0)


class ArtefactLog(
    Saved, tag="covariance.artefact_log", fields="_rate_hz _start_s _end_s _throttle"
):
    """Joins artefact rows into stretches. When they come thick and fast, one covers several."""

    def __init__(self, sample_rate_hz: float) -> None:
        self._rate_hz = sample_rate_hz
        self._start_s: float | None = None
        self._end_s = 0.0
        self._throttle = Throttle(_BURST, _REPORT_INTERVAL_S)

    def observe(self, block: Block) -> list[Event]:
        events: list[Event] = []
        now_s = block.start / self._rate_hz
        if self._start_s is not None:
            over = now_s - self._end_s > _GATHERING_S or now_s - self._start_s > _LONGEST_ARTEFACT_S
            if over and self._throttle.allows(now_s):
                events = self.flush()
        if block.artefact:
            edges_s = block.row_edges() / self._rate_hz
            self._end_s = float(edges_s[block.artefact[-1] + 1])
            if self._start_s is None:
                # A row also reaches back into the one before it.
                reach_s = edges_s[1] - edges_s[0]
                self._start_s = float(edges_s[block.artefact[0]] - reach_s)
        return events

    def flush(self) -> list[Event]:
        start_s, self._start_s = self._start_s, None
        return [] if start_s is None else [Artefact(start_s=start_s, end_s=self._end_s)]
