"""Tokens, origins and limits, on servers that listen on loopback."""

import asyncio
import io
import json
import resource
import socket
import zipfile
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families
from pydantic import ValidationError
from websockets.exceptions import InvalidStatus

from synshift.chunk import Chunk
from synshift_service.api import events
from synshift_service.settings import Settings
from synshift_service.storage.event_log import Entry
from testbed.rig import NPZ, SMALL, Rig, http, noise, refusal
from testbed.server import running_server
from testbed.waiting import wait_until

WRITE, READ = "secret-that-writes", "secret-that-reads"
BEARER = {"Authorization": f"Bearer {READ}"}


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    flags = "--max-body-mb 8 --max-json-mb 1 --max-buffer-mb 12 --max-queue 2 --max-spikes 1000"
    flags += " --max-streams 3 --max-subscribers 2 --stall-s 4 --log-level debug"
    env = {"SYNSHIFT_TOKEN": WRITE, "SYNSHIFT_READ_TOKEN": READ}
    with running_server(tmp_path_factory.mktemp("guarded"), *flags.split(), env=env) as server:
        yield server


@pytest.fixture
def writer(guarded):
    rig = Rig(guarded, "rig", WRITE).create(**SMALL)
    yield rig
    rig.request("DELETE")


def handshake_status(rig, **options):
    try:
        with rig.subscribe(**options):
            return 101
    except InvalidStatus as refused:
        return refused.response.status_code


def metric(server, name):
    text = http().get(f"{server.url}/metrics", headers=BEARER).text
    samples = [s for family in text_string_to_metric_families(text) for s in family.samples]
    (value,) = [sample.value for sample in samples if sample.name == name]
    return value


def test_an_address_that_others_can_reach_needs_a_token_or_an_opt_out():
    with pytest.raises(ValidationError, match="SYNSHIFT_TOKEN"):
        Settings(host="0.0.0.0")
    assert Settings(host="0.0.0.0", no_auth=True).host == Settings(host="0.0.0.0", token="t").host
    assert Settings().host == "127.0.0.1"


@pytest.mark.parametrize("token", [None, "wrong", WRITE[:-1]])
def test_every_route_needs_a_token(guarded, writer, token):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    for path, operations in http().get(f"{guarded.url}/openapi.json").json()["paths"].items():
        for method in operations:
            url = guarded.url + path.format(id="rig", n=0)
            status = http().request(method, url, headers=headers).status_code
            assert status == (200 if path == "/healthz" else 401), path
    assert http().get(guarded.url, headers=headers).status_code == 401
    assert handshake_status(Rig(guarded, "rig", token)) == 401


def test_the_read_token_reads_and_subscribes_but_never_writes(guarded, writer):
    reader = Rig(guarded, "rig", READ)
    assert reader.get() == writer.get()
    assert handshake_status(reader) == 101
    for method, path in [("PUT", ""), ("DELETE", ""), ("POST", "/close"), ("POST", "/chunks")]:
        refusal(reader.request(method, path), 403, "token")


def test_with_a_token_any_host_name_will_do(writer):
    assert writer.request("GET", headers={"Host": "service:8000"}).status_code == 200


def test_logs_are_json_and_never_hold_a_token(guarded, writer):
    Rig(guarded, WRITE, READ).request("GET", f"?token={READ}")
    handshake_status(writer)
    wait_until(lambda: "/v1/streams/[token]" in guarded.log)
    assert "secret" not in guarded.log
    assert all("level" in json.loads(line) for line in guarded.log.splitlines()[1:])


@pytest.mark.parametrize("origin", ["http://elsewhere.invalid", "http://127.0.0.1:1", "null"])
def test_a_page_of_another_origin_can_neither_write_nor_subscribe(rig, origin):
    rig.create(**SMALL)
    refusal(rig.request("POST", "/close", {"Origin": origin}), 403, "Origin")
    assert handshake_status(rig, origin=origin) == 403
    assert not rig.get()["closed"]
    assert handshake_status(rig, origin=rig.server.url) == 101
    assert rig.request("POST", "/close", {"Origin": rig.server.url}).status_code == 200


def test_with_no_token_only_this_machines_own_names_are_served(rig):
    rig.create(**SMALL)
    rebound = {"Host": "rebound.invalid:8000", "Origin": "http://rebound.invalid:8000"}
    refusal(rig.request("GET", headers=rebound), 403, "Host")
    for host in ("localhost:8000", "[::1]:8000"):
        assert rig.request("GET", headers={"Host": host}).status_code == 200


@contextmanager
def raw_request(rig, method, path, **headers):
    """A connection on which a request's head was sent, and nothing more."""
    url = urlsplit(rig.url)
    headers |= {"Host": "localhost", "Authorization": f"Bearer {WRITE}"}
    lines = [f"{name.replace('_', '-')}: {value}\r\n" for name, value in headers.items()]
    with socket.create_connection((url.hostname, url.port), timeout=120) as connection:
        connection.sendall(f"{method} {url.path}{path} HTTP/1.1\r\n{''.join(lines)}\r\n".encode())
        yield connection


def unfinished_chunk(rig, size):
    return raw_request(
        rig, "POST", "/chunks", Content_Length=size, Content_Type="application/x-npz"
    )


def zeros_npz(megabytes):
    body = io.BytesIO()
    with zipfile.ZipFile(body, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        with archive.open("start_sample.npy", "w") as member:
            np.save(member, 0)
        with archive.open("voltage.npy", "w") as member:
            np.save(member, np.zeros((megabytes * 2**15, 4)))
    return body.getvalue()


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
def test_what_is_too_large_is_refused_under_a_memory_cap(guarded, writer):
    pid = guarded.process.pid
    uncapped = resource.prlimit(pid, resource.RLIMIT_DATA)
    cap = psutil.Process(pid).memory_info().data + 100 * 2**20
    resource.prlimit(pid, resource.RLIMIT_DATA, (cap, uncapped[1]))
    try:
        with unfinished_chunk(writer, 10**12) as connection:
            assert connection.recv(100).startswith(b"HTTP/1.1 413")
        unannounced = (bytes(2**20) for _ in range(150))
        refusal(writer.request("POST", "/chunks", NPZ, content=unannounced), 413, "body")
        refusal(writer.request("POST", "/chunks", NPZ, content=zeros_npz(150)), 413, "body")
        refusal(writer.request("POST", "/chunks", json=[0] * 10**6), 413, "body")
        crowded = Chunk(0, noise(0).voltage, np.linspace(0, 0.09, 1001), [0] * 1001)
        assert writer.offer(crowded).status_code == 413
        assert writer.get()["next_sample"] == 0
        packed = writer.request("POST", "/chunks", NPZ, content=zeros_npz(1))
        assert packed.json() == {"next_sample": 2**15}
    finally:
        resource.prlimit(pid, resource.RLIMIT_DATA, uncapped)


@pytest.mark.parametrize(("sizes", "size"), [([100, 100], 100), ([7 * 2**20], 7 * 2**20)])
def test_overload_is_429_until_there_is_room(guarded, writer, sizes, size):
    with ExitStack() as stack:
        for held in sizes:
            stack.enter_context(unfinished_chunk(writer, held))
        wait_until(lambda: metric(guarded, "synshift_buffered_bytes") == sum(sizes))
        with unfinished_chunk(writer, size) as connection:
            answer = connection.recv(1000).lower()
        assert answer.startswith(b"http/1.1 429")
        assert b"retry-after: 1" in answer
    wait_until(lambda: metric(guarded, "synshift_queued_chunks") == 0)
    writer.send([noise(0)])


def test_streams_and_subscribers_are_limited(guarded, writer):
    others = [Rig(guarded, name, WRITE).create(**SMALL) for name in ("b", "c")]
    refusal(Rig(guarded, "d", WRITE).request("PUT", json=SMALL), 429)
    with others[0].subscribe(), others[1].subscribe():
        assert handshake_status(writer) == 429
    for other in others:
        other.request("DELETE")


def test_a_stalled_subscriber_and_a_stalled_sender_are_dropped_while_ingest_goes_on(
    guarded, writer
):
    upgrade = {"Upgrade": "websocket", "Connection": "Upgrade", "Sec_WebSocket_Version": 13}
    with (
        raw_request(writer, "GET", "/events", Sec_WebSocket_Key="A" * 22 + "==", **upgrade) as deaf,
        unfinished_chunk(writer, 100) as mute,
    ):
        assert deaf.recv(12) == b"HTTP/1.1 101"
        writer.send([noise(0), noise(200)])
        wait_until(lambda: metric(guarded, "synshift_subscribers") == 0)
        assert mute.recv(100).startswith(b"HTTP/1.1 408")
    with writer.subscribe() as receive:
        assert receive() == writer.events()[0]


def test_a_subscriber_whose_buffers_are_full_is_dropped():
    closed = []

    async def next_events(*_):
        return [Entry(1, "gap", "{}")]

    async def close(code, _):
        closed.append(code)

    blocked = SimpleNamespace(send_text=lambda _: asyncio.Event().wait(), close=close)
    asyncio.run(events._send(blocked, SimpleNamespace(id="rig", next_events=next_events), 0, 0.01))
    assert closed == [1013]


def test_metrics_show_lag_queues_alarms_and_disk(finished):
    text = http().get(f"{finished.server.url}/metrics").text
    values = {
        sample.name: sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        if sample.labels.get("stream", "finished") == "finished"
    }
    assert values["synshift_alarms_total"] == 2
    assert values["synshift_stream_time_seconds"] == 50
    assert values["synshift_queued_chunks"] == values["synshift_pending_jobs"] == 0
    assert values["synshift_ingest_lag_seconds_count"] > 100
    assert values["synshift_disk_free_bytes"] > 0
