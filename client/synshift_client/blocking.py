"""The client for code without asyncio: the same methods, each waiting for its result."""

from collections.abc import Iterable
from typing import Any, Self

from synshift.chunk import Chunk
from synshift.spec import StreamSpec
from synshift_client.client import DEFAULT_RETRY_FOR_S, DEFAULT_TIMEOUT_S, DEFAULT_URL, AsyncClient
from synshift_client.loop import Facade, LoopThread, blocking, blocking_iterator
from synshift_client.pieces import unsent
from synshift_client.route import Trust
from synshift_client.sender import Sender
from synshift_client.stream import AsyncStream


class Stream(Facade[AsyncStream]):
    """A stream: send its data, follow its events, fetch its results. Threads may share it.

    Get one from `Client.create_stream` or `Client.stream`.

    Examples:
        >>> stream = client.create_stream("culture", sample_rate_hz=1000, channels=0)
        >>> stream.send(None, [0.25, 0.5, 1.5], ["a", "b", "a"], sample_count=2000)
        >>> stream.mark("MK-801", time_s=1.0).label
        'MK-801'
        >>> stream.close().closed
        True
        >>> [(segment.start_s, segment.end_s) for segment in stream.segments()]
        [(0.0, 1.0), (1.0, 2.0)]
    """

    send = blocking(AsyncStream.send)
    """[`AsyncStream.send`][synshift_client.AsyncStream.send], without `await`."""
    send_chunk = blocking(AsyncStream.send_chunk)
    """[`AsyncStream.send_chunk`][synshift_client.AsyncStream.send_chunk], without `await`."""
    mark = blocking(AsyncStream.mark)
    """[`AsyncStream.mark`][synshift_client.AsyncStream.mark], without `await`."""
    marks = blocking(AsyncStream.marks)
    """[`AsyncStream.marks`][synshift_client.AsyncStream.marks], without `await`."""
    close = blocking(AsyncStream.close)
    """[`AsyncStream.close`][synshift_client.AsyncStream.close], without `await`."""
    delete = blocking(AsyncStream.delete)
    """[`AsyncStream.delete`][synshift_client.AsyncStream.delete], without `await`."""
    info = blocking(AsyncStream.info)
    """[`AsyncStream.info`][synshift_client.AsyncStream.info], without `await`."""
    events = blocking_iterator(AsyncStream.events)
    """[`AsyncStream.events`][synshift_client.AsyncStream.events], as an iterator."""
    follow_alarms = blocking_iterator(AsyncStream.follow_alarms)
    """[`AsyncStream.follow_alarms`][synshift_client.AsyncStream.follow_alarms], as an iterator."""
    alarms = blocking(AsyncStream.alarms)
    """[`AsyncStream.alarms`][synshift_client.AsyncStream.alarms], without `await`."""
    segments = blocking(AsyncStream.segments)
    """[`AsyncStream.segments`][synshift_client.AsyncStream.segments], without `await`."""
    connectivity = blocking(AsyncStream.connectivity)
    """[`AsyncStream.connectivity`][synshift_client.AsyncStream.connectivity], without `await`."""
    reconstruct = blocking(AsyncStream.reconstruct)
    """[`AsyncStream.reconstruct`][synshift_client.AsyncStream.reconstruct], without `await`."""
    difference = blocking(AsyncStream.difference)
    """[`AsyncStream.difference`][synshift_client.AsyncStream.difference], without `await`."""
    retry = blocking(AsyncStream.retry)
    """[`AsyncStream.retry`][synshift_client.AsyncStream.retry], without `await`."""

    @property
    def id(self) -> str:
        """The stream's name."""
        return self._inner.id

    @property
    def spec(self) -> StreamSpec:
        """Its sample rate, channels and units."""
        return self._inner.spec

    @property
    def next_sample(self) -> int:
        """The first sample that the service has not acknowledged."""
        return self._inner.next_sample

    def send_all(self, chunks: Iterable[Chunk]) -> None:
        """Send a whole recording, resuming after the chunks that the stream already holds.

        The next chunk is read, or simulated, while the last one is on its way.

        Args:
            chunks: The recording from its start, as from `Recording.chunks`.
        """
        in_flight = None
        for chunk in unsent(chunks, self.next_sample):
            if in_flight is not None:
                self._loop.wait(in_flight)
            in_flight = self._loop.start(self._inner.send_chunk(chunk.copy()))
        if in_flight is not None:
            self._loop.wait(in_flight)

    def sender(self, max_queued_bytes: int = 2**29) -> Sender:
        """Send in the background, for an acquisition loop that must never wait.

        Args:
            max_queued_bytes: How much data may wait in memory for the service.

        Returns:
            A sender, to be used in `with`.
        """
        return Sender(self.send_chunk, self.spec, self.next_sample, max_queued_bytes)


class Client(Facade[AsyncClient]):
    """A connection to a synshift service. Use it in `with`.

    Args:
        url: The service's address.
        token: Its token; by default, the environment's SYNSHIFT_TOKEN.
        timeout_s: How many seconds one request may stand still.
        retry_for_s: For how many seconds a service that is restarting, overloaded or out of disk is
            tried again before an error is raised.
        proxy: The address of an HTTP or SOCKS5 proxy, or False for none. By default, the one that
            the environment names for the address's scheme.
        verify: The certificates to trust for https, as a PEM file, a folder or an `ssl.SSLContext`;
            False checks nothing. By default, SSL_CERT_FILE's, or else the system's and certifi's.

    Examples:
        >>> with Client(url) as client:
        ...     stream = client.create_stream("pair", sample_rate_hz=10_000, channels=2)
        ...     stream.send([[-65.0, -70.0]] * 100)
        >>> stream.next_sample
        100
    """

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        token: str | None = None,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        retry_for_s: float = DEFAULT_RETRY_FOR_S,
        proxy: str | bool = True,
        verify: Trust = True,
    ) -> None:
        inner = AsyncClient(
            url,
            token=token,
            timeout_s=timeout_s,
            retry_for_s=retry_for_s,
            proxy=proxy,
            verify=verify,
        )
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
        """Create a stream, or take up the one that exists with the same settings.

        Args:
            stream_id: A name of letters, digits, ".", "_" and "-".
            **settings: The fields of `StreamSpec` (`sample_rate_hz` and `channels` at least), and
                the options of `AsyncClient.create_stream`.

        Returns:
            The stream. Sending goes on from its `next_sample`.
        """
        return Stream(self._loop.run(self._inner.create_stream(stream_id, **settings)), self._loop)

    def stream(self, stream_id: str) -> Stream:
        """Take up an existing stream.

        Args:
            stream_id: Its name.

        Returns:
            The stream. Sending goes on from its `next_sample`.
        """
        return Stream(self._loop.run(self._inner.stream(stream_id)), self._loop)

    streams = blocking(AsyncClient.streams)
    """[`AsyncClient.streams`][synshift_client.AsyncClient.streams], without `await`."""
