"""Each fault of a measurement, alone, on input whose result is known."""

import numpy as np
import pytest

from synshift.errors import InputError
from synshift.recording import ArrayRecording
from synshift.spec import StreamSpec
from synshift_simulator import PatchClamp, Simulation, SpikeSorting, VoltageImaging
from tests.simulator.small import assert_same, record, small

IDEAL_CAMERA = {"lag_s": 0, "bleaching": 0, "crosstalk": 0, "motion_mv": 0}
IDEAL_SORTER = dict.fromkeys(
    ("missed", "stray_hz", "jitter_s", "dead_time_s", "doubled", "drifting"), 0
)


def imaged(above_rest_mv, rate_hz=10_000, frame_rate_hz=1000, **faults):
    spec = StreamSpec(sample_rate_hz=rate_hz, channels=above_rest_mv.shape[1])
    camera = VoltageImaging(**IDEAL_CAMERA | faults)
    true = ArrayRecording(spec, above_rest_mv - 60)
    frames = camera.measure(true, sample_rate_hz=frame_rate_hz, noise=0)
    return frames.voltage(*frames.span) + 60


def sorted_spikes(times_s, units, duration_s=20, **faults):
    spec = StreamSpec(sample_rate_hz=10_000, channels=0)
    true = ArrayRecording(spec, None, times_s, units, [(0, 10_000 * duration_s)])
    return SpikeSorting(**IDEAL_SORTER | faults).measure(true).spikes(0, np.inf)


def regular_trains():
    """Ten units at 50 Hz, in turn."""
    return np.arange(10_000) * 0.002 + 0.001, np.arange(10_000) % 10


@pytest.mark.parametrize(
    ("measurement", "rate_hz"),
    [(PatchClamp(), 10_000), (VoltageImaging(), 700), (SpikeSorting(doubled=0.2), 30_000)],
)
def test_chunks_change_nothing_and_a_recording_can_be_measured_afterwards(measurement, rate_hz):
    fields = {"model": "cortex", "duration_s": 0.7, "recorded": 20}
    scenario = small(measurement=measurement, sample_rate_hz=rate_hz, **fields)
    voltage, times_s, units = expected = record(scenario)
    assert_same(record(scenario, chunk_s=0.0173), expected)
    simulation = Simulation(scenario, "cpu")
    for chunk in simulation.chunks(0.0173):
        simulation.spec.check(chunk)
    true = Simulation(small(noise=0, **fields), "cpu").recording()
    later = measurement.measure(true, sample_rate_hz=rate_hz)
    assert later.spec == simulation.spec
    assert later.spike_source == ("sorter" if voltage is None else "simulator")
    early = times_s < 0.499  # The sorter's last block differs, as the recording ends within it.
    assert_same(later.spikes(0, 0.499), (times_s[early], units[early]))
    if voltage is not None:
        np.testing.assert_array_equal(later.voltage(*later.span), voltage)


def test_a_frame_is_the_mean_of_its_samples_and_holds_a_share_of_its_neighbour():
    voltage = np.random.default_rng(0).normal(size=(1000, 3))
    means = voltage.reshape(100, 10, 3).mean(axis=1)
    expected = means + 0.1 * means[:, [1, 2, 0]]
    np.testing.assert_allclose(imaged(voltage, crosstalk=0.1), expected, atol=1e-4)


def test_the_indicator_lags():
    step = np.r_[0, np.ones(99)][:, None]
    frames = imaged(step, frame_rate_hz=10_000, lag_s=0.001)
    assert frames[10, 0] == pytest.approx(1 - 1 / np.e, abs=1e-4)


def test_cells_bleach_by_their_share_in_three_minutes():
    frames = imaged(np.zeros((1801, 200)), 10, 10, bleaching=0.15, sensitivity=0.01)
    assert (frames[-1].min(), frames[-1].max()) == pytest.approx((-20, -10), abs=0.2)


def test_motion_is_shared():
    frames = imaged(np.zeros((10_000, 50)), 100, 100, motion_mv=2)
    assert frames.std(axis=0).mean() == pytest.approx(2, rel=0.15)
    assert np.corrcoef(frames.T).min() > 0.999


def test_an_ideal_sorter_keeps_every_spike_and_its_id():
    times_s, units = regular_trains()
    ids = np.array(list("abcdefghij"))[units]
    found = sorted_spikes(times_s, ids)
    np.testing.assert_allclose(found.times_s, times_s, atol=1e-9)
    np.testing.assert_array_equal(found.units, ids)


@pytest.mark.parametrize(
    ("fault", "count"),
    [({"missed": 0.2}, 8000), ({"stray_hz": 5}, 11_000), ({"doubled": 0.1}, 11_000)],
)
def test_spikes_are_missed_and_added_at_their_rates(fault, count):
    assert len(sorted_spikes(*regular_trains(), **fault).units) == pytest.approx(count, abs=130)


def test_jittered_spikes_lie_on_the_clock():
    times_s, units = regular_trains()
    samples = sorted_spikes(times_s, units, jitter_s=0.0001).times_s * 30_000
    np.testing.assert_allclose(samples, np.rint(samples), atol=1e-6)
    assert set(np.rint(samples - times_s * 30_000)) == set(range(-3, 3))


def test_dead_time_acts_within_a_shank_and_across_blocks():
    times_s, units = [0.4998, 0.4999, 0.5001, 0.5008], [0, 1, 2, 0]
    assert sorted_spikes(times_s, units, 1, dead_time_s=0.0005, shanks=2).units.tolist() == [
        0,
        1,
        0,
    ]


def test_drifting_units_fade_away():
    times_s, units = sorted_spikes(*regular_trains(), drifting=0.3, drift_s=9)
    assert (len(set(units[times_s < 1])), len(set(units[times_s > 18]))) == (10, 7)


def test_what_cannot_be_measured_is_refused():
    spec = StreamSpec(sample_rate_hz=100, channels=0)
    with pytest.raises(InputError, match="has no voltage"):
        VoltageImaging().measure(ArrayRecording(spec, None, [0.1], [0]))
    with pytest.raises(InputError, match="no gaps"):
        SpikeSorting().measure(ArrayRecording(spec, None, [0.1], [0], [(0, 20), (30, 40)]))
    with pytest.raises(InputError, match="above the recording's own, 100"):
        imaged(np.zeros((100, 2)), rate_hz=100)
