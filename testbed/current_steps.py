"""Cells in a dish that all get the same steps of current, as in a multiple patch-clamp protocol."""

import numpy as np
from numba import njit

from synshift.recording import ArrayRecording
from synshift.spec import StreamSpec

RATE_HZ = 10_000


def stepped_cells(seed, steps, noise, *, rising, cells=6, synapse_mv=0.0):
    """Izhikevich neurons under steps of 0.5 s, all alike or `rising`. `noise` is a current.

    They are unconnected, but for a synapse from the first onto the second if that has a size.
    """
    random = np.random.default_rng(seed)
    sizes = np.linspace(6, 12, steps) if rising else np.full(steps, 8.0)
    rest = round(RATE_HZ * random.uniform(0.4, 0.7))
    current = np.concatenate([np.r_[np.zeros(rest), np.full(RATE_HZ // 2, size)] for size in sizes])
    ranges = [(0.01, 0.04), (-68, -60), (2, 8), (0.75, 1.25)]
    cell = np.array([random.uniform(*limits, cells) for limits in ranges])
    return _recorded(random, current, cell, noise, synapse_mv)


def held_cells(seed, duration_s, noise, cells):
    """Unconnected neurons, much alike, that a steady current makes fire regularly at 19 Hz."""
    random = np.random.default_rng(seed)
    ranges = [(0.018, 0.022), (-66, -64), (7, 8), (0.95, 1.05)]
    cell = np.array([random.uniform(*limits, cells) for limits in ranges])
    return _recorded(random, np.full(duration_s * RATE_HZ, 8.0), cell, noise, 0.0)


def _recorded(random, current, cell, noise, synapse_mv):
    voltage, fired = _run(random, current, cell, noise, synapse_mv)
    voltage += random.normal(0, min(noise, 0.1), voltage.shape)
    samples, units = np.nonzero(fired)
    spec = StreamSpec(sample_rate_hz=RATE_HZ, channels=cell.shape[1])
    return ArrayRecording(spec, voltage, samples / RATE_HZ, units)


@njit(cache=True)
def _run(random, current, cell, noise, synapse_mv):
    count = cell.shape[1]
    voltage, fired = np.empty((len(current), count)), np.zeros((len(current), count), np.bool_)
    for i in range(count):
        recovery, reset, jump, gain = cell[:, i]
        v, u, own, synaptic = -70.0, -14.0, 0.0, 0.0
        for t in range(len(current)):
            own += 0.25 * noise * random.standard_normal() - 0.03 * own
            synaptic += synapse_mv * (i == 1 and t >= 15 and fired[t - 15, 0]) - 0.1 * synaptic
            v += 0.1 * (0.04 * v * v + 5 * v + 140 - u + gain * current[t] + own + synaptic)
            u += 0.1 * recovery * (0.2 * v - u)
            voltage[t, i], fired[t, i] = min(v, 30.0), v >= 30
            if v >= 30:
                v, u = reset, u + jump
    return voltage, fired
