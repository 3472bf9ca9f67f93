"""The websocket: replay, then live."""

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from testbed.rig import SMALL, experiment_chunks, noise


def test_a_subscriber_gets_the_log_after_its_cursor(finished):
    events = finished.events()
    with finished.subscribe(after=2) as receive:
        assert [receive() for _ in events[2:]] == events[2:]
    assert events[-1]["type"] == "stream_closed"
    assert finished.get()["last_seq"] == len(events)


def test_an_alarm_and_its_reconstruction_arrive_while_the_sender_pauses(rig):
    rig.create_for_experiment()
    with rig.subscribe() as receive:
        rig.send(experiment_chunks()[50:90])
        events = [receive()]
        while events[-1]["type"] != "reconstructed":
            events.append(receive())
    assert events == rig.events()
    (alarm,) = (event for event in events if event["type"] == "alarm")
    assert 27.33 < alarm["detected_s"] < 29
    assert rig.segments()[0]["end_s"] == pytest.approx(27.33, abs=0.3)


def test_a_replay_longer_than_memory_holds_joins_the_live_events_without_a_seam(rig):
    chunks = [noise(start, 1) for start in range(0, 660, 2)]
    rig.create(**SMALL).send(chunks[:300])
    with rig.subscribe() as receive:
        events = rig.send(chunks[300:]).events()
        assert len(events) >= 329
        assert [receive() for _ in events] == events
    first = rig.get("/events", limit=100)
    assert first["items"] + rig.get("/events", after=first["next"])["items"] == events


def test_an_unknown_stream_is_refused_at_the_handshake(rig):
    with pytest.raises(InvalidStatus) as refused, rig.subscribe():
        pass
    assert refused.value.response.status_code == 404


def test_a_bad_cursor_is_refused_at_the_handshake(rig):
    with pytest.raises(InvalidStatus) as refused, rig.create(**SMALL).subscribe(after="last"):
        pass
    assert refused.value.response.status_code == 422


def test_subscribers_hear_that_their_stream_was_deleted(rig):
    with rig.create(**SMALL).subscribe() as receive:
        rig.request("DELETE")
        with pytest.raises(ConnectionClosed, match=r"4404.*deleted"):
            receive()
