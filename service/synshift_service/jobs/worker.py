"""The embedded worker: one process of low priority that runs each task in a thread.

A process of its own keeps compilation, Python's global lock and a task's memory away from
ingest. The kernels release that lock, so threads use all cores at the memory cost of one process.
Tasks and outcomes are pickles on its standard streams, which only its parent holds; it exits the
moment they close, so it never outlives a killed service.
"""

import asyncio
import itertools
import os
import pickle
import struct
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Any, BinaryIO, TypeVar

T = TypeVar("T")

_HEADER = struct.Struct("<QQ")  # the task's number, and the length of the pickle
_ENVIRONMENT = {
    **dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
    "MALLOC_ARENA_MAX": "1",  # so that what one task's thread frees, the next can use
}


class WorkerLostError(Exception):
    """The worker ended while it ran the task."""


class Worker:
    """Starts the process when there is work, and again if it is lost."""

    def __init__(self, niceness: int) -> None:
        self._niceness = niceness
        self._process: asyncio.subprocess.Process | None = None
        self._listener: asyncio.Task[None] | None = None
        self._starting = asyncio.Lock()
        self._numbers = itertools.count()
        self._outcomes: dict[int, asyncio.Future[Any]] = {}

    async def run(self, task: Callable[[], T]) -> T:
        """A thread cannot be stopped, so if this is cancelled it still waits for the task's end."""
        message = pickle.dumps(task)
        async with self._starting:
            process = self._process or await self._start()
        assert process.stdin is not None
        number = next(self._numbers)
        outcome = self._outcomes[number] = asyncio.get_running_loop().create_future()
        with suppress(OSError, RuntimeError):  # the listener reports a worker that has just ended
            process.stdin.write(_HEADER.pack(number, len(message)) + message)
        try:
            succeeded, value = await asyncio.shield(outcome)
        except asyncio.CancelledError:
            await outcome
            raise
        if not succeeded:
            raise value
        return value

    async def stop(self) -> None:
        """End the process at once. Every task is safe to interrupt and to run again."""
        async with self._starting:
            if self._process is not None:
                with suppress(ProcessLookupError):
                    self._process.kill()
            if self._listener is not None:
                await self._listener

    async def _start(self) -> asyncio.subprocess.Process:
        pipe = asyncio.subprocess.PIPE
        command = sys.executable, "-P", "-m", __name__, str(self._niceness)
        # Windows alone has these flags. Elsewhere the process does the same for itself.
        flags = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
        flags |= getattr(subprocess, "BELOW_NORMAL_PRIORITY_CLASS", 0) if self._niceness else 0
        self._process = await asyncio.create_subprocess_exec(
            *command, stdin=pipe, stdout=pipe, env=os.environ | _ENVIRONMENT, creationflags=flags
        )
        self._listener = asyncio.create_task(self._listen(self._process))
        return self._process

    async def _listen(self, process: asyncio.subprocess.Process) -> None:
        assert process.stdout is not None
        with suppress(asyncio.IncompleteReadError):
            while True:
                number, length = _HEADER.unpack(await process.stdout.readexactly(_HEADER.size))
                outcome = pickle.loads(await process.stdout.readexactly(length))
                self._outcomes.pop(number).set_result(outcome)
        lost = WorkerLostError(f"the worker ended with status {await process.wait()}")
        self._process = None
        while self._outcomes:
            self._outcomes.popitem()[1].set_result((False, lost))


def _outcome(message: bytes) -> bytes:
    try:
        return pickle.dumps((True, pickle.loads(message)()))
    except BaseException as error:
        error.add_note(traceback.format_exc())
        try:
            return pickle.dumps((False, pickle.loads(pickle.dumps(error))))
        except Exception:
            return pickle.dumps((False, RuntimeError(f"{type(error).__name__}: {error}")))


def _serve(tasks: BinaryIO, outcomes: BinaryIO) -> None:
    writing = threading.Lock()

    def perform(number: int, message: bytes) -> None:
        outcome = _outcome(message)
        with writing, suppress(BrokenPipeError):
            outcomes.write(_HEADER.pack(number, len(outcome)) + outcome)
            outcomes.flush()

    while len(header := tasks.read(_HEADER.size)) == _HEADER.size:
        number, length = _HEADER.unpack(header)
        threading.Thread(target=perform, args=(number, tasks.read(length))).start()


if __name__ == "__main__":
    if hasattr(os, "setpgrp"):
        os.setpgrp()  # Ctrl-C is for the service, which then stops this process
    if hasattr(os, "nice"):
        os.nice(int(sys.argv[1]))
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must not reach the channel
    _serve(sys.stdin.buffer, channel)
    os._exit(0)
