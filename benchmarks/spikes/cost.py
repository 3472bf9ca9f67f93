"""Time against gathering the same spikes' correlograms, and memory over a day."""

import time
import tracemalloc
from collections.abc import Iterator

import numpy as np

from benchmarks.report import table
from synshift import Chunk, ConnectivitySettings, Monitor, StreamSpec
from synshift.connectivity import gather_spikes
from synshift.recording import ArrayRecording

_RATE_HZ, _CHUNK_S, _FIRING_HZ = 30_000, 60, 5.0


def _chunks(units: int, duration_s: int, transmission: float) -> Iterator[Chunk]:
    """Poisson units, of which each even one drives the next."""
    rng = np.random.default_rng(0)
    for start_s in range(0, duration_s, _CHUNK_S):
        times_s = start_s + rng.uniform(0, _CHUNK_S - 0.003, round(units * _FIRING_HZ * _CHUNK_S))
        ids = rng.integers(0, units, len(times_s))
        passed = (ids % 2 == 0) & (rng.random(len(ids)) < transmission)
        times_s = np.append(times_s, times_s[passed] + rng.uniform(1e-3, 3e-3, passed.sum()))
        spikes = times_s, np.append(ids, ids[passed] + 1)
        yield Chunk(start_s * _RATE_HZ, None, *spikes, _CHUNK_S * _RATE_HZ)


def report_time(duration_s: int = 1800) -> None:
    spec, rows = StreamSpec(sample_rate_hz=_RATE_HZ, channels=0), []
    for name, transmission in ("None", 0.0), ("200, of transmission 0.03", 0.03):
        chunks = list(_chunks(400, duration_s, transmission))
        spikes = (
            np.concatenate([vars(c)[k] for c in chunks]) for k in ("spike_times_s", "spike_units")
        )
        recording = ArrayRecording(spec, None, *spikes)

        def detect(chunks=chunks):
            monitor = Monitor(spec)
            for chunk in chunks:
                monitor.update(chunk)

        def gather(recording=recording):
            gather_spikes(recording, recording.span, recording.span, ConnectivitySettings())

        ours, floor = (min(_cpu_s(work) for _ in range(3)) for work in (detect, gather))
        rows.append([name, 1e3 * ours / duration_s, 1e3 * floor / duration_s, ours / floor])
    header = ["Links", "Monitor (CPU ms a second)", "Correlograms alone", "Ratio"]
    table("Time, for 400 units at 5 Hz", header, rows)


def report_memory() -> None:
    rows = []
    for units, hours in (100, (3, 12, 24)), (400, (3,)), (2000, (1,)):
        monitor = Monitor(StreamSpec(sample_rate_hz=_RATE_HZ, channels=0))
        for chunk in _chunks(units, 3600 * hours[-1], 0.01):
            monitor.update(chunk)
            monitor.take_readings()
            if (hour := chunk.end_sample / _RATE_HZ / 3600) in hours:
                rows.append([units, round(hour), _held_megabytes(monitor)])
    table("Memory", ["Units at 5 Hz", "Hours", "Held, and the size of a checkpoint (MB)"], rows)


def _held_megabytes(monitor: Monitor) -> float:
    saved = monitor.save()
    tracemalloc.start()
    restored = Monitor.restore(saved)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    del restored
    return held / 1e6


def _cpu_s(work) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began
