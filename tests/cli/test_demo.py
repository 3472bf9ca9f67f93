import os
import re
import signal
import socket
import subprocess

import psutil
import pytest

from testbed.command import SYNSHIFT, error_line, synshift
from testbed.waiting import wait_until


def test_the_demo_finds_its_three_rewirings(tmp_path):
    # At their default priority, its jobs would starve beside the other tests.
    settings = {"TMPDIR": str(tmp_path), "SYNSHIFT_JOB_NICENESS": "0"}
    result = synshift("demo", "--duration", 24, env=os.environ | settings)
    assert result.returncode == 0, result.stderr
    onsets_s = [float(onset) for onset in re.findall(r"onset (\S+) s", result.stdout)]
    assert onsets_s == pytest.approx([6, 12, 18], abs=0.005)
    tdcc, unsegmented, score = map(float, re.search(r"Mean(.*)", result.stdout)[1].split())
    assert unsegmented < tdcc < 0.999 <= score
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("stop", "flags"),
    [
        (lambda pid: os.killpg(pid, signal.SIGINT), []),
        (lambda pid: os.kill(pid, signal.SIGTERM), ["--spikes-only"]),
    ],
    ids=["ctrl-c", "sigterm"],
)
def test_an_interrupted_demo_leaves_nothing_behind(tmp_path, stop, flags):
    with subprocess.Popen(
        [*SYNSHIFT, "demo", *flags],
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        start_new_session=True,
    ) as demo:
        assert demo.stderr.readline().startswith("Dashboard: http://127.0.0.1:")
        wait_until(lambda: any(tmp_path.glob("*/truth.npz")))
        children = psutil.Process(demo.pid).children(recursive=True)
        without_voltage = any("--spikes-only" in child.cmdline() for child in children)
        stop(demo.pid)
        assert "Traceback" not in demo.communicate(timeout=60)[1]
    assert demo.returncode in (130, 143)
    assert len(children) >= 2
    assert without_voltage == bool(flags)
    assert psutil.wait_procs(children, timeout=30)[1] == []
    assert list(tmp_path.iterdir()) == []


def test_a_busy_port_is_one_line():
    with socket.create_server(("127.0.0.1", 0)) as busy:
        port = busy.getsockname()[1]
        assert str(port) in error_line(synshift("demo", "--port", port))
