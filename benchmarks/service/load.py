"""Many streams and subscribers, and what one stream costs."""

import asyncio
import json
import time
from contextlib import AsyncExitStack

import numpy as np

from benchmarks.report import table
from benchmarks.service.tools import (
    StreamConnection,
    bodies,
    body,
    connected,
    disk_mb,
    lif,
    service,
    usage,
)
from synshift.recording import ArrayRecording, Recording, Span
from testbed.server import Server

STREAMS, SUBSCRIBERS = 16, 100
CHUNK_S = 0.1
LOOP_S = 20  # longer streams repeat this much of a recording


async def listen(stream: StreamConnection) -> list[dict]:
    events = []
    async with stream.subscribe() as websocket:
        while not events or events[-1]["type"] != "stream_closed":
            events.append(json.loads(await websocket.recv()))
    return events


async def play(stream: StreamConnection, chunks: list[bytes], wait_s: float) -> np.ndarray:
    await asyncio.sleep(wait_s)
    due, _, acknowledged = (await stream.send_paced(chunks, CHUNK_S)).T
    return acknowledged - due


async def many_streams(server: Server, recording: Recording, retention: str) -> list:
    chunks = bodies(recording, CHUNK_S)
    async with AsyncExitStack() as stack:
        connections = [
            await stack.enter_async_context(
                connected(server.url, f"rig{n}", recording.spec, voltage_retention=retention)
            )
            for n in range(STREAMS)
        ]
        listeners = asyncio.gather(*(listen(connections[n % STREAMS]) for n in range(SUBSCRIBERS)))
        before = usage(server)
        plays = (play(s, chunks, n * CHUNK_S / STREAMS) for n, s in enumerate(connections))
        lags_ms = 1e3 * np.array(await asyncio.gather(*plays))
        after, ended = usage(server), time.perf_counter()
        await asyncio.gather(*(stream.finish() for stream in connections))
        results_s, memory_mb = time.perf_counter() - ended, usage(server)[:, 1].sum()
        logs = [(await stream.ask("GET", "/events"))["items"] for stream in connections]
        complete = sum(heard == logs[n % STREAMS] for n, heard in enumerate(await listeners))
        for stream in connections:
            await stream.ask("DELETE")
    alarms = sum(event["type"] == "alarm" for log in logs for event in log)
    cores = (after - before)[:, 0] / (len(chunks) * CHUNK_S)
    lags = np.percentile(lags_ms, [50, 99, 100]).tolist()
    return [retention, *lags, alarms, complete, *cores.tolist(), results_s, memory_mb]


async def send_looped(stream: StreamConnection, recording: Recording, seconds: range) -> None:
    """Send these seconds of a stream that repeats the start of the recording."""
    rate = round(recording.spec.sample_rate_hz)
    for second in seconds:
        start = second % LOOP_S * rate
        for piece in Span(start, start + rate).split(round(rate * CHUNK_S)):
            await stream.send(body(recording, *piece, shift=second * rate - start))


async def one_stream(server: Server, recording: Recording, retention: str, duration_s: int) -> list:
    async with connected(server.url, "cost", recording.spec, voltage_retention=retention) as stream:
        before = usage(server)
        await send_looped(stream, recording, range(duration_s))
        await stream.finish()
        cores = (usage(server) - before)[:, 0] / duration_s
        await asyncio.sleep(2)  # for the journal to be emptied
        stored = disk_mb(next(server.data.glob("streams/cost-*")) / "segments")
        await stream.ask("DELETE")
    spec = recording.spec
    kind = f"{spec.sample_rate_hz / 1000:g} kHz" if spec.channels else "spikes alone"
    return [kind, retention, *cores.tolist(), stored / duration_s * 3600 / 1024]


async def streams(quick: bool) -> None:
    recording = lif(2000, 2 * LOOP_S, LOOP_S)
    with service() as server:
        await one_stream(server, recording, "none", 15)  # loads the kernels
        table(
            f"{STREAMS} streams of 200 channels at 2 kHz in real time, {SUBSCRIBERS} subscribers",
            [
                *("Voltage kept", "Lag p50 (ms)", "p99", "Worst", "Alarms"),
                *("Subscribers with every event", "Service (cores)", "Worker (cores)"),
                *("Last result (s after the end)", "MB"),
            ],
            [await many_streams(server, recording, kept) for kept in ("none", "all")[: 2 - quick]],
        )


async def cost(quick: bool) -> None:
    duration_s, rows = 20 if quick else 40, []
    with service() as server:
        await one_stream(server, lif(2000, LOOP_S), "none", 15)  # loads the kernels
        for rate_hz in (2_000, 10_000, 50_000):
            recording = lif(rate_hz, LOOP_S)
            rows += [await one_stream(server, recording, k, duration_s) for k in ("all", "none")]
        spec = recording.spec.model_copy(update={"channels": 0, "channel_names": None})
        alone = ArrayRecording(spec, None, *recording.spikes(0, LOOP_S), recording.stretches)
        rows.append(await one_stream(server, alone, "none", duration_s))
    table(
        f"The cost of one stream of 200 units, in chunks of 100 ms and segments of {duration_s} s",
        ["200 channels at", "Voltage kept", "Service (cores)", "Worker (cores)", "GB an hour"],
        rows,
    )
