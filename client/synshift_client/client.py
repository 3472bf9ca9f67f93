"""The asyncio client of a service. `blocking` wraps it, so the logic stands only here."""

import os
from typing import TYPE_CHECKING, Any, Literal, Self

from pydantic import ValidationError

from synshift.detection import DetectorSettings
from synshift.errors import InputError
from synshift.spec import StreamSpec
from synshift_client.connection import Connection
from synshift_client.replies import StreamInfo
from synshift_client.stream import AsyncStream, stream_path

if TYPE_CHECKING:
    from synshift.connectivity import ConnectivitySettings

DEFAULT_URL = "http://127.0.0.1:8000"
DEFAULT_TIMEOUT_S = 60.0
DEFAULT_RETRY_FOR_S = 600.0


class AsyncClient:
    """A connection to a synshift service.

    `token` defaults to the environment's SYNSHIFT_TOKEN. A service that is restarting, overloaded
    or out of disk is tried again for `retry_for_s` before an error is raised.
    """

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        token: str | None = None,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        retry_for_s: float = DEFAULT_RETRY_FOR_S,
    ) -> None:
        token = os.environ.get("SYNSHIFT_TOKEN") if token is None else token
        self._connection = Connection(url, token, timeout_s, retry_for_s)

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
        detector: DetectorSettings | None = None,
        connectivity: "ConnectivitySettings | None" = None,
        lockstep: bool = False,
        **spec: Any,
    ) -> AsyncStream:
        """Create a stream, or take up the one that exists with the same settings.

        `spec` holds the fields of `StreamSpec`: `sample_rate_hz` and `channels` at least.
        A number for `voltage_retention` keeps that many of the last seconds. With `lockstep`,
        sending waits while a segment is reconstructed, and every run gives the same event numbers.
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
                body[name] = settings.model_dump(mode="json")
        reply = await self._connection.json("PUT", stream_path(stream_id), json=body)
        return AsyncStream(self._connection, reply)

    async def stream(self, stream_id: str) -> AsyncStream:
        """An existing stream. Sending goes on from its `next_sample`."""
        reply = await self._connection.json("GET", stream_path(stream_id))
        return AsyncStream(self._connection, reply)

    async def streams(self) -> list[StreamInfo]:
        """Every stream of the service."""
        return [StreamInfo.model_validate(item) async for item in self._connection.items("")]
