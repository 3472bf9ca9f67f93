import numpy as np
import pytest

from synshift.errors import InputError
from synshift.formats import contents
from synshift.formats.timing import clock_of, sweep_shifts, unit_named


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("time_ms", "ms"),
        ("Time (s)", "s"),
        ("spikeTimesSec", "s"),
        ("t [µs]", "us"),
        ("sample_index", "samples"),
        ("time_in_samples", "samples"),
        ("sample_time", None),
        ("times", None),
        ("Time (min)", None),
    ],
)
def test_a_name_states_its_unit_or_none(name, unit):
    assert unit_named(name) == unit


@pytest.mark.parametrize(
    ("stamps", "rate_hz"),
    [
        ((np.arange(60_000) / 30_000).round(5), 30_000),
        (np.arange(60_000) / 24_414.0625, 24_414.0625),
        ((np.arange(60_000) / 10_000 + 900).astype(np.float32), 10_000),
        (np.cumsum(np.full(60_000, 1e-4)), 10_000),
        (np.arange(60_000) / 20_000 + 1.7e9, 20_000),
    ],
)
def test_rounded_stamps_give_the_exact_rate_and_no_gap(stamps, rate_hz):
    assert clock_of(stamps, 1.0) == (rate_hz, [(stamps[0], len(stamps))])


@pytest.mark.parametrize("block_length", [99, 100, 101, 1000])
def test_one_lost_sample_is_a_gap_wherever_blocks_end(monkeypatch, block_length):
    monkeypatch.setattr(contents, "BLOCK_LENGTH", block_length)
    assert clock_of(np.r_[0:100, 101:300], 1000.0) == (1000, [(0, 100), (0.101, 199)])


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        ([0, 1, 2, 1, 2], "goes from 2 to 1 at sample 3"),
        ([0, 1, np.nan, 3], "goes from 1 to nan"),
        (np.cumsum(np.random.default_rng(0).exponential(1, 99)), "not evenly spaced"),
        ([0], "too few"),
    ],
)
def test_stamps_that_are_no_clock_are_refused(stamps, message):
    with pytest.raises(InputError, match=message):
        clock_of(np.array(stamps), 1.0)


@pytest.mark.parametrize(
    ("spans_s", "shifts"),
    [
        ([(0, 2), (5, 7), (10, 12)], [0, 0, 0]),
        ([(0, 2), (2, 4), (4, 6), (9, 11)], [0, 0.25, 0.5, 0]),
        ([(0, 2), (0, 2), (0, 3)], [0, 3, 6]),
        ([(0, 2), (5, 7), (0, 2), (5, 7)], [0, 0, 8, 8]),
    ],
)
def test_sweeps_never_touch(spans_s, shifts):
    assert sweep_shifts(spans_s, 0.25, []) == shifts
