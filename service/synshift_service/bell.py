"""Waking all who wait for a change."""

import asyncio


class Bell:
    """Take `next_ring` before looking at the state, and wait on it after: no change is missed."""

    def __init__(self) -> None:
        self.next_ring = asyncio.Event()

    def ring(self) -> None:
        rung, self.next_ring = self.next_ring, asyncio.Event()
        rung.set()
