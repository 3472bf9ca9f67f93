"""Single neurons against the paper's equations, written out here and integrated tightly."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from synshift_simulator import DriveStep
from synshift_simulator.cpu.conductance import euler_step, table_row
from synshift_simulator.cpu.engine import CpuEngine
from synshift_simulator.gates import gate_table
from synshift_simulator.models import MODELS, STEP_MS
from synshift_simulator.network import Network, State
from synshift_simulator.wiring import Wiring
from tests.simulator.small import small


def hh_rates(v):
    return [
        ((0.1 * v + 4) / (1 - np.exp(-0.1 * v - 4)), 4 * np.exp(-(v + 65) / 18)),
        (0.07 * np.exp(-(v + 65) / 20), 1 / (1 + np.exp(-3.5 - 0.1 * v))),
        ((0.01 * v + 0.55) / (1 - np.exp(-0.1 * v - 5.5)), 0.125 * np.exp(-(v + 65) / 80)),
    ]


def ml_rates(v):
    steady, rate = 0.5 * (1 + np.tanh((v - 2) / 30)), np.cosh((v - 2) / 60) / 40
    return [(steady * rate, (1 - steady) * rate)]


def gate_slopes(gates, rates):
    return [(1 - x) * alpha - x * beta for x, (alpha, beta) in zip(gates, rates, strict=True)]


def hh(state, inflow):
    v, m, h, n = state
    ionic = 120 * m**3 * h * (50 - v) + 36 * n**4 * (-77 - v) + 0.3 * (-54.387 - v)
    return [ionic + inflow, *gate_slopes((m, h, n), hh_rates(v))]


def morris_lecar(state, inflow):
    v, w = state
    m = 0.5 * (1 + np.tanh((v + 1.2) / 18))
    ionic = 4.4 * m * (130 - v) + 8 * w * (-84 - v) + 2 * (-60 - v)
    return [ionic / 20 + inflow, *gate_slopes((w,), ml_rates(v))]


def simulate_one(model, inflow, duration_ms):
    """A lone neuron with a steady input in mV/ms: its first state, voltage and spikes."""
    scenario = small(model=model, recorded=(0,), changes=(DriveStep(at_s=0, factor=0),))
    network, state = Network.of(scenario), State.initial(scenario)
    engine = CpuEngine(network, state)
    engine.connect(Wiring(*np.zeros((2, scenario.neurons, 1), np.int32)))
    voltage, spikes_ms = [], []
    for step in range(1, round(duration_ms / STEP_MS) + 1):
        engine._memory.inputs[0] += round(inflow * STEP_MS / network.quantum)
        sample, spikes = engine.run(step, np.zeros(1, np.uint32), np.zeros(1, np.int32))
        voltage.append(sample[0, 0])
        spikes_ms += [step * STEP_MS] * len(spikes)
    return state, np.array(voltage), np.array(spikes_ms)


def integrate(slopes, first, inflow, threshold, duration_ms):
    def crossing(_, state):
        return state[0] - threshold

    crossing.direction = 1
    times = np.arange(1, round(duration_ms / STEP_MS) + 1) * STEP_MS
    tight = {"method": "DOP853", "rtol": 1e-9, "atol": 1e-9, "events": crossing}
    solution = solve_ivp(
        lambda _, y: slopes(y, inflow), (0, times[-1]), first, t_eval=times, **tight
    )
    return solution.y[0], solution.t_events[0]


CASES = {"hh": (hh, [0, 1, 2, 3], 20), "morris-lecar": (morris_lecar, [0, 2], 10)}


@pytest.mark.parametrize(
    ("model", "inflow", "duration_ms", "tolerance"),
    [("hh", 10, 70, 0.015), ("morris-lecar", 5, 250, 0.002)],
)
def test_a_firing_neuron_keeps_time_with_scipy(model, inflow, duration_ms, tolerance):
    slopes, rows, threshold = CASES[model]
    state, voltage, spikes_ms = simulate_one(model, inflow, duration_ms)
    expected, expected_ms = integrate(
        slopes, state.variables[rows, 0], inflow, threshold, duration_ms
    )
    assert len(spikes_ms) == len(expected_ms) >= 2
    assert spikes_ms[0] == pytest.approx(expected_ms[0], abs=0.15)
    assert np.diff(spikes_ms) == pytest.approx(np.diff(expected_ms), rel=tolerance)
    assert [voltage.min(), voltage.max()] == pytest.approx([expected.min(), expected.max()], abs=1)


@pytest.mark.parametrize("model", CASES)
def test_a_quiet_neuron_follows_scipy(model):
    slopes, rows, threshold = CASES[model]
    state, voltage, spikes_ms = simulate_one(model, -3, 30)
    expected, _ = integrate(slopes, state.variables[rows, 0], -3, threshold, 30)
    assert len(spikes_ms) == 0
    np.testing.assert_allclose(voltage, expected, atol=0.1)


def test_a_lif_neuron_fires_at_the_period_of_the_formula():
    _, _, spikes_ms = simulate_one("lif", 0.1, 60)
    period_ms = 2 + 20 * np.log(2)  # It heads for 0.1 * 20 ms, twice the threshold.
    assert len(spikes_ms) >= 3
    assert np.diff(spikes_ms) == pytest.approx(period_ms, abs=1.5 * STEP_MS)


@pytest.mark.parametrize(("model", "rates"), [("hh", hh_rates), ("morris-lecar", ml_rates)])
def test_the_tabulated_step_of_each_gate_is_within_half_a_percent(model, rates):
    v = np.random.default_rng(0).uniform(-110, 70, 5000).astype(np.float32)
    rows = gate_table(MODELS[model].code)[[table_row(each) for each in v]].astype(np.float64)
    expected = rates(v.astype(np.float64))
    for (kept, gained), (alpha, beta) in zip(
        rows.transpose(1, 2, 0)[-len(expected) :], expected, strict=True
    ):
        lost = -np.expm1(-(alpha + beta) * STEP_MS)
        np.testing.assert_allclose(1 - kept, lost, rtol=0.005)
        np.testing.assert_allclose(gained, lost * alpha / (alpha + beta), rtol=0.005)


def test_the_tabulated_calcium_gate_is_within_half_a_percent():
    v = np.random.default_rng(0).uniform(-110, 70, 5000).astype(np.float32)
    found = gate_table(MODELS["morris-lecar"].code)[[table_row(each) for each in v], 0, 1]
    np.testing.assert_allclose(found, (1 + np.tanh((v.astype(float) + 1.2) / 18)) / 2, rtol=0.005)


@pytest.mark.parametrize("model", CASES)
def test_any_voltage_has_a_row_that_keeps_gates_between_0_and_1(model):
    table = gate_table(MODELS[model].code)
    assert table.min() > 0
    assert table.sum(axis=2).max() <= 1 + 1e-6
    for v in np.array([-np.inf, -1e9, 1e9, np.inf, np.nan], np.float32):
        assert table_row(v) in (0, len(table) - 1)


def test_the_euler_step_is_within_its_bound():
    x = np.geomspace(1e-4, 1, 200)
    found = [euler_step(np.float32(each), np.float32(1)) for each in x]
    np.testing.assert_allclose(found, -np.expm1(-x) / x, rtol=3e-3)
