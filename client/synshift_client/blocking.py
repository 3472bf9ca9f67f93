"""The client for code without asyncio: the same methods, each waiting for its result."""

from collections.abc import Iterable
from typing import Any, Self

from synshift.chunk import Chunk
from synshift.spec import StreamSpec
from synshift_client.client import DEFAULT_RETRY_FOR_S, DEFAULT_TIMEOUT_S, DEFAULT_URL, AsyncClient
from synshift_client.loop import Facade, LoopThread, blocking, blocking_iterator
from synshift_client.pieces import unsent
from synshift_client.sender import Sender
from synshift_client.stream import AsyncStream


class Stream(Facade[AsyncStream]):
    """A stream: send its data, follow its events, fetch its results. Threads may share it."""

    send = blocking(AsyncStream.send)
    send_chunk = blocking(AsyncStream.send_chunk)
    close = blocking(AsyncStream.close)
    delete = blocking(AsyncStream.delete)
    info = blocking(AsyncStream.info)
    events = blocking_iterator(AsyncStream.events)
    follow_alarms = blocking_iterator(AsyncStream.follow_alarms)
    alarms = blocking(AsyncStream.alarms)
    segments = blocking(AsyncStream.segments)
    connectivity = blocking(AsyncStream.connectivity)
    reconstruct = blocking(AsyncStream.reconstruct)
    difference = blocking(AsyncStream.difference)
    retry = blocking(AsyncStream.retry)

    @property
    def id(self) -> str:
        return self._inner.id

    @property
    def spec(self) -> StreamSpec:
        return self._inner.spec

    @property
    def next_sample(self) -> int:
        """The first sample that the service has not acknowledged."""
        return self._inner.next_sample

    def send_all(self, chunks: Iterable[Chunk]) -> None:
        """Send a whole recording, resuming after the chunks that the stream already holds.

        The next chunk is read, or simulated, while the last one is on its way.
        """
        in_flight = None
        for chunk in unsent(chunks, self.next_sample):
            if in_flight is not None:
                self._loop.wait(in_flight)
            in_flight = self._loop.start(self._inner.send_chunk(chunk.copy()))
        if in_flight is not None:
            self._loop.wait(in_flight)

    def sender(self, max_queued_bytes: int = 2**29) -> Sender:
        """A sender that works in the background, for a loop that must never wait."""
        return Sender(self.send_chunk, self.spec, self.next_sample, max_queued_bytes)


class Client(Facade[AsyncClient]):
    """A connection to a synshift service. The arguments are those of `AsyncClient`."""

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        token: str | None = None,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        retry_for_s: float = DEFAULT_RETRY_FOR_S,
    ) -> None:
        inner = AsyncClient(url, token=token, timeout_s=timeout_s, retry_for_s=retry_for_s)
        super().__init__(inner, LoopThread())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Close the connection. Streams stay open on the service."""
        if not self._loop.stopped:
            self._loop.stop(self._inner.aclose())

    def create_stream(self, stream_id: str, **settings: Any) -> Stream:
        """Create a stream, or take up one with the same settings: `AsyncClient.create_stream`."""
        return Stream(self._loop.run(self._inner.create_stream(stream_id, **settings)), self._loop)

    def stream(self, stream_id: str) -> Stream:
        """An existing stream. Sending goes on from its `next_sample`."""
        return Stream(self._loop.run(self._inner.stream(stream_id)), self._loop)

    streams = blocking(AsyncClient.streams)
