"""Inputs that have caught other tools, each taken from a file to its result."""

import tracemalloc

import numpy as np
import pytest

from synshift.analysis import analyze
from synshift.connectivity import ConnectivitySettings, reconstruct
from synshift.errors import InputError
from synshift.events import Gap
from synshift.formats import open_recording
from synshift.formats.summary import summarize
from tests.core.formats.common import (
    ARRAYS,
    TIMES_S,
    UNITS,
    VOLTAGE,
    all_spikes,
    assert_spikes,
    assert_voltage,
    notes,
    npz,
    refusal,
    text,
)

LEADER = np.cumsum(np.random.default_rng(1).integers(200, 900, 400))
"""The samples, at 10 kHz, in which a unit fires over some 20 s."""


def follower_file(folder, leader_id, follower_id):
    samples = np.concatenate([LEADER, LEADER + 1])
    units = np.repeat([leader_id, follower_id], len(LEADER))
    return npz(folder, spike_times_s=samples / 10_000, spike_units=units)


def only_segment(path, settings=None, **options):
    (segment,) = analyze(open_recording(path, **options), connectivity=settings).segments
    return segment.connectivity


@pytest.mark.parametrize(
    ("times", "options"),
    [
        ((61528 / 30000, 61529 / 30000), {"time_unit": "s"}),
        ((61528 / 30, 61529 / 30), {"time_unit": "ms"}),
        ((61528, 61529), {"time_unit": "samples", "sample_rate_hz": 30000}),
    ],
)
def test_spikes_one_sample_apart_fall_in_adjacent_bins(tmp_path, times, options):
    path = text(tmp_path, f"unit,time\na,{times[0]!r}\nb,{times[1]!r}\n")
    settings = ConnectivitySettings(tdcc_bin_s=1 / 30000, tdcc_lag_s=1 / 30000)
    tdcc = only_segment(path, settings, **options).tdcc
    assert tdcc[0, 1] == pytest.approx(1, abs=1e-3)
    assert tdcc[1, 0] == pytest.approx(0, abs=1e-3)


def test_150_ms_is_a_whole_number_of_steps_of_a_tenth(tmp_path):
    path = npz(tmp_path, spike_times_s=[0.3, 0.45, 2.0], spike_units=[0, 1, 2])
    settings = ConnectivitySettings(tdcc_bin_s=0.0001, tdcc_lag_s=0.150)
    assert only_segment(path, settings).tdcc[0, 1] == pytest.approx(1, abs=1e-3)


def test_a_follower_is_post_synaptic_and_swapped_ids_give_the_transpose(tmp_path):
    forward = only_segment(follower_file(tmp_path, 3, 8))
    swapped = only_segment(follower_file(tmp_path, 8, 3))
    assert forward.unit_ids.tolist() == swapped.unit_ids.tolist() == [3, 8]
    assert forward.tdcc[0, 1] == pytest.approx(1, abs=1e-2)
    assert forward.connected.tolist() == [[False, True], [False, False]]
    assert forward.score[0, 1] > 0
    for name in ("tdcc", "score", "connected", "weight", "delay_s"):
        np.testing.assert_array_equal(getattr(swapped, name), getattr(forward, name).T)


def test_a_unit_that_falls_silent_keeps_its_place(tmp_path):
    samples = np.concatenate([LEADER, LEADER + 1, LEADER + 300_000])
    units = np.repeat([0, 2, 0], len(LEADER))
    path = npz(tmp_path, spike_times_s=samples / 10_000, spike_units=units)
    first = reconstruct(open_recording(path), 0, 30)
    assert first.connected[0, 1]
    for second in reconstruct(open_recording(path), 30), only_segment(path, start_s=30):
        assert first.unit_ids.tolist() == second.unit_ids.tolist() == [0, 2]
        assert second.connected.tolist() == [[False, False], [False, False]]
        assert np.isfinite(second.tdcc).all()
        assert np.isfinite(second.score).all()


SHUFFLED = np.array([4, 0, 6, 2, 2, 5, 1, 3, 6])


@pytest.mark.parametrize(
    ("times", "units", "ids"),
    [
        (TIMES_S[SHUFFLED], UNITS[SHUFFLED], (0, 1, 2)),
        (TIMES_S, np.array(["a", "b", "c"])[UNITS], "abc"),
        (TIMES_S, np.array([b"a", b"b", b"c"])[UNITS], "abc"),
        (TIMES_S[:, None], UNITS[:, None], (0, 1, 2)),
        (TIMES_S[None], UNITS[None].astype(float), (0, 1, 2)),
    ],
)
def test_untidy_spikes_are_read_as_clean_ones(tmp_path, times, units, ids):
    assert_spikes(open_recording(npz(tmp_path, spike_times_s=times, spike_units=units)), ids)


@pytest.mark.parametrize(
    ("padding", "named"),
    [
        ([np.nan], "1 NaN"),
        ([-1, -1], "2 negative placeholder(s), the first -1 at index 7"),
        ([-999], "the first -999"),
        ([0], "1 zero(s) of trailing padding"),
        ([0, 0, 0, 0], "4 zero(s) of trailing padding"),
    ],
)
def test_placeholders_are_named_and_can_be_dropped(tmp_path, padding, named):
    path = npz(
        tmp_path,
        spike_times_s=np.append(TIMES_S, padding),
        spike_units=np.append(UNITS, np.zeros(len(padding), int)),
    )
    assert named in refusal(path)
    recording = open_recording(path, drop_placeholders=True)
    assert_spikes(recording)
    assert f"{len(padding)} placeholder(s)" in notes(recording)


def test_padding_is_found_after_each_unit_of_a_flattened_matrix(tmp_path):
    times = [0.1, 0.2, 0.0, 0.15, 0.25, 0.35]
    path = npz(tmp_path, spike_times_s=times, spike_units=[0, 0, 0, 1, 1, 1])
    assert "padding, the first 0 at index 2" in refusal(path)


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [3, 2, 1, 0], [2, 0, 3, 1], [0, 1, 2, 3] * 2])
def test_a_real_spike_at_time_zero_is_not_padding(tmp_path, order):
    times, units = np.array([0.0, 0.1, 0.2, 0.3]), np.array([0, 1, 0, 1])
    path = npz(tmp_path, spike_times_s=times[order], spike_units=units[order])
    assert all_spikes(open_recording(path)) == (times.tolist(), units.tolist())


def test_samples_declared_as_seconds_are_refused_with_the_cure(tmp_path):
    voltage = tmp_path / "voltage.npy"
    np.lib.format.open_memmap(voltage, "w+", np.int8, (900 * 30_000, 1))
    spikes = text(tmp_path, "unit,time\n0,30000\n0,27000000\n")
    options = {"spikes": spikes, "sample_rate_hz": 30_000}
    assert "they fit it with --time-unit samples" in refusal(voltage, time_unit="s", **options)
    recording = open_recording(voltage, time_unit="samples", **options)
    assert recording.spikes(0, 901).times_s.tolist() == [1, 900]


def test_the_flag_overrides_a_name_that_misstates_the_unit(tmp_path):
    path = npz(tmp_path, **ARRAYS | {"spike_times_s": (TIMES_S * 1000).round()})
    assert "--time-unit samples" in refusal(path)
    assert_spikes(open_recording(path, time_unit="samples"))


def test_samples_declared_as_seconds_are_refused_without_voltage_too(tmp_path):
    path = npz(tmp_path, spike_times_s=[30_000, 27_000_000], spike_units=[0, 1])
    assert "--time-unit samples" in refusal(path)


def test_a_spike_past_32_bits_costs_no_memory_for_the_empty_time(tmp_path):
    samples = np.array([30, 33, 2_159_999_997, 2_160_000_000], np.uint32)
    path = npz(tmp_path, spike_times=samples, spike_units=[0, 1, 0, 1])
    options = {"time_unit": "samples", "sample_rate_hz": 30_000}
    only_segment(path, end_s=1, **options)
    tracemalloc.start()
    recording = open_recording(path, **options)
    (segment,) = analyze(recording).segments
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert recording.span.stop == 2_160_000_001
    assert summarize(recording)["spikes_per_unit"] == [2, 2]
    assert segment.connectivity.tdcc[0, 1] == pytest.approx(1, abs=1e-3)
    assert peak < 20e6


def test_a_jump_in_the_stamps_is_a_gap_and_spikes_keep_their_voltage(tmp_path):
    stamps = np.r_[0:1000, 5000:6000] / 1000
    rows = "".join(f"{time:.3f},{int(time == 5.5) * 70 - 70}\n" for time in stamps)
    spikes = text(tmp_path, "unit,time_s\n0,5.5\n0,3.0\n", "spikes.csv")
    recording = open_recording(text(tmp_path, "time_s,vm\n" + rows), spikes=spikes)
    assert recording.stretches == [(0, 1000), (5000, 6000)]
    _, late = recording.chunks()
    (sample,) = recording.spec.samples_at(late.spike_times_s)
    assert late.voltage.argmax() == sample - late.start_sample == 500
    assert "1 spike(s) outside the recorded time" in notes(recording)
    assert Gap(start_s=1, end_s=5) in analyze(recording).events
    with pytest.raises(InputError, match="not recorded"):
        recording.voltage(900, 1100)


def test_voltage_by_channel_is_refused_with_the_transpose(tmp_path):
    path = npz(tmp_path, **ARRAYS | {"voltage": VOLTAGE.T})
    assert "[channels, samples]; transpose it" in refusal(path)
    assert_voltage(open_recording(path, transpose=True))
    assert "drop --transpose" in refusal(npz(tmp_path, **ARRAYS), transpose=True)
