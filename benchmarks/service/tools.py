"""What the service's benchmarks share: servers, recordings, and a client that costs little."""

import asyncio
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import AsyncIterator, Iterable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import psutil
from websockets.asyncio.client import connect

from benchmarks.detection.runs import record
from synshift.chunk import Chunk
from synshift.formats.wire import NPZ_MEDIA_TYPE, encode_chunk
from synshift.recording import Recording
from synshift.spec import StreamSpec
from synshift_service.settings import Settings
from synshift_simulator import Rewire, Scenario
from testbed.server import Server, running_server

MB = 2**20


@lru_cache(maxsize=1)
def lif(sample_rate_hz: float, duration_s: float, *rewired_s: float) -> Recording:
    """200 of the paper's 4000 neurons."""
    changes = tuple(Rewire(at_s=at_s) for at_s in rewired_s)
    scenario = Scenario(duration_s=duration_s, sample_rate_hz=sample_rate_hz, changes=changes)
    return record(scenario)


def body(recording: Recording, start: int, stop: int, shift: int = 0) -> bytes:
    """Samples of a recording, as the chunk that lies `shift` samples later."""
    rate = recording.spec.sample_rate_hz
    times_s, units = recording.spikes(start / rate, stop / rate)
    voltage = recording.voltage(start, stop) if recording.spec.channels else None
    return encode_chunk(Chunk(start + shift, voltage, times_s + shift / rate, units, stop - start))


def bodies(recording: Recording, chunk_s: float) -> list[bytes]:
    pieces = recording.span.split(recording.spec.samples_before(chunk_s))
    return [body(recording, *piece) for piece in pieces]


@contextmanager
def service(*flags: object) -> Iterator[Server]:
    """With default settings. Its data goes where TMPDIR says: make that a real disk."""
    niceness = str(Settings.model_fields["job_niceness"].default)
    with (
        tempfile.TemporaryDirectory() as folder,
        running_server(folder, *flags, env={"SYNSHIFT_JOB_NICENESS": niceness}) as server,
    ):
        yield server


@contextmanager
def bare_route() -> Iterator[str]:
    script = Path(__file__).with_name("bare.py")
    with tempfile.TemporaryDirectory() as folder, socket.create_server(("127.0.0.1", 0)) as port:
        command = [sys.executable, "-P", str(script), str(port.fileno())]
        with subprocess.Popen(command, cwd=folder, pass_fds=[port.fileno()]) as process:
            try:
                yield f"http://127.0.0.1:{port.getsockname()[1]}"
            finally:
                process.kill()


def usage(server: Server) -> np.ndarray:
    """CPU seconds and resident MB (columns) of the service and of its worker (rows)."""
    parent = psutil.Process(server.process.pid)
    used = np.zeros((2, 2))
    for row, process in enumerate([parent, *parent.children()]):
        used[row] = sum(process.cpu_times()[:2]), process.memory_info().rss / MB
    return used


class StreamConnection:
    """One connection to one stream."""

    def __init__(
        self, url: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self.url, self._reader, self._writer = url, reader, writer

    async def ask(self, method: str, path: str = "", **fields: Any) -> Any:
        return await self._request(method, path, json.dumps(fields).encode(), "application/json")

    async def send(self, chunk: bytes) -> None:
        await self._request("POST", "/chunks", chunk, NPZ_MEDIA_TYPE)

    async def send_paced(self, chunks: Iterable[bytes], chunk_s: float) -> np.ndarray:
        """Send in real time. Return when each chunk was due, sent and acknowledged (columns)."""
        times, due = [], time.perf_counter()
        for chunk in chunks:
            due += chunk_s
            await asyncio.sleep(due - time.perf_counter())
            sent = time.perf_counter()
            await self.send(chunk)
            times.append((due, sent, time.perf_counter()))
        return np.array(times)

    async def finish(self) -> None:
        await self.ask("POST", "/close")
        await self.settle()

    async def settle(self) -> None:
        for segment in (await self.ask("GET", "/segments"))["items"]:
            job = await self.ask("GET", f"/segments/{segment['index']}?wait_s=300")
            if job["status"] != "done":
                raise RuntimeError(job)

    def subscribe(self) -> connect:
        return connect(f"ws{self.url.removeprefix('http')}/events", proxy=None)

    async def _request(self, method: str, path: str, content: bytes, media_type: str) -> Any:
        head = (
            f"{method} {urlsplit(self.url).path}{path} HTTP/1.1\r\nHost: localhost\r\n"
            f"Content-Type: {media_type}\r\nContent-Length: {len(content)}\r\n\r\n"
        )
        self._writer.write(head.encode())
        self._writer.write(content)
        answer = await self._reader.readuntil(b"\r\n\r\n")
        length = answer.partition(b"content-length:")[2].partition(b"\r")[0]
        text = await self._reader.readexactly(int(length or 0))
        if not answer.startswith(b"HTTP/1.1 2"):
            raise RuntimeError(answer + text)
        return json.loads(text or "null")


@asynccontextmanager
async def connected(
    url: str, name: str, spec: StreamSpec, **config: Any
) -> AsyncIterator[StreamConnection]:
    """A connection to a stream, which is created if it is not there."""
    address = urlsplit(url)
    reader, writer = await asyncio.open_connection(address.hostname, address.port)
    try:
        stream = StreamConnection(f"{url}/v1/streams/{name}", reader, writer)
        await stream.ask("PUT", **spec.model_dump(mode="json"), **config)
        yield stream
    finally:
        writer.close()


def disk_mb(folder: Path) -> float:
    """Files may come and go meanwhile."""
    blocks = {}
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                stat = Path(parent, name).stat()
                blocks[stat.st_ino] = stat.st_blocks
    return sum(blocks.values()) * 512 / MB


def restart_s(server: Server) -> float:
    """The CPU time from kill -9 until the service answers again."""
    server.kill()
    server.start()
    return float(usage(server)[0, 0])
