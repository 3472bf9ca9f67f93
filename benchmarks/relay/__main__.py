"""Relay a 384-channel probe at 30 kHz in real time, and compare what is stored with what was sent.

The publisher writes the Open Ephys plugin's messages and, like the plugin, drops any that the
relay leaves unread. It shares this machine with the relay and the service. The floor is a process
that only receives the same messages.
"""

import argparse
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import psutil

import synshift
from benchmarks.report import table
from synshift_client import Client, Stream
from testbed.publishers import OpenEphysMessages, OpenEphysPublisher, running_relay
from testbed.server import running_server
from testbed.waiting import wait_until

RATE_HZ = 30_000
CHANNELS = 384
BUFFER = 750  # 25 ms
SPIKES_PER_BUFFER = 48  # 5 Hz on each channel
ONLY_RECEIVE = """
import sys, zmq
socket = zmq.Context().socket(zmq.SUB)
socket.subscribe(b"")
socket.connect(f"tcp://127.0.0.1:{sys.argv[1]}")
while True:
    socket.recv_multipart()
"""


def voltage_of(buffer: int) -> np.ndarray:
    return np.random.default_rng(buffer).random((CHANNELS, BUFFER), np.float32).T


def spikes_of(buffer: int) -> list[tuple[int, str]]:
    rng = np.random.default_rng(buffer)
    samples = buffer * BUFFER + rng.choice(BUFFER, SPIKES_PER_BUFFER, replace=False)
    electrodes = rng.integers(CHANNELS, size=SPIKES_PER_BUFFER)
    return sorted((int(at), f"Electrode {n}") for at, n in zip(samples, electrodes, strict=True))


def publish(publisher: OpenEphysPublisher, buffers: int, tick: Callable[[], None]) -> float:
    """Returns the pace that was kept, as a fraction of real time."""
    rig = OpenEphysMessages(float(RATE_HZ))
    publisher.wait_for_subscriber()
    began = time.monotonic()
    for buffer in range(buffers):
        messages = [rig.spike(*spike) for spike in spikes_of(buffer)]
        messages += rig.data(buffer * BUFFER, voltage_of(buffer))
        time.sleep(max(0, began + (buffer + 1) * BUFFER / RATE_HZ - time.monotonic()))
        publisher.send(messages)
        tick()
    return buffers * BUFFER / RATE_HZ / (time.monotonic() - began)


def cpu_s(process: psutil.Process) -> float:
    return sum(process.cpu_times()[:2])


def floor_cores(buffers: int) -> float:
    with (
        OpenEphysPublisher() as publisher,
        subprocess.Popen([sys.executable, "-c", ONLY_RECEIVE, str(publisher.port)]) as receiver,
    ):
        process, used = psutil.Process(receiver.pid), []
        try:
            publish(publisher, buffers, lambda: used.append(cpu_s(process)))
        finally:
            receiver.kill()
    return (used[-1] - used[0]) / (buffers * BUFFER / RATE_HZ)


def intact(stream: Stream, data: Path, buffers: int) -> tuple[int, int]:
    """How many buffers and spikes are on disk exactly as they were sent."""
    list(stream.events())
    whole, spikes = 0, set()
    for segment in stream.segments():
        for chunk in synshift.open_recording(data / segment.zarr).chunks(BUFFER):
            sent = voltage_of(chunk.start_sample // BUFFER)
            whole += chunk.sample_count == BUFFER and (
                chunk.voltage is None or np.array_equal(chunk.voltage, sent)
            )
            samples = stream.spec.samples_at(chunk.spike_times_s)
            spikes.update(zip(samples.tolist(), chunk.spike_units.tolist(), strict=True))
    expected = {(at, f"{name}-0") for buffer in range(buffers) for at, name in spikes_of(buffer)}
    return whole, len(spikes & expected)


def relayed(flags: list[str], buffers: int, floor: float) -> Iterator[object]:
    with (
        tempfile.TemporaryDirectory() as data,
        running_server(data) as server,
        Client(server.url) as client,
        OpenEphysPublisher() as publisher,
        ExitStack() as stack,
    ):
        # The service loads its compiled code with its first stream.
        first = client.create_stream("first", sample_rate_hz=RATE_HZ, channels=CHANNELS)
        first.send(np.concatenate([voltage_of(buffer) for buffer in range(100)]))
        first.delete()
        arguments = (publisher.url, "--to", server.url, "--stream", "probe", *flags)
        relay = stack.enter_context(running_relay(*arguments))
        processes, used, memory = [psutil.Process(p.pid) for p in (relay, server.process)], [], []

        def measure() -> None:
            used.append([cpu_s(process) for process in processes])
            memory.append(processes[0].memory_info().rss)

        pace = publish(publisher, buffers, measure)
        ended = time.monotonic()
        relay.send_signal(signal.SIGINT)
        wait_until(lambda: "Relayed" in relay.said() or measure(), 600)
        behind_s = time.monotonic() - ended
        assert relay.wait(600) == 0
        print(relay.said(), file=sys.stderr)
        whole, spikes = intact(client.stream("probe"), Path(data), buffers)
    relay_cores, service_cores = np.subtract(used[-1], used[0]) / (buffers * BUFFER / RATE_HZ)
    yield from ("Spikes and voltage" if flags else "Spikes alone", f"{pace:.2f}")
    yield from (f"{whole:,} of {buffers:,}", f"{spikes:,} of {buffers * SPIKES_PER_BUFFER:,}")
    yield from (f"{behind_s:.1f} s", f"{relay_cores:.2f} ({relay_cores / floor:.1f})")
    yield from (f"{max(memory) / 2**20:.0f} MB", f"{service_cores:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=30, help="seconds of each run")
    duration_s = parser.parse_args().duration
    buffers = round(duration_s * RATE_HZ / BUFFER)
    floor = floor_cores(min(buffers, 200))
    header = [
        "Taken",
        "Pace / real time",
        "Buffers intact",
        "Spikes intact",
        "Last data on disk after",
    ]
    header += ["Relay's cores (/ floor)", "Relay's memory", "Service's cores"]
    rows = (list(relayed(flags, buffers, floor)) for flags in ([], ["--voltage"]))
    table(f"{CHANNELS} channels at {RATE_HZ} Hz for {duration_s:g} s", header, rows)


if __name__ == "__main__":
    main()
