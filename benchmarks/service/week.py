"""A week of 100 sorted units with no change, sent as fast as the service takes it.

At the end of each day the service is killed and started again. The run stops if a spike is lost,
or if the open segment has no current result.
"""

import asyncio
import sys
import time
from collections.abc import Iterator

import numpy as np
import zarr

from benchmarks.report import table
from benchmarks.service.tools import (
    MB,
    StreamConnection,
    connected,
    disk_mb,
    restart_s,
    service,
    usage,
)
from synshift.chunk import Chunk
from synshift.formats.wire import encode_chunk
from synshift.spec import StreamSpec
from testbed.server import Server

UNITS, RATE_HZ, CHUNK_S, DAY_S = 100, 30_000, 60, 86_400
MEAN_RATE_HZ, TRANSMISSION, DELAY_S = 2.0, 0.05, 0.002
SPEC = StreamSpec(sample_rate_hz=RATE_HZ, channels=0, unit_ids=tuple(range(UNITS)))


class PoissonUnits:
    """Units of log-normal rates, each of which passes some of its spikes on to one other."""

    def __init__(self) -> None:
        self._random = np.random.default_rng(0)
        rates = self._random.lognormal(0, 0.7, UNITS)
        self._rates_hz = MEAN_RATE_HZ * rates / rates.mean()
        self.targets = (np.arange(UNITS) + self._random.integers(1, UNITS, UNITS)) % UNITS
        self.sent = 0

    def bodies(self, seconds: range) -> Iterator[bytes]:
        random, length = self._random, CHUNK_S * RATE_HZ
        for second in seconds:
            units = np.repeat(np.arange(UNITS), random.poisson(self._rates_hz * CHUNK_S))
            samples = random.integers(0, length, len(units))
            passed = random.random(len(units)) < TRANSMISSION
            delays = np.round(random.normal(DELAY_S, 2e-4, passed.sum()) * RATE_HZ).astype(int)
            samples = np.append(samples, (samples[passed] + delays) % length)
            keys = np.unique(samples * UNITS + np.append(units, self.targets[units[passed]]))
            self.sent += len(keys)
            times_s = (second * RATE_HZ + keys // UNITS) / RATE_HZ
            yield encode_chunk(Chunk(second * RATE_HZ, None, times_s, keys % UNITS, length))


async def caught_up(stream: StreamConnection) -> dict:
    """The stream's state, once all that may be sealed is, and the current result is recent."""
    async with asyncio.timeout(600):
        while True:
            state = await stream.ask("GET")
            assert state["problem"] is None, state["problem"]
            segment, end_s = state["open_segment"], state["next_sample"] / RATE_HZ
            sealed_s, current_s = (
                segment[name] or segment["start_s"]
                for name in ("sealed_until_s", "current_until_s")
            )
            if sealed_s > segment["earliest_mark_s"] - 1 and current_s > end_s - 600:
                return state
            await asyncio.sleep(0.1)


async def one_day(server: Server, source: PoissonUnits, seconds: range, method: str) -> list:
    peak_mb, before = np.zeros(2), usage(server)[:, 0].sum()
    async with connected(server.url, "week", SPEC, detector={"method": method}) as stream:
        for number, body in enumerate(source.bodies(seconds)):
            await stream.send(body)
            if number % 30 == 0:
                peak_mb = np.maximum(peak_mb, usage(server)[:, 1])
        await caught_up(stream)
        alarms = len((await stream.ask("GET", "/alarms"))["items"])
    used = usage(server)
    speed = (seconds.stop - seconds.start) / float(used[:, 0].sum() - before)
    (folder,) = server.data.glob("streams/*")
    segments_mb = disk_mb(folder / "segments")
    memory_mb = np.maximum(peak_mb, used[:, 1]).tolist()
    sizes = [*memory_mb, segments_mb, disk_mb(folder) - segments_mb]
    return [speed, *sizes, restart_s(server), alarms]


async def ending(server: Server, source: PoissonUnits) -> list:
    async with connected(server.url, "week", SPEC) as stream:
        before = usage(server)[:, 0].sum()
        await stream.finish()
        result_s, segments = (
            float(usage(server)[:, 0].sum() - before),
            await stream.ask("GET", "/segments"),
        )
        last = f"/segments/{len(segments['items']) - 1}/connectivity?format=json"
        links = (await stream.ask("GET", last))["links"]
    groups = [zarr.open_group(server.data / job["zarr"], mode="r") for job in segments["items"]]
    assert sum(group["spike_times_s"].shape[0] for group in groups) == source.sent
    true = sum(int(source.targets[link["pre"]] == link["post"]) for link in links)
    size = sum(disk_mb(server.data / job["zarr"]) for job in segments["items"]) * MB / source.sent
    return [source.sent, size, result_s, f"{true} of {UNITS}", len(links) - true]


async def week(quick: bool, days: int, *, with_detector: bool) -> None:
    """The paper's method needs voltage, so choosing it leaves the service's own costs alone."""
    method = "subspace" if with_detector else "paper"
    day_s, source, rows = DAY_S // 4 if quick else DAY_S, PoissonUnits(), []
    began = time.perf_counter()
    with service() as server:
        for day in range(2 if quick else days):
            seconds = range(day * day_s, (day + 1) * day_s, CHUNK_S)
            rows.append([seconds.stop / DAY_S, *await one_day(server, source, seconds, method)])
            print(*rows[-1], file=sys.stderr)
        table(
            f"{UNITS} units at {MEAN_RATE_HZ:g} Hz, in chunks of {CHUNK_S} s; method {method}",
            [
                *("Day", "Times real time on one core", "Service (MB)", "Worker (MB)"),
                *("Segments on disk (MB)", "All else on disk (MB)", "Restart (CPU s)", "Alarms"),
            ],
            rows,
        )
        table(
            "After closing the stream",
            ["Spikes stored", "Bytes a spike", "Closing (CPU s)", "Links found", "False links"],
            [await ending(server, source)],
        )
    print(
        f"\nIt took {(time.perf_counter() - began) / 60:.0f} minutes, the sender's work included."
    )
