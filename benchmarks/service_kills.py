"""Kill the service at random moments, and check that nothing is lost, changed or doubled.

Three senders stream one experiment over and over, each time with the next kind of retention, while
subscribers listen. A finished stream must have the library's events and connectivity, and all the
voltage that it was to keep. Every other stream waits for each `reconstructed` before it sends on,
and must then have the very log, numbers included, of such a stream that nothing disturbed.
"""

import argparse
import itertools
import random
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TypeVar

import httpx
import numpy as np
from websockets.exceptions import ConnectionClosed, InvalidMessage

from benchmarks.report import table
from synshift.formats.zarr_recording import open_zarr
from tests.server import Server, running_server
from tests.service.rig import Rig, experiment, experiment_chunks

T = TypeVar("T")

SENDERS = 3
RETENTIONS = ("all", "none", 12)
AWAY = (httpx.TransportError, ConnectionError, ConnectionClosed, InvalidMessage)

tally: Counter[str] = Counter()


def surviving(action: Callable[[], T]) -> T:
    while True:
        try:
            return action()
        except AWAY:
            time.sleep(0.05)


class Run:
    """One stream, from its creation to its check."""

    def __init__(self, server: Server, name: str, retention: str | int, *, waits: bool) -> None:
        self.rig, self.retention, self.waits = Rig(server, name), retention, waits
        self.heard: list[dict] = []
        self.sent = 0

    def play(self) -> list[dict]:
        rig = self.rig
        surviving(partial(rig.create_for_experiment, voltage_retention=self.retention))
        listener = threading.Thread(target=surviving, args=(self._listen,), daemon=True)
        listener.start()
        surviving(self._send)
        surviving(rig.finish)
        listener.join()
        surviving(self._check)
        surviving(partial(rig.request, "DELETE"))
        return self.heard

    def _send(self) -> None:
        chunks, state = experiment_chunks(), self.rig.get()
        acknowledged = chunks[self.sent - 1].end_sample if self.sent else 0
        assert state["next_sample"] >= acknowledged, "an acknowledged chunk was lost"
        assert state["problem"] is None, state["problem"]
        tally["Kills after a chunk was stored and before its answer"] += (
            state["next_sample"] > acknowledged
        )
        for chunk in chunks[self.sent :]:
            while self.waits and any(job["status"] == "pending" for job in self.rig.segments()):
                time.sleep(0.05)
            self.rig.send([chunk])
            self.sent += 1

    def _listen(self) -> None:
        with self.rig.subscribe(after=len(self.heard)) as receive:
            while not self.heard or self.heard[-1]["type"] != "stream_closed":
                self.heard.append(receive())

    def _check(self) -> None:
        assert self.heard == self.rig.events(), "a subscriber heard other events than the log has"
        self.rig.assert_results_are_the_librarys()
        for segment in self.rig.segments() if self.retention == "all" else ():
            stored = open_zarr(self.rig.server.data / segment["zarr"])
            sent = experiment().voltage(*stored.span)
            np.testing.assert_array_equal(stored.voltage(*stored.span), sent)


def keep_playing(
    server: Server, sender: int, undisturbed: list[dict], done: threading.Event
) -> None:
    for number in itertools.count(sender):
        retention, waits = RETENTIONS[number % 3], number % 2 == 0
        log = Run(server, f"rig{sender}-{number}", retention, waits=waits).play()
        tally["Streams equal to the library's results"] += 1
        if waits:
            assert log == undisturbed, "the log differs from an undisturbed run's"
            tally["Of those, streams that waited for each result, and have the same log"] += 1
        if done.is_set():
            return


def kill_once(server: Server, chance: random.Random, start_s: float) -> None:
    """Mostly in mid-ingest; some late enough for jobs to be running; some during a restart."""
    late = chance.random() < 0.25
    time.sleep(chance.uniform(0.5, 2.5) * start_s if late else chance.uniform(0, 0.3))
    server.kill()
    tally["Kills"] += 1
    if chance.random() < 0.1:
        server.spawn()
        time.sleep(chance.uniform(0.8, 1) * start_s)
        server.kill()
        tally["Kills"] += 1
        tally["Of those, late in a restart"] += 1


def main(kills: int, seed: int) -> None:
    chance, done = random.Random(seed), threading.Event()
    with tempfile.TemporaryDirectory() as folder, running_server(folder) as server:
        undisturbed = Run(server, "undisturbed", "all", waits=True).play()
        threads = ThreadPoolExecutor(SENDERS)
        senders = [
            threads.submit(keep_playing, server, n, undisturbed, done) for n in range(SENDERS)
        ]
        start_s = 1.0
        while tally["Kills"] < kills and not any(sender.done() for sender in senders):
            kill_once(server, chance, start_s)
            began = time.perf_counter()
            server.start()
            start_s = time.perf_counter() - began
        done.set()
        for sender in senders:
            sender.result()
        assert '"level": "error"' not in server.log, "the service logged an error"
    table("Random kills: no check failed", ["What", "Count"], sorted(tally.items()))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="10 kills, not 200")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    main(10 if arguments.quick else 200, arguments.seed)
