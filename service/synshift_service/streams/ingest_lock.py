"""The ingest lock, under which small chunks are computed one at a time.

A small chunk is hundreds of short calls, each of which gives up Python's global lock. Threads
that do this side by side spend most of their time waking each other, so a service that had once
fallen behind would never catch up.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

# A larger chunk spends its time in a few long calls, which run well side by side.
SMALL_BYTES = 2**21
# So that a stream that compiles a kernel, or whose write hangs, does not stop the others.
_LONGEST_WAIT_S = 0.25

_lock = threading.Lock()


@contextmanager
def ingest_lock(size_bytes: int) -> Iterator[None]:
    """Hold the lock for work on so much data. Wait for no other lock or disk while in it."""
    taken = size_bytes <= SMALL_BYTES and _lock.acquire(timeout=_LONGEST_WAIT_S)
    try:
        yield
    finally:
        if taken:
            _lock.release()
