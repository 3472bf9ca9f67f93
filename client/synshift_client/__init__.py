"""The Python client of a synshift service, blocking or on asyncio.

In the examples, `url` is the address that `synshift serve` prints, and `client` is `Client(url)`.
"""

from synshift_client.blocking import Client, Stream
from synshift_client.client import AsyncClient
from synshift_client.errors import ClientError, QueueFullError, RefusedError, UnreachableError
from synshift_client.replies import MarkInfo, SegmentInfo, StreamEvent, StreamInfo
from synshift_client.sender import Sender
from synshift_client.stream import AsyncStream

__all__ = [
    "AsyncClient",
    "AsyncStream",
    "Client",
    "ClientError",
    "MarkInfo",
    "QueueFullError",
    "RefusedError",
    "SegmentInfo",
    "Sender",
    "Stream",
    "StreamEvent",
    "StreamInfo",
    "UnreachableError",
]
