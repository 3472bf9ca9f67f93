"""One stream of a service, on asyncio."""

import asyncio
from collections.abc import AsyncGenerator, Mapping
from contextlib import aclosing
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import httpx
from numpy.typing import ArrayLike

from synshift.chunk import Chunk
from synshift.errors import InputError
from synshift.events import Alarm
from synshift.formats.wire import NPZ_MEDIA_TYPE, encode_chunk
from synshift.spec import StreamSpec
from synshift_client.connection import Connection
from synshift_client.errors import RefusedError
from synshift_client.pieces import pieces
from synshift_client.replies import SegmentInfo, StreamEvent, StreamInfo, known_fields

# Connectivity is imported where it is used: it brings numba, which sending does not need.
if TYPE_CHECKING:
    from synshift.connectivity import Connectivity, ConnectivitySettings, LinkChange

_LONG_POLL_S = 20.0


def stream_path(stream_id: str) -> str:
    """The id as one step of a path, whatever it holds. The service judges whether it is valid."""
    if not stream_id.strip("."):
        raise InputError("stream_id", f"is {stream_id!r}; give a name such as 'rig-1'")
    return "/" + quote(stream_id, safe="")


class AsyncStream:
    """A stream: send its data, follow its events, fetch its results."""

    def __init__(self, connection: Connection, reply: Mapping[str, Any]) -> None:
        self.id: str = reply["id"]
        self.spec = known_fields(StreamSpec, reply)
        self.next_sample: int = reply["next_sample"]
        """The first sample that the service has not acknowledged."""
        self._connection = connection
        self._path = stream_path(self.id)
        self._sending = asyncio.Lock()

    async def send(
        self,
        voltage: ArrayLike | None = None,
        spike_times_s: ArrayLike | None = None,
        spike_units: ArrayLike | None = None,
        *,
        start_sample: int | None = None,
        sample_count: int | None = None,
    ) -> None:
        """Send voltage [samples, channels] and its spikes. On return they are on disk.

        They follow what was sent before, unless a later `start_sample` leaves a gap.
        """
        async with self._sending:
            start = self.next_sample if start_sample is None else start_sample
            await self._post(Chunk(start, voltage, spike_times_s, spike_units, sample_count))

    async def send_chunk(self, chunk: Chunk) -> None:
        """Send a chunk. On return it is on the service's disk."""
        async with self._sending:
            await self._post(chunk)

    async def close(self) -> StreamInfo:
        """End the stream and close its last segment."""
        async with self._sending:
            reply = await self._connection.json("POST", f"{self._path}/close")
        return StreamInfo.model_validate(reply)

    async def delete(self) -> None:
        """Remove the stream and all its data from the service."""
        await self._connection.request("DELETE", self._path)

    async def info(self) -> StreamInfo:
        """The stream's present state."""
        return StreamInfo.model_validate(await self._connection.json("GET", self._path))

    async def events(self, after: int = 0) -> AsyncGenerator[StreamEvent, None]:
        """The events after number `after`, then each new one, until the stream is finished."""
        if after and await self._finished_by(after):
            return
        async with aclosing(self._connection.subscribe(f"{self._path}/events", after)) as events:
            async for event in events:
                yield event
                if event.type == "stream_closed":
                    return

    async def follow_alarms(self) -> AsyncGenerator[Alarm, None]:
        """Past alarms, then each new one as it is raised, with its first estimates."""
        async with aclosing(self.events()) as events:
            async for event in events:
                if event.type == "alarm":
                    yield known_fields(Alarm, event.model_dump())

    async def alarms(self) -> list[Alarm]:
        """The alarms so far, with their refined estimates."""
        items = self._connection.items(f"{self._path}/alarms")
        return [known_fields(Alarm, item) async for item in items]

    async def segments(self) -> list[SegmentInfo]:
        """The segments closed so far."""
        items = self._connection.items(f"{self._path}/segments")
        return [SegmentInfo.model_validate(item) async for item in items]

    async def connectivity(self, segment: int) -> "Connectivity":
        """A closed segment's connectivity. Waits while it is being reconstructed."""
        return await self._result(f"{self._path}/segments/{segment:d}")

    async def reconstruct(
        self,
        start_s: float | None = None,
        end_s: float | None = None,
        settings: "ConnectivitySettings | None" = None,
    ) -> "Connectivity":
        """Reconstruct a time range or, with none given, the open segment so far."""
        body = {
            "start_s": None if start_s is None else float(start_s),
            "end_s": None if end_s is None else float(end_s),
            "connectivity": settings and settings.model_dump(mode="json"),
        }
        job = await self._connection.json("POST", f"{self._path}/reconstructions", json=body)
        return await self._result(f"{self._path}/reconstructions/{job['index']}")

    async def difference(self, before: int, after: int) -> "list[LinkChange]":
        """The links gained, lost, strengthened and weakened from one segment to another."""
        from synshift.connectivity import LinkChange

        reply = await self._when_ready(f"{self._path}/difference", before=before, after=after)
        return [known_fields(LinkChange, item) for item in reply.json()["items"]]

    async def retry(self, segment: int) -> None:
        """Run a segment's failed reconstruction again."""
        await self._connection.request("POST", f"{self._path}/segments/{segment:d}/retry")

    async def _post(self, chunk: Chunk) -> None:
        self.spec.check(chunk)
        for piece in pieces(chunk, self.spec):
            await self._connection.request(
                "POST",
                f"{self._path}/chunks",
                content=encode_chunk(piece),
                headers={"Content-Type": NPZ_MEDIA_TYPE},
            )
        # Only now, so that a send that failed half-way lands on the same samples when repeated.
        self.next_sample = max(self.next_sample, chunk.end_sample)

    async def _finished_by(self, seq: int) -> bool:
        """Whether `stream_closed` is already past, so that no end would ever arrive."""
        info = await self.info()
        if not info.closed:
            return False
        items = self._connection.items(f"{self._path}/events")
        return any([e["type"] == "stream_closed" and e["seq"] <= seq async for e in items])

    async def _result(self, job_path: str) -> "Connectivity":
        from synshift.formats.export.connectivity import load_connectivity

        reply = await self._when_ready(f"{job_path}/connectivity")
        return load_connectivity(reply.content)

    async def _when_ready(self, path: str, **query: int) -> httpx.Response:
        """A reconstruction may rightly take longer than any outage, so this wait has no end."""
        wait_s = min(_LONG_POLL_S, self._connection.timeout_s / 2)
        while True:
            try:
                return await self._connection.request(
                    "GET", path, params=query | {"wait_s": wait_s}
                )
            except RefusedError as refusal:
                if refusal.code != "pending":
                    raise
                await asyncio.sleep(refusal.retry_after_s or 1)
