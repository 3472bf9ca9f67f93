"""Run other synshift commands as child processes that never outlive this one."""

import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from synshift.errors import SynshiftError

TERMINATION_SIGNALS = [
    number for number in signal.Signals if number.name in ("SIGTERM", "SIGBREAK")
]
"""How another program asks this one to stop. SIGBREAK exists on Windows alone."""

_GRACE_S = 15
_POLL_S = 0.02


class Child:
    """A running command, whose output goes to a log file."""

    def __init__(self, name: str, process: "subprocess.Popen[bytes]", log: Path) -> None:
        self._name, self._process, self._log = name, process, log

    def output(self) -> str:
        return self._log.read_text("utf-8", errors="replace")

    def check(self) -> None:
        """Raise the child's own last words if it has failed."""
        if code := self._process.poll():
            last_line = self.output().strip().rpartition("\n")[2]
            own = last_line.startswith("error: ")
            cause = last_line.removeprefix("error: ") if own else f"status {code}. {last_line}"
            raise SynshiftError(f"`synshift {self._name}` stopped: {cause}")


@contextmanager
def child(name: str, *flags: object, folder: Path, env: Mapping[str, str]) -> Iterator[Child]:
    """Start `synshift NAME FLAGS`, and stop it on the way out."""
    log = folder / f"{name}.log"
    # Windows has no SIGTERM. It can ask a process to stop only if that has a group of its own.
    own_group = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
    with log.open("wb") as output:
        process = subprocess.Popen(
            [sys.executable, "-m", "synshift_cli", name, *map(str, flags)],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env={**env, "PYTHONIOENCODING": "utf-8"},
            creationflags=own_group,
        )
    try:
        yield Child(name, process, log)
    finally:
        _stop(process)


def _stop(process: "subprocess.Popen[bytes]") -> None:
    """Ask first, so that the child can stop children of its own. A second Ctrl-C kills it."""
    try:
        # Windows refuses the request where there is no console to carry it.
        with suppress(OSError):
            process.send_signal(getattr(signal, "CTRL_BREAK_EVENT", signal.SIGTERM))
            deadline = time.monotonic() + _GRACE_S
            while process.poll() is None and time.monotonic() < deadline:
                time.sleep(_POLL_S)
    finally:
        process.kill()
        process.wait()


def unwind_on_sigterm() -> None:
    """Make a request to stop run the same clean-up as Ctrl-C."""
    for request in TERMINATION_SIGNALS:
        signal.signal(request, lambda number, _: sys.exit(128 + number))
