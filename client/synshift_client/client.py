"""The asyncio client of a service. `blocking` wraps it, so the logic stands only here."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import ValidationError

from synshift.detection import DetectorSettings
from synshift.errors import InputError
from synshift.spec import StreamSpec
from synshift_client.connection import Connection
from synshift_client.replies import StreamInfo
from synshift_client.route import Trust
from synshift_client.stream import AsyncStream, given_settings, stream_path

if TYPE_CHECKING:
    from synshift.connectivity import ConnectivitySettings

DEFAULT_URL = "http://127.0.0.1:8000"
DEFAULT_TIMEOUT_S = 60.0
DEFAULT_RETRY_FOR_S = 600.0


class AsyncClient:
    """A connection to a synshift service, on asyncio. Use it in `async with`.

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
        >>> import asyncio
        >>> async def begin():
        ...     async with AsyncClient(url) as client:
        ...         stream = await client.create_stream("slice", sample_rate_hz=20_000, channels=4)
        ...         return stream.next_sample
        >>> asyncio.run(begin())
        0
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
        token = os.environ.get("SYNSHIFT_TOKEN") if token is None else token
        self._connection = Connection(url, token, timeout_s, retry_for_s, proxy, verify)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def aclose(self) -> None:
        """Close the connection. Streams stay open on the service."""
        await self._connection.aclose()

    async def create_stream(
        self,
        stream_id: str,
        *,
        voltage_retention: Literal["all", "none"] | float = "all",
        detector: DetectorSettings | Mapping[str, Any] | None = None,
        connectivity: "ConnectivitySettings | Mapping[str, Any] | None" = None,
        lockstep: bool = False,
        **spec: Any,
    ) -> AsyncStream:
        """Create a stream, or take up the one that exists with the same settings.

        Args:
            stream_id: A name of letters, digits, ".", "_" and "-".
            voltage_retention: How much voltage to keep: "all", "none", or that many last seconds.
            detector: The settings of detection that are to differ from the defaults.
            connectivity: The same, for reconstruction.
            lockstep: Have sending wait while a segment is reconstructed, so that every replay gives
                the same event numbers.
            **spec: The fields of `StreamSpec`: `sample_rate_hz` and `channels` at least.

        Returns:
            The stream. Sending goes on from its `next_sample`.
        """
        try:
            body = StreamSpec(**spec).model_dump(mode="json")
        except ValidationError as error:
            raise InputError.from_validation(error) from error
        body["voltage_retention"] = voltage_retention
        if lockstep:
            body["lockstep"] = lockstep
        for name, settings in (("detector", detector), ("connectivity", connectivity)):
            if settings is not None:
                body[name] = given_settings(settings)
        reply = await self._connection.json("PUT", stream_path(stream_id), json=body)
        return AsyncStream(self._connection, reply)

    async def stream(self, stream_id: str) -> AsyncStream:
        """Take up an existing stream.

        Args:
            stream_id: Its name.

        Returns:
            The stream. Sending goes on from its `next_sample`.
        """
        reply = await self._connection.json("GET", stream_path(stream_id))
        return AsyncStream(self._connection, reply)

    async def streams(self) -> list[StreamInfo]:
        """List the service's streams.

        Returns:
            The state of each, open or closed.
        """
        return [StreamInfo.model_validate(item) async for item in self._connection.items("")]
