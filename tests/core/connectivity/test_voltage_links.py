"""Links from voltage, and channels that must not be believed."""

import numpy as np
import pytest

from synshift.connectivity import ConnectivitySettings, Evidence, reconstruct
from synshift.connectivity.statistics.shrinkage import shrunk
from synshift.recording import ArrayRecording
from synshift.scoring import auc, matthews
from synshift_simulator import Scenario, Simulation
from tests.core.connectivity.trains import excite, membrane, poisson, recording_of, signed_links

STRICT = ConnectivitySettings(false_discovery_rate=0.001)
WEIGHTS = np.array([[0, 0.5, 0, 0], [0, 0, 0, 1.0], [0, -0.7, 0, 0], [0, 0, 0, 0]])
LINKS = {(0, 1, 1), (1, 3, 1), (2, 1, -1)}


def toy(rate_hz=10_000, **synapse):
    random = np.random.default_rng(0)
    trains = poisson(random, 4, 15, 20)
    return trains, membrane(random, trains, WEIGHTS, 20, rate_hz, **synapse)


def solve(trains, voltage, **spec):
    return reconstruct(recording_of(trains, 20, voltage, **spec), settings=STRICT)


@pytest.fixture(scope="module")
def lif():
    simulation = Simulation(Scenario(duration_s=12, neurons=1000, recorded=40), backend="cpu")
    recording = simulation.recording()
    alone = reconstruct(recording, settings=ConnectivitySettings(use_voltage=False))
    return recording, simulation.truth().weights[0], alone


def with_voltage(recording, change):
    voltage = change(recording.voltage(*recording.span).copy())
    return reconstruct(ArrayRecording(recording.spec, voltage, *recording.spikes(0, np.inf)))


@pytest.mark.parametrize("rate_hz", [1000, 10_000, 32_000])
@pytest.mark.parametrize(("delay_s", "rise_s"), [(0, 0), (0.001, 0.0005), (0.003, 0.001)])
def test_weights_and_delays(rate_hz, delay_s, rise_s):
    found = solve(*toy(rate_hz, delay_s=delay_s, rise_s=rise_s), sample_rate_hz=rate_hz)
    assert signed_links(found) == LINKS
    linked = WEIGHTS != 0
    np.testing.assert_allclose(found.weight[linked], WEIGHTS[linked], rtol=0.3 if rise_s else 0.1)
    np.testing.assert_allclose(found.delay_s[linked], delay_s, atol=max(0.0003, 1 / rate_hz))
    assert (found.evidence[linked] == Evidence.VOLTAGE).all()


@pytest.mark.parametrize("samples", [(-1, 0), (1, 2), (-1, 2)])
def test_spike_times_may_be_off_by_a_sample(samples):
    trains, voltage = toy()
    random = np.random.default_rng(1)
    found = solve([t + random.integers(*samples, len(t)) / 1e4 for t in trains], voltage)
    assert signed_links(found) == LINKS
    np.testing.assert_allclose(found.weight[WEIGHTS != 0], WEIGHTS[WEIGHTS != 0], rtol=0.15)


@pytest.mark.parametrize(
    ("scale", "offset", "dtype"),
    [(1e-12, -7e-11, np.float32), (1e9, 1e15, np.float64), (1000, 32_768, np.uint16)],
)
def test_only_the_weight_knows_the_unit(scale, offset, dtype):
    trains, voltage = toy()
    plain = solve(trains, voltage)
    other = solve(trains, (voltage * scale + offset).astype(dtype), voltage_gain=2 / scale)
    np.testing.assert_array_equal(other.connected, plain.connected)
    np.testing.assert_allclose(other.score, plain.score, rtol=0.01)
    np.testing.assert_allclose(other.weight, 2 * plain.weight, rtol=0.01, atol=1e-3)


def test_only_some_units_have_a_channel():
    random = np.random.default_rng(2)
    trains = poisson(random, 4, 15, 20)
    excite(random, trains, 3, 2, 0.4, 0.002)
    voltage = membrane(random, trains, WEIGHTS, 20)[:, [0, 1]]
    found = solve(trains, voltage, channel_units=[None, 1])
    assert signed_links(found) == {(0, 1, 1), (2, 1, -1), (3, 2, 1)}
    assert found.evidence[[0, 3], [1, 2]].tolist() == [Evidence.VOLTAGE, Evidence.SPIKES]


def test_a_potential_through_a_chain_is_not_a_link():
    random = np.random.default_rng(3)
    trains = poisson(random, 4, 15, 20)
    excite(random, trains, 2, 0, 0.5, 0.002)
    found = solve(trains, membrane(random, trains, WEIGHTS * [[1], [0], [0], [0]], 20))
    assert signed_links(found) == {(2, 0, 1), (0, 1, 1)}


def test_lost_samples_and_an_artefact_make_no_link():
    trains, voltage = toy()
    voltage[50_000:120_000, 1] = np.nan
    voltage[130_000, 3] = np.inf
    voltage[int(trains[1][40] * 1e4) + 1 :, 0] += 500
    found = solve(trains, voltage)
    assert signed_links(found) == LINKS
    assert found.weight[0, 1] == pytest.approx(0.5, rel=0.1)


def test_two_seconds_of_a_balanced_network_suffice(lif):
    recording, truth, _ = lif
    found = reconstruct(recording, end_s=2)
    assert auc(found.score, truth) > 0.999
    assert matthews(found.connected, truth) > 0.9
    assert not found.warnings


def test_a_dense_network_is_not_taken_for_the_null():
    scenario = Scenario(duration_s=15, neurons=400, recorded=40, sample_rate_hz=2000, seed=2)
    simulation = Simulation(scenario, backend="cpu")
    found, (truth,) = reconstruct(simulation.recording()), simulation.truth().weights
    assert (truth != 0).mean() > 0.15
    assert auc(found.score, truth) > 0.98
    assert matthews(found.connected, truth) > 0.8


@pytest.mark.parametrize(
    "spoil",
    [
        np.zeros_like,
        lambda voltage: voltage * np.nan,
        lambda voltage: np.random.default_rng(0).normal(size=voltage.shape),
        lambda voltage: np.roll(voltage, 1, axis=1),
        lambda voltage: voltage[::-1],
        lambda voltage: -voltage,
        lambda voltage: voltage @ np.random.default_rng(0).uniform(size=(40, 40)),
    ],
    ids=["dead", "missing", "noise", "other units", "another time", "current", "field potential"],
)
def test_useless_voltage_does_no_harm(lif, spoil):
    recording, truth, alone = lif
    found = with_voltage(recording, spoil)
    assert auc(found.score, truth) >= auc(alone.score, truth) - 0.002
    assert "set aside" in found.warnings[-1]


def test_a_few_bad_channels_cost_only_their_own_units(lif):
    def spoil(voltage):
        voltage[:, :4] = np.c_[voltage[:, [1, 0]], voltage[::-1, 2], np.ones(len(voltage))]
        return voltage

    recording, _, alone = lif
    found = with_voltage(recording, spoil)
    assert "units 0, 1, 2, 3 was set aside" in found.warnings[-1]
    np.testing.assert_array_equal(found.weight[:, :4], alone.weight[:, :4])
    assert (found.evidence[:4, 4:] == Evidence.VOLTAGE).all()


def test_weights_from_a_handful_of_spikes_are_pulled_toward_the_likely():
    # Each row is a unit with one pair: 21 measured well, then one linked, then two unlinked.
    weight = np.array([*np.linspace(0.8, 1.2, 20), 4, 4, -1, -1])[:, None]
    error, spikes = np.array([0.01] * 21 + [2] * 3)[:, None], np.array([99] * 21 + [3, 3, 99])
    linked = np.arange(24)[:, None] < 22
    pulled = shrunk(weight, error, linked, spikes, np.ones((2, 24, 1)))[0][:, 0]
    np.testing.assert_allclose(pulled[:21], weight[:21, 0], rtol=0.01)
    np.testing.assert_allclose(pulled[21:], [2, 0.8, -1], atol=0.15)
