import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from synshift import InputError
from synshift.clock import bins_before, to_bin, to_bins, whole_bins


@given(st.integers(0, 2**40), st.sampled_from([1000, 10_000, 24_414.0625, 30_000, 50_000]))
def test_the_time_of_a_sample_falls_in_that_sample(first, rate):
    samples = first + np.arange(200)
    for times_s in (samples / rate, samples * (1 / rate), (samples + 0.99) / rate):
        np.testing.assert_array_equal(to_bins(times_s, 1 / rate), samples)


def test_floor_and_ceiling_agree_only_on_an_edge():
    assert (to_bin(0.3, 0.1), bins_before(0.3, 0.1)) == (3, 3)
    assert (to_bin(0.31, 0.1), bins_before(0.31, 0.1)) == (3, 4)


def test_whole_multiples():
    assert whole_bins(0.150, 0.0001, "window_s") == 1500
    with pytest.raises(InputError, match=r"lag_s: .* use 0 or 0\.0005"):
        whole_bins(0.0001, 0.0005, "lag_s")
