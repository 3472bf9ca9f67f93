import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from synshift import Chunk, StreamSpec
from synshift_client.rigs.assembler import ClockStart
from synshift_client.rigs.outbox import Outbox
from synshift_client.rigs.rig import Packet, RelayLog, RigSpike
from testbed.waiting import wait_until
from tests.client.rigs.assembling import assembled

SPEC = StreamSpec(sample_rate_hz=1000, channels=0)


def packet(start, *spike_samples):
    return Packet(SPEC, start, start + 100, spikes=[RigSpike(at, "a") for at in spike_samples])


@pytest.mark.parametrize(
    ("starts", "spans", "malformed"),
    [
        ([500, 600, 900, 1000], [[(500, 700), (900, 1100)]], 0),
        ([500, 700, 900], [[(500, 600), (700, 800), (900, 1000)]], 0),
        ([500, 600, 600, 700], [[(500, 800)]], 1),
        ([500, 600, 10**8, 700], [[(500, 800)]], 1),
        ([500, 600, 0, 700], [[(500, 800)]], 1),
        ([10**8, 500, 600], [[(500, 700)]], 1),
        ([500, 600, 0], [[(500, 700)]], 0),
        ([500, 600, 0, 100], [[(500, 700)], [(0, 200)]], 0),
        ([500, 600, 900, 0, 100], [[(500, 700), (900, 1000)], [(0, 200)]], 0),
        ([0, 100, 10**13, 10**13 + 100], [[(0, 200)], [(10**13, 10**13 + 200)]], 0),
    ],
)
def test_a_jump_is_believed_only_if_the_clock_goes_on_from_it(log, starts, spans, malformed):
    assert [stream.spans for stream in assembled(map(packet, starts), log)] == spans
    assert log.malformed_messages == malformed


@given(st.sets(st.integers(0, 29)), st.integers(0, 4), st.integers(1, 40))
def test_every_spike_in_observed_time_arrives_once(lost, lag, take_every):
    """Each packet reports a spike from `lag` packets before it."""
    kept = [k for k in range(30) if k not in lost]
    packets = [packet(1000 + 100 * k, 1000 + 100 * (k - lag) + 99) for k in kept]
    log = RelayLog(print)
    streams = assembled(packets, log, take_every=take_every)
    expected = [(1099 + 100 * (k - lag), "a") for k in kept if k - lag in kept]
    assert [spike for stream in streams for spike in stream.spikes] == expected
    assert log.dropped_spikes == len(kept) - len(expected)
    assert sum(b - a for stream in streams for a, b in stream.spans) == 100 * len(kept)


def test_spikes_between_two_clocks_go_to_their_own(log):
    packets = [packet(5000, 5010), packet(5100), packet(0, 5190, 20), packet(100, 10**9)]
    before, after = assembled(packets, log)
    assert (before.spikes, after.spikes) == ([(5010, "a"), (5190, "a")], [(20, "a")])
    assert log.dropped_spikes == 1


def test_a_full_queue_leaves_one_gap_and_says_so(log):
    gate, delivered = threading.Event(), []
    outbox = Outbox(lambda item: (gate.wait(60), delivered.append(item)), 3500, log)
    outbox.put(ClockStart(SPEC, 0, ""))
    for k in range(10):
        outbox.put(Chunk(1000 * k, sample_count=1000))
    assert (log.gaps, log.gap_s, outbox.queued_s, len(log.said)) == (1, 7, 3, 1)
    gate.set()
    wait_until(lambda: not outbox.queued_bytes)
    outbox.put(Chunk(10_000, sample_count=1000))
    wait_until(lambda: not outbox.queued_bytes)
    outbox.close()
    assert [chunk.start_sample for chunk in delivered[1:]] == [0, 1000, 2000, 10_000]
