"""The statistics by which a network is compared with Brian2's."""

import numpy as np

from synshift_simulator import Simulation

_FEWEST_INTERVALS = 3


def firing_statistics(times_s, units, scenario):
    """The mean rate in Hz, and the mean over neurons of their intervals' deviation over mean."""
    order = np.lexsort((times_s, units))
    trains = np.split(times_s[order], np.flatnonzero(np.diff(units[order])) + 1)
    intervals = [np.diff(train) for train in trains if len(train) > _FEWEST_INTERVALS]
    variability = np.mean([each.std() / each.mean() for each in intervals])
    return len(times_s) / scenario.neurons / scenario.duration_s, float(variability)


def firing_of(scenario):
    """`firing_statistics` over every neuron of a scenario's network."""
    everyone = scenario.model_copy(update={"recorded": scenario.neurons, "sample_rate_hz": 100.0})
    return firing_statistics(*Simulation(everyone, "cpu").recording().spikes(0, np.inf), scenario)
