"""Waking those who wait on a stream. Nobody is sent anything: each reads at its own pace."""

import asyncio
from collections import deque

from synshift_service.storage.event_log import Entry

_RECENT_EVENTS = 256


class Bell:
    """Take `next_ring` before looking at the state, and wait on it after: no change is missed."""

    def __init__(self) -> None:
        self.next_ring = asyncio.Event()

    def ring(self) -> None:
        rung, self.next_ring = self.next_ring, asyncio.Event()
        rung.set()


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
