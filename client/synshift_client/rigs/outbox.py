"""A queue between the rig and the service, so that reading never waits for sending."""

import threading
from collections import deque
from collections.abc import Callable

from synshift.chunk import Chunk, size_bytes
from synshift_client.rigs.assembler import ClockStart, Delivery
from synshift_client.rigs.rig import RelayLog

_ITEM_BYTES = 1024  # about what a chunk takes before it holds any data


class Outbox:
    """Delivers in order, from a thread of its own.

    A rig cannot be asked to wait. When the queue is full, new chunks are dropped, which leaves a
    gap in the stream, until it is half empty: one long gap costs less than many short ones.
    """

    def __init__(self, deliver: Callable[[Delivery], None], max_bytes: int, log: RelayLog) -> None:
        self.queued_bytes = 0
        self.queued_s = 0.0
        self._deliver = deliver
        self._max_bytes = max_bytes
        self._log = log
        self._queue: deque[tuple[Delivery, float]] = deque()
        self._changed = threading.Condition()
        self._failure: Exception | None = None
        self._overflowing = self._closed = False
        self._sample_rate_hz = 1.0
        threading.Thread(target=self._drain, name="synshift-relay", daemon=True).start()

    def put(self, item: Delivery) -> None:
        with self._changed:
            duration_s = 0.0
            if isinstance(item, Chunk):
                duration_s = item.sample_count / self._sample_rate_hz
                if self._is_full():
                    self._log.gap_s += duration_s
                    return
            elif isinstance(item, ClockStart):
                self._sample_rate_hz = item.spec.sample_rate_hz
            self._queue.append((item, duration_s))
            self.queued_s += duration_s
            self.queued_bytes += _size(item)
            self._changed.notify_all()

    def check(self) -> None:
        """Raise the failure that has ended delivery, if one has."""
        if self._failure is not None:
            raise self._failure

    def close(self) -> None:
        """Let the thread end. What is still queued is not delivered."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()

    def _is_full(self) -> bool:
        limit = self._max_bytes // 2 if self._overflowing else self._max_bytes
        full = self.queued_bytes > limit
        if full and not self._overflowing:
            self._log.gaps += 1
            self._log.say("The service is not keeping up, and the queue is full. A gap begins.")
        self._overflowing = full
        return full

    def _drain(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._queue or self._closed)
                if self._closed:
                    return
            try:
                self._deliver(self._queue[0][0])
            except Exception as failure:
                self._failure = failure
                return
            with self._changed:
                item, duration_s = self._queue.popleft()
                self.queued_s -= duration_s
                self.queued_bytes -= _size(item)


def _size(item: Delivery) -> int:
    return _ITEM_BYTES + (size_bytes(item) if isinstance(item, Chunk) else 0)
