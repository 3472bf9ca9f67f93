"""Send from a thread of its own, so that an acquisition loop never waits on the network."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Self

from numpy.typing import ArrayLike

from synshift.chunk import Chunk, size_bytes
from synshift.spec import StreamSpec
from synshift_client.errors import ClientError, QueueFullError
from synshift_client.loop import WAKE_S


class Sender:
    """A bounded queue in front of a stream. Get one from `Stream.sender`, and use it in `with`.

    Data leaves the queue only once it is acknowledged. If sending fails for good, every later
    call raises that failure, and `unsent` still holds the data.

    Args:
        deliver: Sends one chunk, and returns once it is acknowledged.
        spec: The stream's, against which each chunk is checked as it is queued.
        next_sample: Where the stream goes on.
        max_queued_bytes: How much data may wait in memory.

    Attributes:
        next_sample: The first sample that has not been queued.
        queued_bytes: The size of the data that the service has not acknowledged.

    Examples:
        >>> stream = client.create_stream("queued", sample_rate_hz=1000, channels=2)
        >>> with stream.sender() as sender:
        ...     sender.send([[-65.0, -70.0]] * 100)
        >>> stream.next_sample
        100
    """

    def __init__(
        self,
        deliver: Callable[[Chunk], None],
        spec: StreamSpec,
        next_sample: int,
        max_queued_bytes: int,
    ) -> None:
        self.next_sample = next_sample
        self.queued_bytes = 0
        self._deliver = deliver
        self._spec = spec
        self._max_queued_bytes = max_queued_bytes
        self._queue: deque[Chunk] = deque()
        self._changed = threading.Condition()
        self._failure: Exception | None = None
        self._closed = False
        threading.Thread(target=self._drain, name="synshift-sender", daemon=True).start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def unsent(self) -> list[Chunk]:
        """The chunks that the service has not acknowledged, oldest first."""
        with self._changed:
            return list(self._queue)

    def send(
        self,
        voltage: ArrayLike | None = None,
        spike_times_s: ArrayLike | None = None,
        spike_units: ArrayLike | None = None,
        *,
        start_sample: int | None = None,
        sample_count: int | None = None,
    ) -> None:
        """Queue a copy of the data and return at once.

        Args:
            voltage: [samples, channels], in any unit. Leave it out for spikes alone.
            spike_times_s: Seconds since the stream's sample 0.
            spike_units: The unit of each spike.
            start_sample: Where the data begins; by default, after what was queued before.
            sample_count: For spikes alone, the number of samples that were observed.

        Raises:
            QueueFullError: There is no room, and the data was not taken.
        """
        start = self.next_sample if start_sample is None else start_sample
        self.send_chunk(Chunk(start, voltage, spike_times_s, spike_units, sample_count))

    def send_chunk(self, chunk: Chunk) -> None:
        """Queue a copy of a chunk and return at once.

        Args:
            chunk: The next data. An empty queue takes a chunk of any size.

        Raises:
            QueueFullError: There is no room, and the chunk was not taken.
        """
        self._spec.check(chunk)
        with self._changed:
            self._raise_failure()
            if self._closed:
                raise ClientError("the sender is closed; get a new one from the stream")
            if self._queue and self.queued_bytes + size_bytes(chunk) > self._max_queued_bytes:
                raise QueueFullError(
                    f"{self.queued_bytes} bytes are waiting for the service, so samples "
                    f"{chunk.start_sample} to {chunk.end_sample} were not taken; send them again, "
                    f"or go on with start_sample={chunk.end_sample} to record a gap"
                )
            self._queue.append(chunk.copy())
            self.queued_bytes += size_bytes(chunk)
            self.next_sample = max(self.next_sample, chunk.end_sample)
            self._changed.notify_all()

    def flush(self) -> None:
        """Wait until everything queued is on the service's disk."""
        with self._changed:
            while self._queue and self._failure is None:
                self._changed.wait(WAKE_S)
            self._raise_failure()

    def close(self) -> None:
        """Take no more data, and flush. The stream stays open."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self.flush()

    def _raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure

    def _drain(self) -> None:
        while chunk := self._oldest():
            try:
                self._deliver(chunk)
            except Exception as failure:
                with self._changed:
                    self._failure = failure
                    self._changed.notify_all()
                return
            with self._changed:
                self.queued_bytes -= size_bytes(self._queue.popleft())
                self._changed.notify_all()

    def _oldest(self) -> Chunk | None:
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._closed)
            return self._queue[0] if self._queue else None
