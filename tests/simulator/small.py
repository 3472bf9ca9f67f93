"""Small networks, which cost next to nothing to run."""

import numpy as np

from synshift_simulator import Scenario, Simulation

MODELS = ("lif", "hh", "morris-lecar")


def small(**fields):
    """Its sizes are no multiple of a vector, a mask or a block of threads."""
    size = {"neurons": 333, "in_degree": 20, "recorded": 333}
    return Scenario(**size | {"duration_s": 0.05, "settle_s": 0.02} | fields)


def record(scenario, backend="cpu", chunk_s=0.1, **options):
    """The voltage or None, the spike times and the spike units."""
    chunks = list(Simulation(scenario, backend, **options).chunks(chunk_s))
    names = ("voltage", "spike_times_s", "spike_units")
    columns = ([getattr(chunk, name) for chunk in chunks] for name in names)
    return [None if column[0] is None else np.concatenate(column) for column in columns]


def assert_same(first, second):
    for ours, theirs in zip(first, second, strict=True):
        np.testing.assert_array_equal(ours, theirs)
