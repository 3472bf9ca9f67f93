"""Waking those who wait on a stream. Nobody is sent anything: each reads at its own pace."""

from collections import deque

from synshift_service.bell import Bell
from synshift_service.storage.event_log import Entry

_RECENT_EVENTS = 256


class Feed:
    """The latest events, so that subscribers who keep up never touch the disk or a lock."""

    def __init__(self, last_seq: int) -> None:
        self.last_seq = last_seq
        self.bell = Bell()
        self._recent: deque[Entry] = deque(maxlen=_RECENT_EVENTS)

    def add(self, entry: Entry) -> None:
        self._recent.append(entry)
        self.last_seq = entry.seq
        self.bell.ring()

    def after(self, seq: int) -> list[Entry] | None:
        """The events after `seq`, or None if some of them are no longer here."""
        missed = self.last_seq - seq
        if missed > len(self._recent):
            return None
        return [self._recent[index] for index in range(-missed, 0)]
