"""A real `synshift serve` process on a free loopback port."""

import os
import re
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from testbed.command import SYNSHIFT
from testbed.waiting import wait_until

_READY = re.compile(r"synshift is serving on (\S+)\n")


class Server:
    """`env` is added to the environment. After `kill` or `stop`, `start` takes the same port."""

    def __init__(self, data, flags, env, log_path):
        self.data = Path(data)
        self.url = self.process = None
        self._flags, self._log_path = [*map(str, flags)], log_path
        log_path.touch()
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("SYNSHIFT_")}
        # At the default priority, jobs would starve on a machine that is busy with other tests.
        self._env = inherited | {"SYNSHIFT_JOB_NICENESS": "0"} | (env or {})

    @property
    def log(self):
        """All that the server has written to stderr, over all its starts."""
        return self._log_path.read_text()

    def start(self):
        port = self.url.rpartition(":")[2] if self.url else "0"
        command = [*SYNSHIFT, "serve", "--data", str(self.data), "--port", port, *self._flags]
        seen = len(self.log)
        with self._log_path.open("a") as log:
            self.process = subprocess.Popen(command, stderr=log, env=self._env)
        wait_until(lambda: _READY.search(self.log, seen) or self.process.poll() is not None)
        ready = _READY.search(self.log, seen)
        assert ready, self.log
        self.url = ready[1]

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        """Send SIGTERM, and return the exit status."""
        self.process.terminate()
        return self.process.wait(60)


@contextmanager
def running_server(data_dir, *flags, env=None):
    with tempfile.TemporaryDirectory() as folder:
        server = Server(data_dir, flags, env, Path(folder, "stderr"))
        try:
            server.start()
            yield server
        except BaseException:
            print(server.log[-20_000:])
            raise
        finally:
            if server.process is not None:
                server.kill()
