"""The sparse kernel against the paper's formula on dense binary series."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from synshift.connectivity import ConnectivitySettings, gather_spikes, reconstruct, tdcc
from synshift.errors import InputError
from synshift.recording import ArrayRecording, Span
from synshift.spec import StreamSpec
from tests.core.connectivity.trains import recording_of, signed_links

UNITS, BINS = 4, 60
spike_lists = st.lists(st.tuples(st.integers(0, 3 * BINS - 1), st.integers(0, UNITS - 1)))


def dense(bins, units, lag, stretches):
    series = np.zeros((UNITS, BINS))
    series[units, bins] = 1
    x = np.hstack([series[:, start : stop - lag] for start, stop in stretches])
    y = np.hstack([series[:, start + lag : stop] for start, stop in stretches])
    x, y = x - x.mean(axis=1, keepdims=True), y - y.mean(axis=1, keepdims=True)
    scale = np.sqrt(np.outer((x**2).mean(axis=1), (y**2).mean(axis=1))) * (1 - np.eye(UNITS))
    return np.divide(x @ y.T / x.shape[1], scale, out=np.zeros_like(scale), where=scale > 0)


@given(spike_lists, st.integers(0, 5))
def test_it_is_the_formula_on_dense_series(spikes, lag):
    thirds, units = np.array([*spikes, *((unit, unit) for unit in range(UNITS))]).T
    found = tdcc(thirds / 3000, units, bin_s=0.001, lag_s=lag / 1000, end_s=BINS / 1000)
    np.testing.assert_allclose(found, dense(thirds // 3, units, lag, [(0, BINS)]), atol=1e-12)


@given(spike_lists, st.integers(0, 5), st.integers(1, 3 * BINS))
def test_gaps_are_not_time_and_pieces_add_up(spikes, lag, piece):
    thirds, units = np.array(spikes, int).reshape(-1, 2).T
    spec = StreamSpec(sample_rate_hz=3000, channels=0, unit_ids=range(UNITS))
    recording = ArrayRecording(spec, None, thirds / 3000, units, [(6, 75), (105, 180)])
    settings = ConnectivitySettings(tdcc_bin_s=0.001, tdcc_lag_s=lag / 1000)
    whole = Span(0, 3 * BINS)
    first, *others = (gather_spikes(recording, s, whole, settings) for s in whole.split(piece + 9))
    found = sum(others, first).coincidences.coefficient()
    np.testing.assert_allclose(
        found, dense(thirds // 3, units, lag, [(2, 25), (35, 60)]), atol=1e-12
    )


def test_neighbouring_ticks_of_a_30_khz_clock_are_neighbouring_bins():
    found = tdcc([61528 / 30000, 61529 / 30000], [0, 1], bin_s=1 / 30000, lag_s=1 / 30000)
    assert found[0, 1] == pytest.approx(1)


def test_a_lag_must_be_a_whole_number_of_bins():
    assert ConnectivitySettings(tdcc_bin_s=0.0001, tdcc_lag_s=0.150).tdcc_lag_s == 0.150
    with pytest.raises(ValueError, match="not a whole multiple"):
        ConnectivitySettings(tdcc_bin_s=0.0005, tdcc_lag_s=0.0001)
    with pytest.raises(InputError, match="bin_s"):
        tdcc([0.1], [0], bin_s=0)


def test_a_follower_is_a_link_and_swapping_ids_transposes_everything():
    leader = np.cumsum(np.random.default_rng(1).integers(200, 900, 400))
    trains = [leader / 1e4, (leader + 1) / 1e4]
    straight = reconstruct(recording_of(trains, 25, ids=[3, 8]))
    swapped = reconstruct(recording_of(trains, 25, ids=[8, 3]))
    assert signed_links(straight) == {(3, 8, 1)}
    assert straight.tdcc[0, 1] == pytest.approx(1)
    np.testing.assert_array_equal(swapped.tdcc, straight.tdcc.T)
    np.testing.assert_array_equal(swapped.connected, straight.connected.T)
    np.testing.assert_allclose(swapped.score, straight.score.T, rtol=1e-4)
