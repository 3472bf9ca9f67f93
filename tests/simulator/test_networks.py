"""The paper's networks at full size."""

import pytest

from synshift.connectivity import reconstruct
from synshift.events import Alarm
from synshift.monitor import Monitor
from synshift.scoring import auc
from synshift_simulator import Rewire, Scenario, Simulation
from testbed.firing import firing_of


# Brian2 2.9 on the same synapses, as `python -m benchmarks.simulator brian2` measures it.
@pytest.mark.parametrize(
    ("model", "duration_s", "rate_hz", "variability"),
    [("lif", 5, 39.08, 1.738), ("hh", 2, 49.68, 0.3648), ("morris-lecar", 2, 15.27, 1.318)],
)
def test_networks_fire_as_in_brian2(model, duration_s, rate_hz, variability):
    ours = firing_of(Scenario(model=model, duration_s=duration_s))
    assert ours[0] == pytest.approx(rate_hz, rel=0.03)
    assert ours[1] == pytest.approx(variability, rel=0.05)


@pytest.mark.parametrize("model", ["hh", "morris-lecar"])
def test_the_defaults_find_a_rewiring_and_the_links_before_it(model):
    change_s = 10.0137
    changes = (Rewire(at_s=change_s),)
    scenario = Scenario(model=model, duration_s=change_s + 0.2, seed=11, changes=changes)
    simulation = Simulation(scenario, "cpu")
    recording, monitor = simulation.recording(), Monitor(simulation.spec)
    events = [event for chunk in recording.chunks() for event in monitor.update(chunk)]
    (alarm,) = [event for event in events if isinstance(event, Alarm)]
    assert change_s < alarm.detected_s <= change_s + 0.2
    assert auc(reconstruct(recording, 0, 10).score, simulation.truth().weights[0]) >= 0.999
