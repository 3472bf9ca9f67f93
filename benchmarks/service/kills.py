"""Kill the service at random moments, and check that nothing is lost, changed or doubled.

Three senders stream one experiment over and over, each time with the next kind of retention, while
subscribers listen. A finished stream must have the library's events and connectivity, and all the
voltage that it was to keep. Every other stream is in lockstep, and must have the same log, numbers
included, of such a stream that nothing disturbed. For the others, equal logs are only counted.
Parts are made short, so that kills also fall on segments that are being sealed.
"""

import itertools
import multiprocessing
import os
import random
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TypeVar

import httpx
import numpy as np
from websockets.exceptions import ConnectionClosed, InvalidMessage

from benchmarks.report import table
from synshift.formats.zarr_store.recording import open_zarr
from synshift_service.server import serve
from synshift_service.settings import Settings
from testbed.rig import Rig, experiment, experiment_chunks
from testbed.waiting import wait_until

T = TypeVar("T")

SENDERS = 3
RETENTIONS = ("all", "none", 12)
AWAY = (httpx.TransportError, ConnectionError, ConnectionClosed, InvalidMessage)

tally: Counter[str] = Counter()


def serve_to_log(settings: Settings, log: Path, ready: Connection) -> None:
    os.dup2(os.open(log, os.O_WRONLY | os.O_APPEND | os.O_CREAT), 2)
    multiprocessing.set_start_method("fork", force=True)  # or a killed server leaks a named lock
    serve(settings, ready.send)


class ForkedServer:
    """Each start is a new process, forked from one that has only imported the libraries.

    That saves seconds a kill, and a kill during a start then lands in the recovery.
    """

    def __init__(self, folder: Path) -> None:
        self.data, self._log = folder / "data", folder / "log"
        self.url, self.start_s = ":0", 0.0
        self._context = multiprocessing.get_context("forkserver")
        self._context.set_forkserver_preload(["synshift_service.server", "testbed.rig"])

    @property
    def log(self) -> str:
        return self._log.read_text()

    def spawn(self) -> None:
        port = int(self.url.rpartition(":")[2])
        settings = Settings(data=self.data, port=port, job_niceness=0, part_s=4, current_s=15)
        self._ready, sending = self._context.Pipe(duplex=False)
        with sending:
            self._process = self._context.Process(
                target=serve_to_log, args=(settings, self._log, sending)
            )
            self._process.start()

    def start(self) -> None:
        began = time.perf_counter()
        self.spawn()
        self.url = self._ready.recv()
        self.start_s = time.perf_counter() - began

    def kill(self) -> None:
        self._process.kill()
        self._process.join()

    close = kill


def surviving(action: Callable[[], T]) -> T:
    while True:
        try:
            return action()
        except AWAY:
            time.sleep(0.05)


class KilledStream:
    """One stream, from its creation to its check."""

    def __init__(
        self, server: ForkedServer, name: str, retention: str | int, *, lockstep: bool
    ) -> None:
        self.rig, self.retention, self.lockstep = Rig(server, name), retention, lockstep
        self.heard: list[dict] = []
        self.sent = 0

    def play(self) -> list[dict]:
        rig = self.rig
        config = {"voltage_retention": self.retention, "lockstep": self.lockstep}
        surviving(partial(rig.create_for_experiment, **config))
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
        tally["Chunks that were stored but not acknowledged at a kill"] += (
            state["next_sample"] > acknowledged
        )
        for chunk in chunks[self.sent :]:
            while (answer := self.rig.offer(chunk)).status_code == 429 and self.lockstep:
                tally["Chunks that lockstep put off with 429"] += 1
            assert answer.raise_for_status().json()["next_sample"] >= chunk.end_sample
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
    server: ForkedServer, sender: int, undisturbed: dict[bool, list[dict]], done: threading.Event
) -> None:
    for number in itertools.count(sender):
        retention, lockstep = RETENTIONS[number % 3], number % 2 == 0
        log = KilledStream(server, f"rig{sender}-{number}", retention, lockstep=lockstep).play()
        tally["Streams equal to the library's results"] += 1
        kind, is_same = "in lockstep" if lockstep else "by default", log == undisturbed[lockstep]
        assert is_same or not lockstep, "the log differs from an undisturbed run's"
        tally[f"Streams {kind}"] += 1
        tally[f"Streams {kind} with the same log of an undisturbed run"] += is_same
        if done.is_set():
            tally["Senders that ended well"] += 1
            return


def kill_once(server: ForkedServer, chance: random.Random) -> None:
    """Most kills come in mid-ingest, some among running jobs, and some during the recovery."""
    if chance.random() < 0.2:
        done = server.log.count('"reconstructed"')
        wait_until(lambda: server.log.count('"reconstructed"') > done)
        tally["Kills soon after a job had ended"] += 1
    time.sleep(chance.uniform(0, 0.3))
    server.kill()
    tally["Kills"] += 1
    if chance.random() < 0.15:
        server.spawn()
        time.sleep(chance.uniform(0.3, 1) * server.start_s)
        server.kill()
        tally["Kills"] += 1
        tally["Kills during a restart"] += 1
    server.start()


def kill_often(kills: int, seed: int) -> None:
    chance, done = random.Random(seed), threading.Event()
    with tempfile.TemporaryDirectory() as folder, closing(ForkedServer(Path(folder))) as server:
        server.start()
        undisturbed = {
            lockstep: KilledStream(server, "undisturbed", "all", lockstep=lockstep).play()
            for lockstep in (True, False)
        }
        senders = [
            threading.Thread(target=keep_playing, args=(server, n, undisturbed, done), daemon=True)
            for n in range(SENDERS)
        ]
        for sender in senders:
            sender.start()
        while tally["Kills"] < kills and all(sender.is_alive() for sender in senders):
            kill_once(server, chance)
        done.set()
        for sender in senders:
            sender.join()
        errors = [line for line in server.log.splitlines() if '"level": "error"' in line]
    assert not errors, errors[0]
    assert tally.pop("Senders that ended well", 0) == SENDERS, "a check failed"
    table("Random kills: no check failed", ["What", "Count"], sorted(tally.items()))
