"""Slow synapses under noise: the filter is learnt, and `armed` means that a rewiring would show."""

import numpy as np
import pytest
from scipy.signal import lfilter

from synshift.chunk import Chunk
from synshift.monitor import Monitor
from synshift_simulator import Rewire, Scenario, Simulation, UpDownStates
from tests.core.detection.traces import (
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

RATE_HZ = 500


def imaged(*stages, noise, crosstalk=0.0):
    """Synapses of 6 ms, a share of one other cell's signal, and white noise."""
    voltage = membrane(lfilter([0.3], [1, -0.7], inputs(*stages, rate_hz=RATE_HZ), axis=0), RATE_HZ)
    voltage /= voltage.std()
    rng = np.random.default_rng(99)
    neighbours = np.roll(order := rng.permutation(voltage.shape[1]), 1)[np.argsort(order)]
    return voltage + crosstalk * voltage[:, neighbours] + rng.normal(0, noise, voltage.shape)


def follow(voltage, rate_hz=RATE_HZ):
    """The events, and after each second the expected delay and the settled time."""
    monitor, events, seconds = monitor_for(voltage, rate_hz), [], []
    for chunk in pieces(voltage, range(0, len(voltage), rate_hz)):
        events += monitor.update(chunk)
        seconds.append((monitor.expected_delay_s, monitor.settled_sample / rate_hz))
    return events + monitor.close(), *zip(*seconds, strict=True)


def states(events):
    return [event.state for event in only("state_changed", events)]


def test_the_cortex_model_has_quiet_up_states_and_then_a_rewiring_that_is_found():
    changes = (UpDownStates(at_s=20, until_s=24), Rewire(at_s=32.03))
    scenario = Scenario(model="cortex", duration_s=36, seed=7, changes=changes)
    recording = Simulation(scenario, "cpu").recording()
    events, delays_s, _ = follow(recording.voltage(*recording.span), 10_000)
    (alarm,) = alarms(events)
    assert 1 / 3 < (alarm.detected_s - 32.03) / delays_s[31] < 3
    assert alarm.onset_s == pytest.approx(32.03, abs=0.5)
    assert only("artefact", events) == []


@pytest.fixture(scope="module")
def faint():
    return imaged((100, wiring(1, 32)), (50, wiring(2, 32)), noise=3.5)


def test_a_faint_pattern_gets_long_windows_and_holds_back_the_settled_time(faint):
    events, delays_s, settled_s = follow(faint)
    (alarm,) = alarms(events)
    # So few noisy cells might show crosstalk alone, so no quick alarm is promised.
    assert 0 < alarm.detected_s - 100 < 15 < (delays_s[99] or np.inf)
    assert alarm.onset_s == pytest.approx(100, abs=3)
    assert settled_s[int(alarm.detected_s) - 1] < alarm.detected_s - 30
    assert list(settled_s) == sorted(settled_s)
    assert states(events).count("armed") <= 2


def test_chunks_restores_unit_and_offset_change_nothing_with_a_learnt_filter(faint):
    expected, monitor, events = events_of(faint, RATE_HZ), monitor_for(faint, RATE_HZ), []
    for chunk in pieces(faint, range(0, len(faint), 1777)):
        events += monitor.update(chunk)
        monitor = Monitor.restore(monitor.save())
    assert events + monitor.close() == expected
    (alarm,), (same,) = alarms(expected), alarms(events_of(1e-3 * faint - 60, RATE_HZ))
    assert (same.onset_s, same.detected_s) == (alarm.onset_s, alarm.detected_s)


def test_crosstalk_that_outweighs_the_wiring_hides_no_rewiring():
    voltage = imaged((60, wiring(1)), (15, wiring(2)), noise=1.5, crosstalk=0.4)
    (alarm,) = alarms(events_of(voltage, RATE_HZ))
    assert alarm.onset_s == pytest.approx(60, abs=1)
    assert alarm.retained < 0.3


@pytest.mark.parametrize("cells", [12, 48])
@pytest.mark.parametrize("kind", ["white noise", "crosstalk", "common rhythm"])
def test_cells_without_shared_input_are_never_armed_and_the_state_says_why(kind, cells):
    rng = np.random.default_rng(1)
    voltage = imaged((1440 // cells, np.eye(cells)), noise=1, crosstalk=0.2 * (kind == "crosstalk"))
    if kind == "white noise":
        voltage = rng.normal(size=voltage.shape)
    if kind == "common rhythm":
        voltage += np.outer(np.sin(np.arange(len(voltage)) / 10), rng.uniform(0.5, 3, cells))
    events = events_of(voltage, RATE_HZ)
    assert states(events) == ["warming_up"]
    assert "no shared input" in only("state_changed", events)[0].reason
    assert alarms(events) == []


def test_when_the_signal_is_lost_in_noise_the_monitor_is_no_longer_armed():
    voltage = imaged((70, wiring(1)), noise=1)
    voltage[40 * RATE_HZ :] = np.random.default_rng(1).normal(size=(30 * RATE_HZ, 48))
    events, delays_s, _ = follow(voltage)
    assert delays_s[39] is not None
    assert set(delays_s[50:]) == {None}
    assert alarms(events) == []


def test_gaps_that_leave_no_whole_block_show_in_the_state():
    voltage = trace((8, wiring(1)))
    broken = [Chunk(start, voltage[start : start + 20]) for start in range(6000, 12_000, 21)]
    chunks = [Chunk(0, voltage[:6000]), *broken, Chunk(12_010, voltage[12_010:])]
    assert states(play(monitor_for(voltage), chunks)) == ["armed", "unavailable", "armed"]
