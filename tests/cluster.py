"""A real Dask scheduler and workers, as processes on loopback."""

import json
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import SimpleNamespace

from synshift.parallel.cluster import connect
from testbed.waiting import wait_until


@contextmanager
def running_cluster(workers=2, env=None):
    """Yield the cluster's `address` and its `workers`, which have no nanny to restart them."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))

        def start(role, *flags):
            process = subprocess.Popen(
                [
                    *(sys.executable, "-m", f"distributed.cli.dask_{role}", *flags),
                    *("--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"),
                ],
                stderr=subprocess.DEVNULL,
                cwd=folder,
                env=env,
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        contact = folder / "scheduler.json"
        scheduler = start("scheduler", "--port=0", f"--scheduler-file={contact}")
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        flags = (address, "--nthreads=1", "--no-nanny", f"--local-directory={folder}")
        processes = [start("worker", *flags) for _ in range(workers)]
        with connect(address) as client:
            client.wait_for_workers(workers, timeout=120)
        yield SimpleNamespace(address=address, scheduler=scheduler, workers=processes)
