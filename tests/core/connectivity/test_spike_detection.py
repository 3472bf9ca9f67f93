import numpy as np
import pytest

from synshift import open_recording
from synshift.errors import InputError
from synshift.recording import ArrayRecording
from synshift.spec import StreamSpec
from synshift.spike_detection.recording import with_detected_spikes
from synshift_simulator import Scenario, Simulation
from testbed.known_links import matched_f1
from tests.core.connectivity.trains import membrane, poisson


def detected(voltage, **spec):
    spec = StreamSpec(sample_rate_hz=10_000, channels=voltage.shape[1], **spec)
    return with_detected_spikes(ArrayRecording(spec, voltage))


def matched(ours, theirs, within_s):
    """The share of our spikes that have one of theirs nearby."""
    apart_s = np.abs(np.subtract.outer(ours.times_s, theirs.times_s))
    return ((apart_s <= within_s) & np.equal.outer(ours.units, theirs.units)).any(axis=1).mean()


@pytest.fixture(scope="module")
def patched():
    """Two cells with noisy action potentials, one firing just twice; a silent one; a dead one."""
    random = np.random.default_rng(0)
    peaks = [np.arange(500, 59_000, 731), np.array([20_000, 41_000])]
    voltage = membrane(random, poisson(random, 1, 20, 6), np.full((1, 4), 2.0), 6) - 65
    for channel, samples in enumerate(peaks):
        voltage[samples[:, None] + np.arange(-20, 21), channel] += 90 * np.hanning(41)
    voltage += random.normal(0, 2, voltage.shape)
    voltage[:, 3] = np.nan
    return voltage, peaks


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-3, 5)])
def test_action_potentials_in_any_unit(patched, scale, offset):
    voltage, peaks = patched
    recording = detected(voltage * scale + offset, channel_units=list("abcd"))
    times_s, units = recording.spikes(0, np.inf)
    assert recording.unit_ids.tolist() == list("abcd")
    assert set(units) == {"a", "b"}
    for unit, samples in zip("ab", peaks, strict=True):
        np.testing.assert_allclose(times_s[units == unit], samples / 1e4 - 0.001, atol=0.0002)


def test_ranges_agree_however_they_are_cut(patched):
    recording = detected(patched[0])
    whole = recording.spikes(0, 6).times_s
    edges = np.sort([0, 6, *whole[:5], *(whole[5:10] + 0.0001), *np.arange(0.3, 6, 0.377)])
    parts = [recording.spikes(*edges[k : k + 2]).times_s for k in range(len(edges) - 1)]
    np.testing.assert_array_equal(np.concatenate(parts), whole)


@pytest.mark.parametrize(("noise", "share"), [(0, 0.995), (0.03, 0.95)])
def test_resets_of_integrate_and_fire_neurons(noise, share):
    scenario = Scenario(duration_s=3, neurons=1000, recorded=10, noise=noise)
    recording = Simulation(scenario, backend="cpu").recording()
    ours, true = with_detected_spikes(recording).spikes(0, 3), recording.spikes(0, 3)
    assert matched(ours, true, 0.0001) > share
    assert matched(true, ours, 0.0001) > share


def test_synaptic_potentials_of_a_few_millivolts_are_not_spikes():
    voltage = np.random.default_rng(0).normal(-65, 0.05, (20_000, 1))
    voltage[np.arange(500, 19_000, 900)[:, None] + np.arange(41), 0] += 3 * np.hanning(41)
    assert len(detected(voltage, voltage_unit="mV").spikes(0, 2).times_s) == 0


def test_without_membrane_voltage_there_is_a_clear_error():
    with pytest.raises(InputError, match="voltage: is missing"):
        with_detected_spikes(ArrayRecording(StreamSpec(sample_rate_hz=1000, channels=0)))
    with pytest.raises(InputError, match="channel_units"):
        detected(np.zeros((100, 1)), channel_units=[None])


@pytest.mark.parametrize("sign", [1, -1])
def test_imaged_spikes_of_either_sign_on_a_bleaching_trace_however_it_is_cut(sign):
    random = np.random.default_rng(1)
    frames = np.cumsum(random.integers(10, 200, 150))
    trace = membrane(random, [], np.zeros((0, 2)), 40, 500) + random.normal(0, 0.3, (20_000, 2))
    trace[frames, 0] += random.uniform(4, 6, len(frames))
    light = 1000 * np.exp(-np.arange(20_000) / 1e5)[:, None] * (1 + sign * trace / 100)
    recording = with_detected_spikes(
        ArrayRecording(StreamSpec(sample_rate_hz=500, channels=2), light)
    )
    times_s, units = recording.spikes(0, 40)
    assert not units.any()
    assert matched_f1((times_s, units), (frames / 500, 0 * frames), 0) > 0.97
    parts = [recording.spikes(start, start + 4).times_s for start in range(0, 40, 4)]
    np.testing.assert_array_equal(np.concatenate(parts), times_s)


def test_real_imaging_agrees_with_the_labs_marks(shared_data):
    path = shared_data / "real" / "imaging.npz"
    with np.load(path) as data:
        marked = data["marked_times_s"], data["marked_units"]
    found = open_recording(path, detect_spikes=True).spikes(0, np.inf)
    assert matched_f1(found, marked, 0.004) >= 0.95
