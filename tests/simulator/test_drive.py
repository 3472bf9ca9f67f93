import numpy as np
import pytest
from scipy import stats

from synshift_simulator import DriveModulation, DriveStep
from synshift_simulator.cpu.inputs import add_drive, random_bits
from synshift_simulator.drive import Drive
from synshift_simulator.network import Network
from tests.simulator.small import small

EVENTS_PER_STEP = 20 * 50 * 2e-5  # For each neuron: K inputs at 50 Hz.


def events(scenario, steps):
    """The number of external events, as [step, neuron]."""
    network = Network.of(scenario)._replace(excitatory_drive_kick=1, inhibitory_drive_kick=1)
    counts = np.zeros((len(steps), scenario.neurons), np.int32)
    for row, step, kept in zip(counts, steps, Drive(scenario).for_steps(steps), strict=True):
        add_drive(row, network, step, kept)
    return counts


def test_the_generator_is_splitmix64():
    # Its published first outputs from a seed of 0.
    found = [random_bits(np.uint64(0), np.uint64(counter)) for counter in (1, 2)]
    assert found == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


@pytest.mark.parametrize("later_factor", [1, 4], ids=["whole", "thinned"])
def test_neurons_get_independent_poisson_input(later_factor):
    scenario = small(duration_s=1, changes=(DriveStep(at_s=0.5, factor=later_factor),))
    counts = events(scenario, np.arange(-2000, 8000))
    assert counts.mean() == pytest.approx(EVENTS_PER_STEP, rel=0.015)
    assert stats.chisquare(counts.sum(axis=0)).pvalue > 1e-3
    totals = counts.sum(axis=1)
    assert totals.var() == pytest.approx(totals.mean(), rel=0.05)
    assert abs(np.corrcoef(totals[1:], totals[:-1])[0, 1]) < 0.04
    assert (counts == 2).mean() == pytest.approx(stats.poisson.pmf(2, EVENTS_PER_STEP), rel=0.15)


def test_steps_and_modulation_multiply():
    changes = (
        DriveStep(at_s=2, factor=0.5),
        DriveStep(at_s=1, factor=2),
        DriveModulation(at_s=3, depth=0.5, period_s=4),
    )
    scenario = small(duration_s=8, changes=changes)
    for time_s, factor in {0.5: 1, 1.5: 2, 2.5: 0.5, 4: 0.75, 6: 0.25}.items():
        counts = events(scenario, round(time_s * 50_000) + np.arange(-1000, 1000))
        assert counts.mean() == pytest.approx(factor * EVENTS_PER_STEP, rel=0.06)
