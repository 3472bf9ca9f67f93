"""Time against the bare Gram products of the same samples, and memory."""

import time
import tracemalloc
from collections.abc import Iterator
from itertools import product

import numpy as np

from benchmarks.detection import runs
from benchmarks.report import table
from synshift import Chunk, Monitor, StreamSpec
from synshift.arrays import Array
from synshift_simulator import Scenario, Simulation

_GRAM_BLOCK_S = 0.02
# The first seconds also choose the time scale and learn the null; a long run is what counts.
_WARM_UP_S = 30
_SOURCES_PER_CHANNEL = 4
_INPUTS = 40


def report_time(duration_s: int) -> None:
    table(
        "Cost for each second of data, on one thread",
        ["Recording", "Monitor (ms)", "Gram (ms)", "Ratio", "Checkpoint (MB)"],
        _times(duration_s),
    )


def _times(duration_s: int) -> Iterator[list[object]]:
    for channels, rate_hz, dtype in (
        (200, 10_000, np.float32),
        (200, 10_000, np.float64),
        (200, 30_000, np.float32),
        (2000, 10_000, np.float32),
    ):
        chunks = _shared_input(channels, rate_hz, dtype)
        label = f"Synthetic, {channels} channels, {rate_hz // 1000} kHz, {np.dtype(dtype).name}"
        yield [label, *_time(_start(channels, rate_hz), chunks, duration_s * 200 // channels)]
    for model, spikes in product(("lif", "cortex"), (False, True)):
        scenario = Scenario(model=model, recorded=200, duration_s=_WARM_UP_S + duration_s)
        simulation = Simulation(scenario, "cpu")
        chunks = (c if spikes else Chunk(c.start_sample, c.voltage) for c in simulation.chunks(1.0))
        label = f"`{model}`, 200 channels, 10 kHz, {'with spikes' if spikes else 'voltage alone'}"
        yield [label, *_time(runs.Run(Monitor(simulation.spec)), chunks, duration_s)]


def _time(run: runs.Run, chunks: Iterator[Chunk], duration_s: int) -> list[float]:
    run.feed(next(chunks) for _ in range(_WARM_UP_S))
    run.cpu_s = gram_s = 0.0
    # Taking turns puts both under the same load, whatever else the machine is doing.
    for _ in range(duration_s):
        chunk = next(chunks)
        run.feed([chunk])
        gram_s += _gram_s(chunk.voltage, round(_GRAM_BLOCK_S * run.monitor.spec.sample_rate_hz))
    costs_ms = 1e3 * run.cpu_s / duration_s, 1e3 * gram_s / duration_s
    return [*costs_ms, run.cpu_s / gram_s, len(run.monitor.save()) / 1e6]


def _start(channels: int, rate_hz: int) -> runs.Run:
    return runs.Run(Monitor(StreamSpec(sample_rate_hz=rate_hz, channels=channels)))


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
    run = _start(channels, 1000).feed([first])
    run.feed(next(chunks) for _ in range(_WARM_UP_S - 1))
    early = tracemalloc.get_traced_memory()[0]
    run.feed(next(chunks) for _ in range(duration_s - _WARM_UP_S))
    run.expected_delays_s.clear()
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
