"""Nothing but wiring raises an alarm, and what is left out is reported."""

import numpy as np
import pyedflib
import pytest

from synshift.chunk import Chunk
from synshift_simulator import DriveStep, Scenario, Simulation
from testbed.nuisances import NUISANCES
from tests.core.detection.traces import (
    RATE_HZ,
    alarms,
    events_of,
    monitor_for,
    only,
    pieces,
    play,
    trace,
    wiring,
)


@pytest.fixture(scope="module")
def steady():
    return trace((12, wiring(1)))


@pytest.mark.parametrize("name", NUISANCES)
def test_a_nuisance_raises_no_alarm_and_hides_no_later_rewiring(name):
    voltage = trace((12, wiring(1)), (2, wiring(2)))
    NUISANCES[name](voltage[4 * RATE_HZ + 17 :], RATE_HZ, np.random.default_rng(0))
    events = events_of(voltage)
    assert [alarm.onset_s for alarm in alarms(events)] == pytest.approx([12], abs=0.02)
    assert len(events) < 25


def test_a_change_of_drive_is_an_activity_event_and_closes_nothing():
    steps = {3.5: 2.0, 7.0: 1.0, 10.5: 0.5}
    changes = tuple(DriveStep(at_s=at_s, factor=factor) for at_s, factor in steps.items())
    simulation = Simulation(Scenario(duration_s=13, seed=7, changes=changes), backend="cpu")
    events = play(monitor_for(np.empty((0, 200)), 10_000), simulation.chunks(1.0))
    onsets_s = [event.onset_s for event in only("activity_changed", events)]
    assert onsets_s == pytest.approx(list(steps), abs=0.2)
    assert len(only("segment_closed", events)) == 1


def test_faulty_channels_are_reported_once_and_so_is_their_recovery(steady):
    voltage = steady.copy()
    voltage[4000:8000, 3] = np.nan
    voltage[6000:, 7] = 1.5
    voltage[7000:, 11] = np.minimum(voltage[7000:, 11], -8)
    voltage[:, 30] = 2 * voltage[:, 20]
    reports = only("channels_changed", events_of(voltage))
    assert [(report.channels, report.health) for report in reports] == [
        ((30,), "duplicate"),
        ((3,), "missing"),
        ((7,), "flat"),
        ((11,), reports[3].health),
        ((3,), "ok"),
    ]
    assert reports[3].health in ("saturated", "flat")
    assert [report.time_s for report in reports[1:3]] == pytest.approx([2, 3], abs=0.03)


def test_an_artefact_is_reported_where_it_was(steady):
    voltage = steady.copy()
    voltage[9000:9004] += 300
    (artefact,) = only("artefact", events_of(voltage))
    assert 4.498 < artefact.start_s <= 4.5
    assert 4.502 <= artefact.end_s < 4.504


def test_a_train_of_artefacts_is_no_storm_and_each_is_covered(steady):
    voltage, starts = steady.copy(), np.arange(1000, 23_000, 400)
    voltage[starts] += 300
    events = events_of(voltage)
    reports = only("artefact", events)
    assert alarms(events) == []
    assert len(reports) < 15
    assert all(any(r.start_s <= t / RATE_HZ <= r.end_s for r in reports) for t in starts)


def test_a_blackout_shows_in_the_state(steady):
    voltage = steady.copy()
    voltage[8000:14_000] = np.nan
    events = events_of(voltage)
    assert [event.state for event in only("state_changed", events)] == [
        "armed",
        "unavailable",
        "armed",
    ]
    assert alarms(events) == []


def test_gaps_raise_no_alarm_and_a_change_within_one_is_found(steady):
    starts = range(0, len(steady), 1500)
    chunks = [Chunk(start, steady[start : start + 1100] + start) for start in starts]
    chunks.append(Chunk(30_000, trace((2, wiring(2)))))
    events = play(monitor_for(steady), chunks)
    assert len(only("gap", events)) == len(starts)
    (alarm,) = alarms(events)
    assert 11.7 < alarm.onset_s < 15.05


@pytest.mark.parametrize("value", [0.0, np.nan, np.inf, 1e-40, 3e38])
def test_a_recording_of_nothing_stays_quiet(value):
    voltage = np.full((3 * RATE_HZ, 8), value, np.float32)
    voltage[::2] *= -1
    events = events_of(voltage)
    assert alarms(events) == []
    assert len(events) <= 4


def test_a_loose_setting_lowers_the_threshold_and_keeps_its_promise():
    voltage = trace((300, wiring(1, 16)), rate_hz=1000)
    loose = monitor_for(voltage, 1000, false_alarm_interval_s=30)
    strict = monitor_for(voltage, 1000)
    assert len(alarms(play(loose, pieces(voltage)))) <= 300 / 30
    assert alarms(play(strict, pieces(voltage))) == []
    assert loose.take_readings()[0].threshold < strict.take_readings()[0].threshold - 2


def test_real_intracranial_eeg_gives_finite_statistics_and_no_storm(shared_data):
    with pyedflib.EdfReader(str(shared_data / "recordings" / "seeg.edf")) as file:
        voltage = np.column_stack([file.readSignal(i) for i in range(file.signals_in_file)])
    monitor = monitor_for(voltage, 1000)
    events = play(monitor, pieces(voltage))
    readings = np.array(monitor.take_readings())
    assert len(readings) > 150
    assert np.isfinite(readings).all()
    assert len(alarms(events)) <= 1
    assert len(events) < 30
