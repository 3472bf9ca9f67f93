import numpy as np
import pytest

from synshift import StreamSpec
from synshift_client.rigs.time_stamps import SampleCounter
from tests.client.rigs.assembling import assembled


def counted(stamps_s, rate, write, log):
    """The streams that come of reading `write` samples at a time. Each value is its own index."""
    counter = SampleCounter(StreamSpec(sample_rate_hz=rate, channels=1))
    values, packets = np.arange(len(stamps_s))[:, None], []
    for at in range(0, len(stamps_s), write):
        packets += counter.add(stamps_s[at : at + write], values[at : at + write])
    return assembled(packets + counter.drain(), log, count_from_zero=True)


def as_written(times_s, rate, write, rng, jitter_s):
    """LSL stamps a write when it happens, and dates earlier samples back at the nominal rate."""
    written_s = times_s[write - 1 :: write]
    written_s = np.maximum.accumulate(written_s + rng.exponential(jitter_s, len(written_s)))
    return (written_s[:, None] + np.arange(1 - write, 1) / rate).ravel()


@pytest.mark.parametrize("write", [1, 37, 10_000])
def test_exact_stamps_show_the_loss_of_one_sample(log, write):
    samples = np.delete(np.arange(8000), [1234, *range(5000, 5300), 7990])
    (stream,) = counted(987_654.321 + samples / 1000, 1000, write, log)
    assert stream.spans == [(0, 1234), (1235, 5000), (5300, 7990), (7991, 8000)]
    assert stream.voltage.ravel().tolist() == list(range(len(samples)))


@pytest.mark.parametrize(
    ("rate", "write", "jitter_s", "drift"),
    [
        (30, 1, 0.005, 0.03),
        (500, 10, 0.002, -0.01),
        (1000, 1000, 0.002, 1e-4),
        (20_000, 400, 0.001, 1e-4),
        (20_000, 400, 0, 0.02),
    ],
)
def test_jitter_and_drift_make_no_gap_and_hide_none(log, rate, write, jitter_s, drift):
    times_s = 50 + np.arange(30 * rate) / rate * (1 + drift)
    stamps_s = as_written(times_s, rate, write, np.random.default_rng(rate), jitter_s)
    (stream,) = counted(np.delete(stamps_s, slice(15 * rate, 17 * rate)), rate, write, log)
    (start, before), (after, stop) = stream.spans
    assert (start, before, stop - after) == (0, 15 * rate, 13 * rate)
    assert (after - before) / rate == pytest.approx(2, abs=0.01 + 3 * abs(drift))


@pytest.mark.parametrize("stall_s", [0.2, 5])
def test_a_sender_that_stalls_and_catches_up_has_lost_nothing(log, stall_s):
    times_s = np.arange(12_000) / 1000
    times_s[3000:] = np.maximum(times_s[3000:], 3 + stall_s)
    stamps_s = as_written(times_s, 1000, 20, np.random.default_rng(0), 0.0005)
    assert [stream.spans for stream in counted(stamps_s, 1000, 20, log)] == [[(0, 12_000)]]


@pytest.mark.parametrize("write", [50, 10_000])
def test_stamps_that_start_again_are_a_new_clock(log, write):
    stamps_s = np.concatenate((100 + np.arange(3000) / 1000, 7 + np.arange(2000) / 1000))
    assert [s.spans for s in counted(stamps_s, 1000, write, log)] == [[(0, 3000)], [(0, 2000)]]


@pytest.mark.parametrize(
    ("error_s", "spans"), [(60, [(0, 6000)]), (-60, [(0, 2525), (2526, 6000)])]
)
def test_one_garbled_stamp_costs_one_sample_at_most(log, error_s, spans):
    stamps_s = 100 + np.arange(6000) / 1000
    stamps_s[2525] += error_s
    assert [stream.spans for stream in counted(stamps_s, 1000, 50, log)] == [spans]
