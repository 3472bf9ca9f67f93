"""Time and memory of the reconstruction. Run it through `benchmarks.connectivity`."""

import re
import tracemalloc
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from benchmarks.connectivity.tools import peer, simulate, timed
from benchmarks.report import table
from synshift.clock import to_bins
from synshift.connectivity import (
    ConnectivitySettings,
    gather_spikes,
    gather_voltage,
    infer,
    reconstruct,
)
from synshift.connectivity.spikes.correlograms import RESOLUTION_S, count_lags
from synshift.recording import ArrayRecording
from synshift.spec import StreamSpec

_WINDOW_S = 0.025


def correlograms(quick: bool) -> None:
    recording = _poisson(200, 40, 10 if quick else 100)
    spikes = recording.spikes(0, np.inf)

    def row(bin_s: float) -> list[object]:
        theirs, their_s = peer("correlograms", recording, bin_s, _WINDOW_S)
        runs = [timed(_uniform_correlograms, *spikes, bin_s, len(theirs)) for _ in range(3)]
        ours, our_s = runs[0][0][0, 1], min(seconds for _, seconds in runs)
        apart = np.abs(ours - theirs).sum() / theirs.sum()
        return [f"{bin_s * 1e3:g} ms", our_s, their_s, their_s / our_s, f"{apart:.2%}"]

    table(
        "All-pairs correlograms of 200 units at 40 Hz, to ±25 ms",
        ["Bin", "synshift, s", "pynapple, s", "Ratio", "Counts that differ"],
        map(row, (0.001, 0.0005, 0.0001)),
    )


def growth(quick: bool) -> None:
    sizes = [(250, 900), (250, 3600), (500, 3600), (1000, 3600), (2000, 3600)]

    def row(size: tuple[int, int]) -> list[object]:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            return [*size, *fresh.submit(_reconstruct_alone, *size).result()]

    table(
        "Spikes alone, at 5 Hz; the memory includes Python and the spikes",
        ["Units", "Duration, s", "CPU s", "Peak memory, MB", "False links"],
        map(row, sizes[:2] if quick else sizes),
    )


def voltage(quick: bool) -> None:
    settings, duration_s = ConnectivitySettings(), 2 if quick else 10

    def row(rate_hz: int) -> list[object]:
        recording, _ = simulate(duration_s=duration_s, sample_rate_hz=rate_hz)
        where = (recording, recording.span, recording.span, settings)
        reconstruct(recording, end_s=0.01)
        (spikes, spikes_s), (sums, sums_s) = (
            timed(gather, *where) for gather in (gather_spikes, gather_voltage)
        )
        about = (recording.spec, recording.unit_ids, 0, duration_s, settings)
        infer_s = timed(infer, spikes, sums, *about)[1]
        tracemalloc.start()
        reconstruct(recording)
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        return [rate_hz, spikes_s / duration_s, sums_s / duration_s, infer_s, peak_mb]

    table(
        "200 LIF units with voltage",
        ["Rate, Hz", "Spikes, CPU s a second", "Voltage, the same", "Inference, s", "Peak MB"],
        map(row, (10_000, 50_000)),
    )


def _uniform_correlograms(times_s, units, bin_s, bins):
    """[pre, post, bins], with the middle bin centred on zero, as pynapple has them."""
    half, width = bins // 2, round(bin_s / RESOLUTION_S)
    bin_of_lag = ((np.arange(half * width + width // 2) + width // 2) // width).astype(np.uint16)
    after = np.zeros((units.max() + 1,) * 2 + (half + 1,), np.uint32)
    timestamps = to_bins(times_s + RESOLUTION_S / 2, RESOLUTION_S)
    count_lags(timestamps, units, np.arange(len(units)), bin_of_lag, after)
    before = after.transpose(1, 0, 2)
    after[:, :, 0] = after[:, :, 0] + before[:, :, 0]
    return np.concatenate((before[:, :, :0:-1], after), axis=2)


def _poisson(units: int, rate_hz: float, duration_s: float) -> ArrayRecording:
    random = np.random.default_rng(0)
    times_s = random.uniform(0, duration_s, round(units * rate_hz * duration_s))
    times_s.sort()
    spec = StreamSpec(sample_rate_hz=30_000, channels=0)
    return ArrayRecording(spec, None, times_s, random.integers(0, units, len(times_s)))


def _reconstruct_alone(units: int, duration_s: float) -> list[object]:
    recording = _poisson(units, 5, duration_s)
    reconstruct(_poisson(3, 5, 10))
    result, seconds = timed(reconstruct, recording)
    # Unlike getrusage, this does not inherit the peak of the parent process.
    peak_mb = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1e3
    return [seconds, peak_mb, result.connected.sum()]
