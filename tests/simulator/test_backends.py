"""What every back end must do. Each runs on numba, on the CUDA shim, and on any device."""

import numpy as np
import pytest

from synshift_simulator import DriveModulation, DriveStep, Reweight, Rewire, Simulation
from synshift_simulator.cpu.inputs import add_drive
from synshift_simulator.models import STEP_S, STEPS_PER_S
from synshift_simulator.network import Network, State
from tests.simulator.small import MODELS, assert_same, record, small

EVENTFUL = {
    "recorded": (300, 7, 150, 8, 332, 0, *range(20, 60)),
    "sample_rate_hz": 30_000,
    "weight_sigma": 0.3,
    "delay_s": 0.003,
    "rise_s": 0.0004,
    "noise": 0.1,
    "changes": (
        Rewire(at_s=0.01113),
        DriveStep(at_s=0.02, factor=1.5),
        DriveModulation(depth=0.5, period_s=0.02),
        Reweight(at_s=0.03, over_s=0.0002, sigma=0.5),
    ),
}


@pytest.mark.parametrize("fields", [{}, EVENTFUL], ids=["plain", "eventful"])
@pytest.mark.parametrize("model", MODELS)
def test_any_back_end_and_chunk_size_give_the_same_recording(backend, model, fields):
    scenario = small(model=model, **fields)
    expected = record(scenario)
    assert len(expected[1]) > 10
    assert_same(record(scenario, backend, chunk_s=0.0073), expected)


def test_voltages_beyond_the_gate_table_stay_finite_and_agree(backend):
    scenario = small(model="morris-lecar", morris_lecar_kick="authors")
    voltage, *_ = recorded = record(scenario, backend)
    assert -20_000 < voltage.min() < -1000
    assert_same(recorded, record(scenario))


def slow_lif(scenario):
    """The model as it is defined, in float64 and dense: [step, neuron] of v and of spikes."""
    network, truth = Network.of(scenario), Simulation(scenario, "cpu").truth()
    steps, change = round(scenario.duration_s / STEP_S), round(truth.changes_s[0] / STEP_S)
    delay = round(scenario.delay_s / STEP_S)
    flow = 1 - np.exp(-STEP_S / scenario.rise_s) if scenario.rise_s else 1
    threshold = np.where(truth.excitatory, 1.0, 0.7)
    v = State.initial(scenario).charge * network.quantum
    on_its_way, last_spike = np.zeros_like(v), np.full(len(v), -1000)
    voltage, fired = np.zeros((steps, len(v))), np.zeros((steps, len(v)), bool)
    for step in range(steps):
        external = np.zeros(len(v), np.int32)
        add_drive(external, network, step, np.uint32(2**32 - 1))
        on_its_way += external * network.quantum
        if step >= delay:
            on_its_way += fired[step - delay] @ truth.weights[int(step >= change)]
        v = (v + flow * on_its_way) * np.exp(-0.05 * 0.02)
        on_its_way *= 1 - flow
        v[step - last_spike <= 100] = 0
        fired[step] = v > threshold
        v[fired[step]], last_spike[fired[step]] = 0, step
        voltage[step] = v
    return voltage, fired


@pytest.mark.parametrize("synapse", [{}, {"delay_s": 0.003, "rise_s": 0.0004}])
def test_lif_follows_its_definition(backend, synapse):
    changes = (Rewire(at_s=0.01),)
    scenario = small(
        duration_s=0.02, settle_s=0, sample_rate_hz=STEPS_PER_S, changes=changes, **synapse
    )
    voltage, times_s, units = record(scenario, backend)
    expected, fired = slow_lif(scenario)
    assert fired.sum() > 200
    assert_same((np.rint(times_s / STEP_S), units), np.nonzero(fired))
    np.testing.assert_allclose(voltage, expected, atol=2e-4)


def test_without_drive_the_voltage_leaks_away(backend):
    silent = (DriveStep(at_s=0, factor=0),)
    voltage, times_s, _ = record(small(settle_s=0, changes=silent), backend)
    assert len(times_s) == 0
    np.testing.assert_allclose(voltage[200], voltage[0] / np.e, atol=1e-4)  # 20 ms later
