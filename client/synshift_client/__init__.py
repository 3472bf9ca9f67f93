"""The Python client of a synshift service, blocking or on asyncio."""

from synshift_client.blocking import Client, Stream
from synshift_client.client import AsyncClient
from synshift_client.errors import ClientError, QueueFullError, RefusedError, UnreachableError
from synshift_client.replies import SegmentInfo, StreamEvent, StreamInfo
from synshift_client.sender import Sender
from synshift_client.stream import AsyncStream

__all__ = [
    "AsyncClient",
    "AsyncStream",
    "Client",
    "ClientError",
    "QueueFullError",
    "RefusedError",
    "SegmentInfo",
    "Sender",
    "Stream",
    "StreamEvent",
    "StreamInfo",
    "UnreachableError",
]
