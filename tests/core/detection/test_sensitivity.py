"""Changes of wiring are found, once each, and explained."""

import numpy as np
import pytest
from scipy.signal import lfilter

from synshift_simulator import Rewire, Scenario, Simulation
from tests.core.detection.traces import (
    CHANNELS,
    alarms,
    events_of,
    inputs,
    membrane,
    monitor_for,
    only,
    pieces,
    play,
    trace,
    wiring,
)

TEN = tuple(range(3, 200, 20))


def simulated(**scenario):
    chunks = Simulation(Scenario(seed=7, **scenario), backend="cpu").chunks(1.0)
    return np.concatenate([chunk.voltage for chunk in chunks])


def moved(weights, share, seed):
    """The weights with a share of their entries drawn again."""
    chosen = np.random.default_rng(seed).random(weights.shape) < share
    return np.where(chosen, wiring(seed, weights.shape[1]), weights)


@pytest.fixture(scope="module")
def rewired():
    return simulated(duration_s=23, changes=(Rewire(at_s=20.0173),))


@pytest.mark.parametrize(
    ("step", "channels", "noise", "within_s", "error_s"),
    [(1, 200, 0, 0.05, 0.005), (10, 200, 0.1, 0.3, 0.05), (1, 20, 0, 2, 0.3)],
    ids=["as recorded", "1 kHz with noise", "20 channels"],
)
def test_a_full_rewiring_of_a_spiking_network(rewired, step, channels, noise, within_s, error_s):
    voltage = rewired[::step, :: 200 // channels]
    voltage = voltage + np.random.default_rng(0).normal(0, noise, voltage.shape)
    (alarm,) = alarms(events_of(voltage, 10_000 / step))
    assert 0 < alarm.detected_s - 20.0173 < within_s
    assert alarm.onset_s == pytest.approx(20.0173, abs=error_s)
    assert alarm.retained < 0.25
    assert alarm.f_statistic > 1
    assert alarm.log10_p < -7


def test_partial_rewirings_are_measured_and_their_neurons_named():
    changes = (Rewire(at_s=4.03, fraction=0.5), Rewire(at_s=9.11, units=TEN))
    half, ten = alarms(events_of(simulated(duration_s=13, changes=changes), 10_000))
    assert half.retained == pytest.approx(0.25, abs=0.05)
    assert ten.channels == TEN
    assert ten.onset_s == pytest.approx(9.11, abs=0.3)


def test_rewirings_three_seconds_apart_are_each_found():
    found = alarms(events_of(trace(*[(3, wiring(k)) for k in range(4)])))
    assert [alarm.index for alarm in found] == [0, 1, 2]
    assert [alarm.onset_s for alarm in found] == pytest.approx([3, 6, 9], abs=0.005)
    assert all(alarm.channels == tuple(range(CHANNELS)) for alarm in found)


def test_two_subtle_steps_well_apart_give_two_alarms():
    first = wiring(1)
    second = moved(first, 0.03, 2)
    found = alarms(events_of(trace((10, first), (25, second), (8, moved(second, 0.03, 3)))))
    assert [alarm.onset_s for alarm in found] == pytest.approx([10, 35], abs=0.5)


def test_a_gradual_change_gives_one_alarm():
    stages = [(10, wiring(1))]
    for step in range(120):
        stages.append((0.25, moved(stages[-1][1], 0.002, 10 + step)))
    (alarm,) = alarms(events_of(trace(*stages, (8, stages[-1][1]))))
    assert 10 < alarm.detected_s < 25


def test_one_neuron_among_several_groups_of_channels_is_named():
    before = wiring(1, 300)
    after = before.copy()
    after[:, 222] = wiring(2, 300)[:, 222]
    (alarm,) = alarms(events_of(trace((5, before), (5, after))))
    assert alarm.channels == (222,)


def test_a_rewiring_together_with_a_doubled_input_is_found():
    current = inputs((4, wiring(1)), (2, wiring(2)))
    current[8000:] *= np.sqrt(2)
    (alarm,) = alarms(events_of(membrane(current)))
    assert alarm.onset_s == pytest.approx(4, abs=0.01)


def test_slow_synapses_under_noise_at_30_khz_are_found_at_a_coarser_scale():
    spikes = inputs((5, wiring(1, 24)), (1.5, wiring(2, 24)), rate_hz=30_000)
    voltage = membrane(lfilter([1 / 90], [1, -89 / 90], spikes, axis=0), 30_000)
    voltage += np.random.default_rng(0).normal(0, 2, voltage.shape)
    events = events_of(voltage, 30_000)
    (alarm,) = alarms(events)
    assert alarm.onset_s == pytest.approx(5, abs=0.05)
    cut = pieces(voltage, range(0, len(voltage), 7001))
    assert play(monitor_for(voltage, 30_000), cut) == events


def test_shared_input_that_appears_from_none_is_a_change():
    weights = wiring(1)
    alone = np.diag(np.linalg.norm(weights, axis=0))
    events = events_of(trace((4, alone), (2, weights)))
    assert "no shared input" in only("state_changed", events)[0].reason
    assert [alarm.onset_s for alarm in alarms(events)] == pytest.approx([4], abs=0.01)
