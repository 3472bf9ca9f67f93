import numpy as np
import pytest

from synshift import InputError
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


def test_patience_ends():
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
