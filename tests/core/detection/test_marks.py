"""Marks close segments and leave detection alone; a stream can go on without its checkpoint."""

import pytest

from synshift import InputError, Monitor, analyze, as_recording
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

VOLTAGE = trace((4, wiring(1)), (3, wiring(2)))


def segments(events):
    closed = only("segment_closed", events)
    return [(e.index, round(e.end_s, 1), e.reason, e.label, e.alarm) for e in closed]


def test_a_mark_closes_its_segment_once_the_data_has_reached_it():
    monitor, (early, late) = monitor_for(VOLTAGE), pieces(VOLTAGE, [2 * RATE_HZ])
    assert monitor.mark(6.5, "wash") == []
    events = monitor.update(early) + monitor.mark(1.5, "drug")
    assert segments(events) == [(0, 1.5, "mark", "drug", None)]
    assert monitor.mark(1.5, "drug") == monitor.mark(6.5, "wash") == []
    events += play(Monitor.restore(monitor.save()), [late])
    assert segments(events)[1:] == [
        (1, 4.0, "alarm", "", 0),
        (2, 6.5, "mark", "wash", None),
        (3, 7.0, "end", "", None),
    ]
    assert alarms(events) == alarms(events_of(VOLTAGE))


def test_an_onset_before_a_mark_stands_and_cuts_only_at_rest():
    monitor = monitor_for(VOLTAGE)
    monitor.mark(4.5, "late")
    events = play(monitor, pieces(VOLTAGE))
    assert alarms(events) == alarms(events_of(VOLTAGE))
    assert [segment[1] for segment in segments(events)] == [4.5, 7.0]
    analysis = analyze(as_recording(voltage=VOLTAGE, sample_rate_hz=RATE_HZ), marks={4.5: "late"})
    assert [(round(s.end_s, 1), s.label) for s in analysis.segments] == [
        (4, ""),
        (4.5, "late"),
        (7, ""),
    ]


@pytest.mark.parametrize("time_s", [0.5, -1, float("nan"), 1e300, "3"])
def test_a_refused_mark_changes_nothing(time_s):
    monitor = monitor_for(VOLTAGE)
    monitor.update(pieces(VOLTAGE, [2 * RATE_HZ])[0])
    monitor.mark(1.0)
    before = monitor.save()
    with pytest.raises(InputError, match="time_s"):
        monitor.mark(time_s)
    assert monitor.save() == before


def test_a_resumed_monitor_says_so_and_goes_on_counting():
    spec, position = monitor_for(VOLTAGE).spec, {"segment_index": 5, "segment_start": 100}
    monitor = Monitor.resume(spec, next_sample=1000, alarms=3, **position)
    events = play(monitor, pieces(VOLTAGE, [1000])[1:])
    assert "checkpoint was damaged" in events[0].reason
    assert segments(events) == [(5, 4.0, "alarm", "", 3), (6, 7.0, "end", "", None)]
    assert only("segment_closed", events)[0].start_s == 100 / RATE_HZ
