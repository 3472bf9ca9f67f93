"""Time against the bare Gram products of the same samples, and memory."""

import time
import tracemalloc
from collections.abc import Iterator

import numpy as np

from benchmarks.detection import runs
from benchmarks.report import table
from synshift.arrays import Array
from synshift.chunk import Chunk

_GRAM_BLOCK_S = 0.02
# The first seconds also choose the time scale and learn the null; a long run is what counts.
_WARM_UP_S = 30
_SOURCES_PER_CHANNEL = 4
_INPUTS = 40


def report_time(duration_s: int) -> None:
    cases = [
        (200, 10_000, np.float32),
        (200, 10_000, np.float64),
        (200, 30_000, np.float32),
        (2000, 10_000, np.float32),
    ]
    table(
        "Cost for each second of data, on one thread",
        ["Channels", "Rate (Hz)", "Type", "Monitor (ms)", "Gram (ms)", "Ratio", "Checkpoint (MB)"],
        (_time(*case, duration_s * 200 // case[0]) for case in cases),
    )


def _time(channels: int, rate_hz: int, dtype: type, duration_s: int) -> list[object]:
    chunks, run = _shared_input(channels, rate_hz, dtype), runs.Run.start(channels, rate_hz)
    run.feed(next(chunks) for _ in range(_WARM_UP_S))
    run.cpu_s = gram_s = 0.0
    # Taking turns puts both under the same load, whatever else the machine is doing.
    for _ in range(duration_s):
        chunk = next(chunks)
        run.feed([chunk])
        gram_s += _gram_s(chunk.voltage, round(_GRAM_BLOCK_S * rate_hz))
    costs_ms = 1e3 * run.cpu_s / duration_s, 1e3 * gram_s / duration_s
    size_mb = len(run.monitor.save()) / 1e6
    return [channels, rate_hz, np.dtype(dtype).name, *costs_ms, run.cpu_s / gram_s, size_mb]


def _gram_s(voltage: Array, block: int) -> float:
    began = time.process_time()
    for start in range(0, len(voltage), block):
        rows = voltage[start : start + block]
        np.matmul(rows.T, rows)
    return time.process_time() - began


def report_memory(duration_s: int) -> None:
    cases = [(200, duration_s), (2000, 2 * _WARM_UP_S)]
    table(
        "Memory that the monitor holds, at 1 kHz",
        ["Channels", f"After {_WARM_UP_S} s (MB)", "Run for (s)", "Then (MB)", "Peak (MB)"],
        (_memory(*case) for case in cases),
    )


def _memory(channels: int, duration_s: int) -> list[object]:
    chunks = _shared_input(channels, 1000, np.float32)
    first = next(chunks)
    tracemalloc.start()
    run = runs.Run.start(channels, 1000).feed([first])
    run.feed(next(chunks) for _ in range(_WARM_UP_S - 1))
    early = tracemalloc.get_traced_memory()[0]
    run.feed(next(chunks) for _ in range(duration_s - _WARM_UP_S))
    late, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return [channels, early / 1e6, duration_s, late / 1e6, peak / 1e6]


def _shared_input(channels: int, rate_hz: int, dtype: type) -> Iterator[Chunk]:
    """Endless seconds of noise with a shared-input pattern, far cheaper than a simulation."""
    rng = np.random.default_rng(0)
    sources = _SOURCES_PER_CHANNEL * channels
    weights = (rng.random((sources, channels)) < _INPUTS / sources).astype(np.float32)
    # Random draws from a pool of samples have the pool's covariance, and never repeat in order.
    pool = (rng.standard_normal((20_000, sources), np.float32) @ weights).astype(dtype)
    for start in range(0, 2**40, rate_hz):
        yield Chunk(start, pool[rng.integers(len(pool), size=rate_hz)])
