import _thread
import json
import threading

import numpy as np
import pytest

from synshift import ConnectivitySettings, DetectorSettings, InputError
from synshift_client import Client, ClientError, RefusedError, UnreachableError
from tests.client.scripted import HANG_UP, STREAM, scripted_server

VOLTAGE = np.ones((10, 2))
ACCEPTED = (200, {"next_sample": 10})


def test_the_same_bytes_are_sent_until_they_are_acknowledged():
    script = ((200, STREAM), HANG_UP, (503, {}), (507, {}), ACCEPTED)
    with scripted_server(*script) as server, Client(server.url) as client:
        stream = client.stream("s")
        stream.send(VOLTAGE)
    posts = server.requests[1:]
    assert len(posts) == 4
    assert len({post.body for post in posts}) == 1
    assert stream.next_sample == 10


def test_retry_after_is_honoured():
    script = ((200, STREAM), (429, {}, {"Retry-After": "1"}), ACCEPTED)
    with scripted_server(*script) as server, Client(server.url) as client:
        client.stream("s").send(VOLTAGE)
    assert server.requests[2].time - server.requests[1].time >= 1


def test_a_refusal_is_raised_at_once_and_moves_nothing():
    conflict = {"error": "conflict", "message": "expected 70", "next_sample": 70}
    with scripted_server((200, STREAM), (409, conflict)) as server, Client(server.url) as client:
        stream = client.stream("s")
        with pytest.raises(RefusedError, match="expected 70") as caught:
            stream.send(VOLTAGE)
    assert (caught.value.status, caught.value.next_sample) == (409, 70)
    assert (len(server.requests), stream.next_sample) == (2, 0)


def test_retrying_ends():
    with (
        scripted_server(HANG_UP) as server,
        Client(server.url, retry_for_s=0.2) as client,
        pytest.raises(UnreachableError, match=server.url),
    ):
        client.streams()


def test_lists_are_followed_to_their_last_page():
    info = {"next_sample": 0, "state": "armed", "closed": False, "last_seq": 0, "newer": 1}
    pages = [(200, {"items": [info | {"id": a}], "next": b}) for a, b in (("a", "a"), ("b", None))]
    with scripted_server(*pages) as server, Client(server.url) as client:
        assert [stream.id for stream in client.streams()] == ["a", "b"]
    assert server.requests[1].path == "/v1/streams?after=a"


def test_an_id_stays_one_step_of_the_path():
    with scripted_server((200, STREAM)) as server, Client(server.url) as client:
        client.stream("a/b?c#d")
        with pytest.raises(InputError, match="stream_id"):
            client.stream("..")
    assert [request.path for request in server.requests] == ["/v1/streams/a%2Fb%3Fc%23d"]


@pytest.mark.parametrize("url", ["127.0.0.1:8000", "ftp://127.0.0.1", "http://", "http://[::1"])
def test_a_malformed_address_is_named(url):
    with pytest.raises(InputError, match=r"url: .*such as http://127"):
        Client(url)


def test_a_closed_client_says_so():
    with scripted_server((200, STREAM)) as server, Client(server.url) as client:
        stream = client.stream("s")
    with pytest.raises(ClientError, match="client is closed"):
        stream.info()


def test_only_the_settings_that_were_named_are_sent():
    default = ConnectivitySettings().false_discovery_rate
    with scripted_server((200, STREAM), (422, {})) as server, Client(server.url) as client:
        detector = DetectorSettings(method="paper")
        stream = client.create_stream("s", sample_rate_hz=1000, channels=2, detector=detector)
        with pytest.raises(RefusedError):
            stream.reconstruct(settings=ConnectivitySettings(false_discovery_rate=default))
    created, asked = (json.loads(request.body) for request in server.requests)
    assert created["detector"] == {"method": "paper"}
    assert asked["connectivity"] == {"false_discovery_rate": default}


@pytest.mark.parametrize("call", [lambda s: s.reconstruct(), lambda s: s.mark("drug")])
def test_a_repeated_post_carries_the_key_of_its_first_try(call):
    script = ((200, STREAM), HANG_UP, (422, {}))
    with scripted_server(*script) as server, Client(server.url) as client:
        stream = client.stream("s")
        for _ in range(2):
            with pytest.raises(RefusedError):
                call(stream)
    first, repeat, other = (request.headers["Idempotency-Key"] for request in server.requests[1:])
    assert first == repeat != other


def test_a_deletion_whose_answer_was_lost_has_succeeded():
    with scripted_server((200, STREAM), HANG_UP, (404, {})) as server, Client(server.url) as client:
        stream = client.stream("s")
        stream.delete()
        with pytest.raises(RefusedError, match="404"):
            stream.delete()


@pytest.mark.timeout(60)
def test_ctrl_c_ends_a_wait_that_no_signal_wakes():
    """`interrupt_main` leaves a thread that waits on a lock asleep, as Windows does."""
    script = ((200, STREAM), (503, {}, {"Retry-After": "3"}), ACCEPTED)
    with scripted_server(*script) as server, Client(server.url) as client:
        stream = client.stream("s")
        threading.Timer(0.2, _thread.interrupt_main).start()
        with pytest.raises(KeyboardInterrupt):
            stream.send(VOLTAGE)
        assert stream.next_sample == 0
