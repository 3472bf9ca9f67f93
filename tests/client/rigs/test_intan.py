import pytest

from synshift import StreamSpec
from synshift_client.rigs.intan import IntanDecoder
from testbed.publishers import intan_spike
from tests.client.rigs.assembling import assembled

SPEC = StreamSpec(sample_rate_hz=30_000, channels=0)


def decoded(data, log, size):
    decoder = IntanDecoder(SPEC, log)
    reads = [data[at : at + size] for at in range(0, len(data), size)]
    return assembled([packet for read in reads for packet in decoder.feed(read, 0)], log)


def records(spikes):
    return b"".join(intan_spike(channel, sample) for sample, channel in spikes)


@pytest.mark.parametrize("size", [1, 5, 14, 2**16])
def test_bytes_may_be_cut_anywhere_and_silence_is_no_gap(log, size):
    spikes = [(10, "A-000"), (10, "B-127"), (900, "A-000"), (300_000, "A-001"), (900_000, "A-000")]
    artefact = intan_spike("A-003", 950, 128)
    (stream,) = decoded(records(spikes[:3]) + artefact + records(spikes[3:]), log, size)
    assert (stream.spans, stream.spikes) == ([(10, 900_001)], spikes)
    assert log.malformed_messages == 0


@pytest.mark.parametrize("size", [3, 2**16])
@pytest.mark.parametrize(
    "bad",
    [
        b"\xff" * 40,
        intan_spike("A-009", 7)[:9],
        intan_spike("\0" * 5, 7),
        records([(10**9, "A-009")]),
    ],
)
def test_garbage_is_counted_and_the_next_spike_is_found(log, bad, size):
    spikes = [(100_000 + 500 * (k // 2), f"A-00{k % 2}") for k in range(20)]
    (stream,) = decoded(records(spikes[:9]) + bad + records(spikes[9:]), log, size)
    assert (stream.spikes, log.malformed_messages) == (spikes, 1)


@pytest.mark.parametrize("first", [3 * 10**9, 2**32 - 400_000])
def test_the_clock_overflows_unharmed_and_a_restart_is_no_overflow(log, first):
    before = [(first + 100_000 * k, "A-000") for k in range(60)]
    after = [(500 + 1000 * k, "A-000") for k in range(9)]
    streams = decoded(records(before + after), log, 140)
    assert [stream.spikes for stream in streams] == [before, after]


def test_a_magic_number_may_be_a_time(log):
    spikes = [(0x3AE2710F + k, "A-000") for k in range(-2, 3)]
    assert decoded(records(spikes), log, 2**16)[0].spikes == spikes


@pytest.mark.parametrize(("true_rate_hz", "warnings"), [(30_000, 0), (25_000, 1)])
def test_a_mistyped_sample_rate_is_noticed_once(log, true_rate_hz, warnings):
    decoder = IntanDecoder(SPEC, log)
    for second in range(200):
        decoder.feed(intan_spike("A-000", second * true_rate_hz), silent_s=1)
    assert ["about 25000 Hz" in line for line in log.said] == [True] * warnings
