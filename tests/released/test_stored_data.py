"""What the release of format 1 stored opens whole, and its streams go on."""

import json

import numpy as np
import pytest

from synshift import Monitor, open_recording
from synshift_client import Client
from testbed.command import synshift
from testbed.server import running_server
from tests.released.streams import STREAMS

FINDINGS = ("alarm", "alarm_refined", "segment_closed")


def holds(found, expected):
    """Whether all that the release said is still said. Last digits differ between processors."""
    if isinstance(expected, dict):
        return all(holds(found[name], value) for name, value in expected.items())
    if isinstance(expected, list):
        return len(found) == len(expected) and all(map(holds, found, expected))
    return found == (pytest.approx(expected, rel=1e-3) if isinstance(expected, float) else expected)


def findings(events):
    return [event for event in events if event["type"] in FINDINGS]


def assert_same_changes(events, expected):
    """A later release may find a change sooner, but finds the same ones."""
    assert [event["type"] for event in findings(events)] == [e["type"] for e in findings(expected)]
    for found, then in zip(findings(events), findings(expected), strict=True):
        if then["type"] == "segment_closed":
            assert found["end_s"] == pytest.approx(then["end_s"], abs=0.05)
        elif then["type"] == "alarm":
            assert found["detected_s"] < then["detected_s"] + 0.2


@pytest.mark.parametrize("name", STREAMS)
def test_a_saved_monitor_goes_on(released, name):
    stream, expected = STREAMS[name], json.loads((released / f"{name}.json").read_text())
    monitor = Monitor.restore((released / f"{name}.monitor").read_bytes())
    monitor = Monitor.restore(monitor.save())
    events = [event for chunk in stream.unsent() for event in monitor.update(chunk)]
    events = [event.model_dump(mode="json") for event in events + monitor.close()]
    assert_same_changes(events, expected["after"])
    segments = [e for e in expected["before"] + events if e["type"] == "segment_closed"]
    assert len(segments) == (2 if stream.channels else 1)


def test_a_store_opens_whole_and_goes_on(released):
    with running_server(released / "store") as server, Client(server.url) as client:
        for name, stream in STREAMS.items():
            live, expected = (
                client.stream(name),
                json.loads((released / f"{name}.json").read_text()),
            )
            assert live.next_sample == stream.sent()[-1].end_sample
            if not stream.is_closed:
                live.send_all(stream.unsent())
                live.close()
            events = [event.model_dump() for event in live.events()]
            assert holds(events[: len(expected["before"])], expected["before"]) or stream.is_closed
            assert_same_changes(events, expected["before"] + expected["after"])
            for segment in live.segments():
                found = live.connectivity(segment.index).to_arrays()
                if stream.is_closed:
                    assert_holds_arrays(found, released / f"{name}-{segment.index}.npz")
            stored = [open_recording(server.data / segment.zarr) for segment in live.segments()]
            assert_holds_data([chunk for part in stored for chunk in part.chunks()], stream)


def assert_holds_arrays(found, path):
    with np.load(path) as then:
        for name in "unit_ids", "score", "connected", "weight", "delay_s":
            np.testing.assert_array_equal(found[name], then[name], err_msg=name)


def assert_holds_data(chunks, stream):
    sent = stream.sent() + stream.unsent()
    for field in "spike_units", *["voltage"] * bool(stream.channels):
        stored, whole = ([getattr(chunk, field) for chunk in part] for part in (chunks, sent))
        np.testing.assert_array_equal(np.concatenate(stored), np.concatenate(whole))


def test_a_recording_and_a_result_folder_open(released):
    assert_holds_data(list(open_recording(released / "recording.zarr").chunks()), STREAMS["closed"])
    results = released / "results"
    exported = synshift("export", results / "segment-000.npz", "--out", released / "links.csv")
    assert exported.returncode == 0, exported.stderr
    now, then = (
        [line.split(",")[:3] for line in path.read_text().splitlines()]
        for path in (released / "links.csv", results / "segment-000-links.csv")
    )
    assert now == then
    assert len(then) > 1
