import asyncio
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import synshift
from synshift import Chunk, InputError
from synshift_client import AsyncClient, Client, ClientError, RefusedError
from synshift_simulator import Rewire, Scenario, Simulation
from testbed.server import running_server
from testbed.waiting import wait_until

SMALL = {"sample_rate_hz": 1000, "channels": 2}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with running_server(tmp_path_factory.mktemp("data"), env={"SYNSHIFT_TOKEN": "t" * 24}) as up:
        yield up


@pytest.fixture
def client(server):
    with Client(server.url, token="t" * 24) as connected:
        yield connected


def noise(seed, samples=100):
    return np.random.default_rng(seed).normal(size=(samples, 2))


def test_a_restart_of_the_service_loses_and_doubles_nothing(server, client):
    scenario = Scenario(duration_s=8, seed=11, recorded=80, changes=(Rewire(at_s=4.3217),))
    recording = Simulation(scenario).recording()
    stream = client.create_stream("rig", lockstep=True, **recording.spec.model_dump())
    events = []
    with ThreadPoolExecutor(1) as threads:
        following = threads.submit(lambda: [events.append(event) for event in stream.events()])
        with stream.sender() as sender:
            for index, chunk in enumerate(recording.chunks(5000)):
                sender.send_chunk(chunk)
                if index == 7:
                    wait_until(lambda: events)
                    server.kill()
            server.start()
        stream.close()
        following.result(120)
    assert [event.seq for event in events] == list(range(1, stream.info().last_seq + 1))
    assert list(stream.events(after=events[-2].seq)) == events[-1:]
    assert list(stream.events(after=events[-1].seq)) == []
    steps = [event.type for event in events if event.type in ("segment_closed", "reconstructed")]
    assert steps == ["segment_closed", "reconstructed"] * 2

    expected = synshift.analyze(recording)
    (alarm,) = stream.alarms()
    assert alarm.onset_s == expected.alarms[0].onset_s == pytest.approx(4.3217, abs=0.005)
    assert [prompt.detected_s for prompt in stream.follow_alarms()] == [alarm.detected_s]
    assert [segment.end_s for segment in stream.segments()] == [alarm.onset_s, 8]
    found = [segment.connectivity for segment in expected.segments]
    np.testing.assert_array_equal(stream.connectivity(1).score, found[1].score)
    np.testing.assert_array_equal(stream.reconstruct(0, alarm.onset_s).tdcc, found[0].tdcc)
    assert len(stream.difference(0, 1)) == len(synshift.compare(*found)) > 0


def test_sending_resumes_and_another_recording_is_refused(client):
    chunks = [Chunk(100 * k, noise(k)) for k in range(4)]
    client.create_stream("resumed", **SMALL).send_all(chunks[:2])
    with pytest.raises(RefusedError) as caught:
        client.stream("resumed").send_all(Chunk(100 * k, noise(9)) for k in range(4))
    assert (caught.value.status, caught.value.next_sample) == (409, 200)
    stream = client.create_stream("resumed", **SMALL)
    stream.send_all(chunks)
    assert stream.info().next_sample == 400


def test_bad_data_changes_nothing_and_a_jump_is_a_gap(client):
    stream = client.create_stream("gapped", **SMALL)
    stream.send(noise(0))
    with pytest.raises(InputError, match="NaN"):
        stream.send(noise(1), [np.nan], [0])
    stream.send(noise(1), start_sample=500)
    stream.close()
    gaps = [(event.start_s, event.end_s) for event in stream.events() if event.type == "gap"]
    assert gaps == [(0.1, 0.5)]


def test_a_subscription_ends_with_its_stream_or_its_client(server, client):
    stream = client.create_stream("doomed", **SMALL)
    with ThreadPoolExecutor(2) as threads:
        with Client(server.url, token="t" * 24) as other:
            orphan = threads.submit(list, other.stream("doomed").events())
        with pytest.raises(ClientError, match="closed"):
            orphan.result(60)
        following = threads.submit(list, stream.events())
        stream.delete()
        with pytest.raises(RefusedError, match="HTTP 404"):
            following.result(60)


def test_a_wrong_token_is_not_tried_again(server):
    with Client(server.url, token="wrong") as stranger, pytest.raises(RefusedError, match="401"):
        stranger.streams()


def test_asyncio_sends_keep_their_order(server):
    async def session():
        async with AsyncClient(server.url, token="t" * 24) as client:
            stream = await client.create_stream("async", **SMALL)
            await asyncio.gather(*(stream.send(noise(k)) for k in range(5)))
            info = await stream.close()
            return info.next_sample, [event.type async for event in stream.events()]

    next_sample, types = asyncio.run(session())
    assert (next_sample, types[-1]) == (500, "stream_closed")
