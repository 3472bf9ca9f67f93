import json
import socket
import subprocess

import numpy as np
import pytest

from synshift import InputError, analyze, open_recording
from synshift_cli.streaming import Address
from synshift_client import Client
from testbed.command import SYNSHIFT, error_line, synshift
from testbed.server import running_server


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with running_server(tmp_path_factory.mktemp("data")) as server:
        yield server.url


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("http://rig:8000/", ("http://rig:8000", None)),
        ("http://rig/lab/v1/streams/a-1", ("http://rig/lab", "a-1")),
        ("wss://rig/v1/streams/a/events", ("https://rig", "a")),
    ],
)
def test_an_address_may_name_a_stream(text, expected):
    assert Address.parse(text) == expected


def test_two_names_for_the_stream_must_agree():
    with pytest.raises(InputError, match="the URL names 'a'"):
        Address.parse("http://rig/v1/streams/a", "b")


def test_a_file_is_sent_watched_and_never_mixed_with_another(url, tmp_path):
    path = tmp_path / "Mouse 1.npz"
    voltage = np.random.default_rng(0).normal(size=(3000, 4))
    np.savez(path, voltage=voltage, sample_rate_hz=1000)
    command = [*SYNSHIFT, "watch", url, "--wait", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watcher:
        try:
            sent = synshift("send", path, "--to", url, "--voltage-retention", "2")
            lines = watcher.communicate(timeout=120)[0].splitlines()
        finally:
            watcher.kill()
    assert (sent.returncode, sent.stdout) == (0, f"{url}/v1/streams/mouse-1\n")
    events = [json.loads(line) for line in lines]
    assert [event["end_s"] for event in events if event["type"] == "segment_closed"] == [3]
    assert events[-1]["type"] == "stream_closed"

    assert synshift("send", path, "--to", url).returncode == 0
    np.savez(path, voltage=-voltage, sample_rate_hz=1000)
    assert "HTTP 409" in error_line(synshift("send", path, "--to", url))
    with Client(url) as client:
        info = client.stream("mouse-1").info()
    assert (info.next_sample, info.voltage_retention) == (3000, 2)


def test_spikes_alone_raise_the_alarms_of_analyze_and_may_be_marked(url, tmp_path):
    rng = np.random.default_rng(0)
    trains = [rng.uniform(0, 600, 3000) for _ in range(16)]
    for pre in range(8):
        passed = trains[pre][:600]
        trains[pre + 8] = np.append(trains[pre + 8], passed[passed < 300] + 0.002)
    path, units = tmp_path / "culture.npz", np.repeat(range(16), [len(train) for train in trains])
    np.savez(path, spike_times_s=np.concatenate(trains), spike_units=units)
    sent = synshift("send", path, "--to", url, "--split-at", "100=drug")
    (expected,) = analyze(open_recording(path)).alarms
    with Client(url) as client:
        stream = client.stream("culture")
        assert stream.alarms() == [expected]
        ends = [(segment.end_s, segment.label) for segment in stream.segments()]
    assert ends[:2] == [(100, "drug"), (expected.onset_s, "")]
    assert f"changed at {expected.onset_s:.3f} s, found from spikes" in sent.stderr


def test_an_unknown_stream_is_one_line(url):
    assert "absent" in error_line(synshift("watch", f"{url}/v1/streams/absent"))


def test_a_service_that_is_down_is_one_line():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{reserved.getsockname()[1]}"
        assert f"cannot reach {url}" in error_line(synshift("watch", url))
