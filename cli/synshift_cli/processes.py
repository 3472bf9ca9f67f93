"""Run other synshift commands as child processes that never outlive this one."""

import signal
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from synshift.errors import SynshiftError

_GRACE_S = 15


class Child:
    """A running command, whose output goes to a log file."""

    def __init__(self, name: str, process: "subprocess.Popen[bytes]", log: Path) -> None:
        self._name, self._process, self._log = name, process, log

    def output(self) -> str:
        return self._log.read_text(errors="replace")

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
    with log.open("wb") as output:
        process = subprocess.Popen(
            [sys.executable, "-m", "synshift_cli", name, *map(str, flags)],
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=env,
        )
    try:
        yield Child(name, process, log)
    finally:
        process.terminate()
        try:
            process.wait(_GRACE_S)
        except subprocess.TimeoutExpired:
            pass
        finally:
            process.kill()
            process.wait()


def unwind_on_sigterm() -> None:
    """Make SIGTERM run the same clean-up as Ctrl-C."""
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
