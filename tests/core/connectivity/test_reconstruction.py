"""Odd recordings, time ranges, and the shape of the result."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from synshift.connectivity import ConnectivitySettings, Evidence, compare, reconstruct
from synshift.errors import InputError
from synshift.recording import ArrayRecording
from synshift.spec import StreamSpec
from tests.core.connectivity.trains import excite, membrane, poisson, recording_of, signed_links


@pytest.fixture(scope="module")
def pair():
    random = np.random.default_rng(0)
    trains = poisson(random, 2, 15, 100)
    excite(random, trains, 0, 1, 0.3, 0.003)
    return trains


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.floats(0, 0.999), st.integers(0, 6)), max_size=60),
    st.sampled_from([0.001, 0.05, 1, 20]),
    st.sampled_from([1, 30, 250, 1000, 24_414.0625]),
    st.sampled_from([0, 1, 3]),
    st.booleans(),
)
def test_any_recording_gives_a_finite_result(spikes, duration_s, rate_hz, channels, on_samples):
    samples = max(1, round(duration_s * rate_hz))
    position = np.array([share for share, _ in spikes]) * samples
    times_s = (np.floor(position) if on_samples else position) / rate_hz
    voltage = np.random.default_rng(0).normal(size=(samples, channels)) if channels else None
    spec = StreamSpec(sample_rate_hz=rate_hz, channels=channels)
    units = [unit for _, unit in spikes]
    found = reconstruct(ArrayRecording(spec, voltage, times_s, units, [(0, samples)]))
    for matrix in (found.tdcc, found.score, found.weight, found.weight_error, found.delay_s):
        assert matrix.shape == (len(set(units)),) * 2
        assert np.isfinite(matrix).all()
        assert not matrix.diagonal().any()
    assert ((found.p_value >= 0) & (found.p_value <= 1)).all()
    assert compare(found, found) == []


def test_a_unit_that_falls_silent_keeps_its_place(pair):
    recording = recording_of([pair[0], pair[1][pair[1] < 50]], 100, ids=[0, 2])
    first, second = reconstruct(recording, 0, 50), reconstruct(recording, 50, 100)
    assert first.unit_ids.tolist() == second.unit_ids.tolist() == [0, 2]
    assert signed_links(first) == {(0, 2, 1)}
    assert not second.connected.any()
    assert not second.score.any()
    assert not second.tdcc.any()
    assert (second.evidence == Evidence.NONE).all()
    assert "Fewer than two units" in second.warnings[0]


def test_unsorted_repeated_spikes_and_text_ids_give_the_clean_result(pair):
    clean = recording_of(pair, 100)
    times_s, units = clean.spikes(0, 100)
    order = np.random.default_rng(1).permutation(2 * len(units)) % len(units)
    names = np.array(["first", "second"])[units[order], None]
    messy = reconstruct(ArrayRecording(clean.spec, None, times_s[order], names, clean.stretches))
    np.testing.assert_array_equal(messy.score, reconstruct(clean).score)
    assert signed_links(messy) == {("first", "second", 1)}


def test_late_spikes_do_not_overflow_and_empty_time_is_skipped(pair):
    class Counting(ArrayRecording):
        reads = 0

        def spikes(self, start_s, end_s):
            self.reads += 1
            return super().spikes(start_s, end_s)

    times_s, units = recording_of(pair, 100).spikes(0, 100)
    spec = StreamSpec(sample_rate_hz=30_000, channels=0)
    recording = Counting(spec, None, times_s + 2_160_000_000 / 30_000, units)
    assert signed_links(reconstruct(recording)) == {(0, 1, 1)}
    assert recording.reads < 50


def test_after_a_gap_spikes_line_up_with_their_voltage():
    random = np.random.default_rng(2)
    trains = [train[train > 5] for train in poisson(random, 2, 40, 6)]
    voltage = membrane(random, trains, np.eye(2, k=1), 6)[np.r_[:10_000, 50_000:60_000]]
    whole = recording_of(trains, 6)
    spec = StreamSpec(sample_rate_hz=10_000, channels=2)
    stretches = [(0, 10_000), (50_000, 60_000)]
    found = reconstruct(ArrayRecording(spec, voltage, *whole.spikes(0, 6), stretches))
    assert signed_links(found) == {(0, 1, 1)}
    assert found.weight[0, 1] == pytest.approx(1, rel=0.15)


def test_a_short_segment_says_so(pair):
    recording = recording_of(pair, 100)
    assert "Too short" in reconstruct(recording, end_s=1).warnings[0]
    assert reconstruct(recording).warnings == ()


def test_ids_that_match_no_channel_are_pointed_out(pair):
    found = reconstruct(recording_of(pair, 20, np.zeros((200_000, 2)), ids=[7, 9]))
    assert "set channel_units" in found.warnings[-1]


def test_a_range_is_clipped_to_the_recording_and_progress_runs_to_the_end(pair):
    shares = []
    found = reconstruct(recording_of(pair, 100), -5, np.inf, progress=shares.append)
    assert (found.start_s, found.end_s) == (0, 100)
    assert shares == sorted(shares)
    assert 0 < shares[0] < shares[-1] == 1


@pytest.mark.parametrize(
    ("start_s", "end_s", "message"),
    [(5, 5, "after the start"), (200, None, "runs from 0 to 100"), (np.nan, 1, "NaN")],
)
def test_an_empty_range_is_refused(pair, start_s, end_s, message):
    with pytest.raises(InputError, match=message):
        reconstruct(recording_of(pair, 100), start_s, end_s)


def test_delays_must_leave_a_range():
    with pytest.raises(ValueError, match="min_delay_s"):
        ConnectivitySettings(min_delay_s=0.01, max_delay_s=0.005)


def test_the_curve_behind_a_link(pair):
    found = reconstruct(recording_of(pair, 100, ids=[7, 9]))
    lags_s, rate_hz, baseline_hz, kind = found.profile(7, 9)
    assert kind == "correlogram"
    assert 0.003 <= lags_s[rate_hz.argmax()] <= 0.004
    np.testing.assert_allclose(baseline_hz, 15 * 1.3, rtol=0.3)
    assert found.profile(9, 7) is None
    with pytest.raises(InputError, match="post"):
        found.profile(7, 1)

    voltage = membrane(np.random.default_rng(3), pair, 2 * np.eye(2, k=1), 10)
    lags_s, step, _, kind = reconstruct(recording_of(pair, 10, voltage)).profile(0, 1)
    assert kind == "voltage"
    assert step[lags_s > 0][0] - step[lags_s == 0] == pytest.approx(2, rel=0.15)
