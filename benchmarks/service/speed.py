"""Throughput and alarm latency at 200 channels and 50 kHz, beside a bare route that only syncs."""

import asyncio
import json
import math
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import numpy as np

from benchmarks.report import table
from benchmarks.service.tools import (
    StreamConnection,
    bare_route,
    bodies,
    body,
    connected,
    lif,
    service,
)
from synshift.recording import Recording, Span

RATE_HZ = 50_000
DURATION_S, REWIRED_S = 20.0, 12.0
CHUNK_S, CHUNK = 0.01, 500
PACED = Span(round((REWIRED_S - 0.1) * RATE_HZ), round((REWIRED_S + 0.4) * RATE_HZ))


async def real_times(url: str, recording: Recording, chunks: list[bytes]) -> float:
    """It includes a rewiring, and the jobs that run beside ingest because of it."""
    async with connected(url, "throughput", recording.spec) as stream:
        began = time.perf_counter()
        for chunk in chunks:
            await stream.send(chunk)
        speed = DURATION_S / (time.perf_counter() - began)
        await stream.ask("DELETE")
    return speed


async def speeds(urls: list[str], recording: Recording, chunk_s: float, rounds: int) -> list:
    chunks = bodies(recording, chunk_s)
    found = [[await real_times(url, recording, chunks) for url in urls] for _ in range(rounds)]
    ours, bare = np.median(found, axis=0).tolist()
    return [f"{chunk_s * 1000:g} ms", ours, bare, f"{ours / bare:.0%}"]


async def first_alarm(stream: StreamConnection, listening: asyncio.Event) -> tuple[float, float]:
    """When the alarm arrived, and its `detected_s`."""
    async with stream.subscribe() as websocket:
        listening.set()
        while True:
            text = await websocket.recv()
            arrived, event = time.perf_counter(), json.loads(text)
            if event["type"] == "alarm":
                return arrived, event["detected_s"]


async def trial(
    urls: list[str], recording: Recording, lead_in: list[bytes], paced: list[bytes]
) -> tuple[float, float]:
    """The seconds from sending the deciding chunk to its alarm, and to the bare route's answer."""
    async with (
        connected(urls[0], "latency", recording.spec) as ours,
        connected(urls[1], "bare", recording.spec) as bare,
    ):
        alarm = asyncio.create_task(first_alarm(ours, listening := asyncio.Event()))
        await listening.wait()
        for chunk in lead_in:
            await ours.send(chunk)
        sent = (await ours.send_paced(paced, CHUNK_S))[:, 1]
        arrived, detected_s = await asyncio.wait_for(alarm, 10)
        deciding = math.ceil((round(detected_s * RATE_HZ) - PACED.start) / CHUNK) - 1
        _, bare_sent, bare_answered = (await bare.send_paced(paced[: deciding + 1], CHUNK_S))[-1]
        await ours.ask("DELETE")
        await bare.ask("DELETE")
    return arrived - sent[deciding], bare_answered - bare_sent


async def delays(urls: list[str], recording: Recording, label: str, trials: int) -> list:
    """Trials start 3 to 6 s early, so the alarm meets every phase of the service's upkeep."""
    random = np.random.default_rng(0)
    paced = [body(recording, *piece) for piece in PACED.split(CHUNK)]
    pieces = list(Span(0, PACED.start).split(10 * CHUNK))
    lead_in = [body(recording, *piece) for piece in pieces]
    seconds = []
    for first in len(lead_in) - random.integers(30, 61, trials):
        seconds.append(await trial(urls, recording, lead_in[first:], paced))
    (ours_50, bare_50), (ours_99, bare_99) = (1e3 * np.percentile(seconds, [50, 99], 0)).tolist()
    return [label, trials, ours_50, ours_99, bare_50, bare_99, ours_99 / bare_99]


async def keep_reconstructing(stream: StreamConnection) -> None:
    """One is always running, and the next is waiting."""
    await stream.ask("POST", "/reconstructions")
    while True:
        queued = await stream.ask("POST", "/reconstructions")
        await stream.ask("GET", f"/reconstructions/{queued['index'] - 1}?wait_s=300")


@asynccontextmanager
async def contestants() -> AsyncIterator[tuple[list[str], Recording]]:
    """The addresses of the service, with its kernels loaded, and of the bare route."""
    recording = lif(RATE_HZ, DURATION_S, REWIRED_S)
    with service() as server, bare_route() as bare:
        async with connected(server.url, "background", recording.spec) as background:
            for chunk in bodies(recording, 0.1):
                await background.send(chunk)
            await background.settle()
        yield [server.url, bare], recording


async def throughput(quick: bool) -> None:
    async with contestants() as (urls, recording):
        table(
            "Throughput, in times real time (200 channels, 50 kHz, float32, voltage retained)",
            ["Chunk", "synshift", "Bare route", "Ratio"],
            [await speeds(urls, recording, s, 1 if quick else 5) for s in (0.01, 0.1, 1)],
        )


async def latency(quick: bool) -> None:
    trials = 10 if quick else 60
    async with contestants() as (urls, recording):
        rows = [await delays(urls, recording, "Idle", trials)]
        async with connected(urls[0], "background", recording.spec) as background:
            busy = asyncio.create_task(keep_reconstructing(background))
            rows.append(await delays(urls, recording, "Reconstructing", trials))
            busy.cancel()
            with suppress(asyncio.CancelledError):
                await busy
    table(
        "From sending the deciding 10 ms chunk to the alarm on the websocket, in ms",
        ["Worker", "Alarms", "p50", "p99", "Bare p50", "Bare p99", "Ratio of p99"],
        rows,
    )
