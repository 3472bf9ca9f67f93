import numpy as np
import pytest
from scipy import stats

from synshift.detection.paper import log10_f_tail
from synshift.errors import InputError
from tests.core.detection.traces import (
    RATE_HZ,
    alarms,
    monitor_for,
    only,
    pieces,
    play,
    trace,
    wiring,
)

SETTINGS = {"method": "paper", "paper_reference_s": 2.0, "paper_window_s": 0.25}
WINDOW = 500


def batch_ratios(voltage, start, stop):
    """The paper's procedure on whole arrays: learn for 2 s from `start`, then test up to `stop`."""
    differences = np.diff(voltage[start - 2 : stop], 2, axis=0)
    weakest = np.linalg.svd(differences[: 2 * RATE_HZ], full_matrices=False)[2][-1]
    variances = (differences[2 * RATE_HZ :] @ weakest).reshape(-1, WINDOW).var(axis=1, ddof=1)
    return variances[1:] / variances[:-1]


def test_it_equals_the_batch_computation_and_starts_over_after_an_alarm():
    voltage = trace((4, wiring(1)), (4, wiring(2)), (1, wiring(3)))
    monitor = monitor_for(voltage, **SETTINGS)
    found = alarms(play(monitor, pieces(voltage, range(0, len(voltage), 333))))

    first, second = batch_ratios(voltage, WINDOW, 8500), batch_ratios(voltage, 8500, 16_500)
    readings = monitor.take_readings()
    np.testing.assert_allclose([r.statistic for r in readings], [*first, *second], rtol=1e-8)
    assert np.log10(stats.f.sf(readings[0].threshold, WINDOW - 1, WINDOW - 1)) == pytest.approx(-20)
    assert [(alarm.onset_s, alarm.detected_s) for alarm in found] == [(4, 4.25), (8, 8.25)]
    expected = stats.f.logsf(first[-1], WINDOW - 1, WINDOW - 1) / np.log(10)
    assert found[0].log10_p == pytest.approx(expected)


def test_the_tail_goes_on_smoothly_where_the_p_value_underflows():
    ratios = np.linspace(2, 6, 400)
    tails = np.array([log10_f_tail(ratio, 4000) for ratio in ratios])
    assert tails[0] > -300 > -400 > tails[-1]
    np.testing.assert_allclose(np.diff(tails)[1:] / np.diff(tails)[:-1], 1, atol=0.1)


def test_dead_channels_and_missing_values_raise_no_alarm():
    voltage = trace((6, wiring(1)))
    voltage[:, 3] = 0
    voltage[8100, 7] = np.nan
    events = play(monitor_for(voltage, **SETTINGS), pieces(voltage))
    assert alarms(events) == []
    assert [(event.start_s, event.end_s) for event in only("artefact", events)] == [(4, 4.25)]


def test_a_window_too_short_for_a_variance_is_refused():
    with pytest.raises(InputError, match="paper_window_s"):
        monitor_for(np.zeros((0, 8)), method="paper", paper_window_s=0.0005)
