"""A network that shares no code and no equation with synshift's own simulator.

Its neurons follow Izhikevich (2003): regular-spiking, bursting and chattering excitatory cells,
and fast-spiking inhibitory ones. Synapses are conductances with delays, and they depress with use
(Tsodyks and Markram 1997). Neighbours on a ring are connected more often than distant cells.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from synshift.recording import ArrayRecording
from synshift.spec import StreamSpec

RATE_HZ = 5000
_STEP_MS = 1000 / RATE_HZ
_SLOTS = 64  # A power of two, longer than any delay in steps.


@dataclass(frozen=True)
class Network:
    """Times are in ms, and conductances in units of the membrane's capacitance a ms."""

    neurons: int = 500
    targets: int = 50
    excitation: float = 0.012
    inhibition: float = 0.09
    delay_ms: tuple[float, float] = (1.0, 4.0)
    decay_ms: tuple[float, float] = (3.0, 7.0)
    """Of excitation and of inhibition."""
    depression: float = 0.15
    """The fraction of its resources that a synapse uses for a spike. They recover in 200 ms."""
    bursting: float = 0.0
    """The fraction of the excitatory cells that burst or chatter."""
    drive: float = 2.2
    noise: float = 2.2

    def record(self, drive, rewired_s=np.inf, cells=100, seed=0):
        """A noiseless recording, and its weights [pre, post] before any rewiring.

        `drive` scales the outside input in each ms.
        """
        random, count = np.random.default_rng(seed), self.neurons
        inhibitory = random.random(count) < 0.2
        burst = np.where(random.random(count) < self.bursting, random.random(count), 0)
        spread = random.uniform(0.85, 1.15, count)
        cell = np.stack(
            [
                np.where(inhibitory, 0.1, 0.02) * spread,
                np.where(inhibitory, -65, -65 + 15 * burst),
                np.where(inhibitory, 2, 8 - 6 * burst),
                self.drive * random.uniform(0.8, 1.2, count),
            ]
        )
        wirings = [self._wiring(random, inhibitory) for _ in range(2)]
        recorded = np.sort(random.choice(count, cells, replace=False))
        voltage, steps, units = _run(
            random.standard_normal(2**20 + count).astype(np.float32) * self.noise,
            random.integers(2**20, size=len(drive)),
            np.asarray(drive, float),
            cell,
            inhibitory,
            *(np.stack(arrays) for arrays in zip(*wirings, strict=True)),
            np.exp(-_STEP_MS / np.array(self.decay_ms)),
            self.depression,
            min(rewired_s * RATE_HZ, 2.0**62),
            recorded,
        )
        kept = np.isin(units, recorded)
        spec = StreamSpec(sample_rate_hz=RATE_HZ, channels=cells)
        positions = np.searchsorted(recorded, units[kept])
        weights = np.zeros((count, count))
        np.put_along_axis(weights, wirings[0][0], wirings[0][1], axis=1)
        weights[inhibitory] *= -1
        recording = ArrayRecording(spec, voltage, steps[kept] / RATE_HZ, positions)
        return recording, weights[np.ix_(recorded, recorded)]

    def _wiring(self, random, inhibitory):
        """[pre, k] three times: the targets, the weights and the delays in steps."""
        count, shape = self.neurons, (self.neurons, self.targets)
        nearness = np.exp(-np.minimum(np.arange(1, count), np.arange(count - 1, 0, -1)) / count * 4)
        offsets = np.argsort(random.exponential(size=(count, count - 1)) / nearness)
        targets = (np.arange(count)[:, None] + 1 + offsets[:, : self.targets]) % count
        means = np.where(inhibitory, self.inhibition, self.excitation)[:, None]
        weights = means * random.lognormal(-0.4, 0.9, shape).clip(0, 8)
        return targets, weights, (random.uniform(*self.delay_ms, shape) / _STEP_MS).astype(int)


NETWORKS = {
    "irregular": Network(),
    "bursting cells": Network(bursting=0.5),
    "strong synapses": Network(excitation=0.035, inhibition=0.25, depression=0.4, noise=1.5),
    "slow synapses": Network(delay_ms=(2, 8), decay_ms=(5, 12), excitation=0.01, inhibition=0.06),
    "rhythmic": Network(excitation=0.03, inhibition=0.06, depression=0.5, noise=1.8, bursting=0.2),
    "population spikes": Network(
        excitation=0.06, inhibition=0.05, depression=0.6, noise=1.2, drive=1.5
    ),
}


def drive_through_states(duration_s, first_s, each_s, seed=0):
    """1 until `first_s`; then more drive, less, a rhythm, and up and down states; then 1 again."""
    time_s, random = np.arange(round(1000 * duration_s)) / 1000, np.random.default_rng(seed)
    flips_s = np.cumsum(random.exponential(0.5, round(10 * duration_s)))
    states = [
        np.full(len(time_s), 1.4),
        np.full(len(time_s), 0.7),
        1 + 0.4 * np.sin(2 * np.pi * 7 * time_s),
        np.where(np.searchsorted(flips_s, time_s) % 2, 1.2, 0.2),
    ]
    turn = (time_s - first_s) // each_s
    return np.select([turn == k for k in range(len(states))], states, 1.0)


@njit(cache=True, nogil=True, fastmath=True)
def _run(
    pool, draws, drive, cell, inhibitory, targets, weights, delays, decay, use, rewired, recorded
):
    count, per_ms = len(inhibitory), round(1 / _STEP_MS)
    recovery, reset, jump, bias = cell[0], cell[1], cell[2], cell[3]
    v, u, noise = np.full(count, -65.0), np.full(count, -13.0), np.zeros(count)
    exciting, inhibiting, arriving = np.zeros(count), np.zeros(count), np.zeros((_SLOTS, 2, count))
    resources, last = np.ones(count), np.zeros(count)
    voltage = np.empty((len(drive) * per_ms, len(recorded)), np.float32)
    steps, units = [0][:0], [0][:0]
    for step in range(len(voltage)):
        ms, now, wiring = step // per_ms, arriving[step % _SLOTS], int(step >= rewired)
        if step % per_ms == 0:
            for i in range(count):
                noise[i] = 0.7 * noise[i] + 0.7 * pool[draws[ms] + i]
        for i in range(count):
            exciting[i] = exciting[i] * decay[0] + now[0, i]
            inhibiting[i] = inhibiting[i] * decay[1] + now[1, i]
            now[0, i] = now[1, i] = 0
            current = drive[ms] * bias[i] + noise[i] - exciting[i] * v[i]
            current -= inhibiting[i] * (v[i] + 75)
            v[i] += _STEP_MS * (0.04 * v[i] ** 2 + 5 * v[i] + 140 - u[i] + current)
            u[i] += _STEP_MS * recovery[i] * (0.2 * v[i] - u[i])
        for k in range(len(recorded)):
            voltage[step, k] = min(v[recorded[k]], 30)
        for i in range(count):
            if v[i] >= 30:
                v[i], u[i] = reset[i], u[i] + jump[i]
                steps.append(step)
                units.append(i)
                left = 1 - (1 - resources[i]) * np.exp((last[i] - step) * _STEP_MS / 200)
                resources[i], last[i] = left * (1 - use), step
                for k in range(targets.shape[2]):
                    slot = (step + delays[wiring, i, k]) % _SLOTS
                    arriving[slot, int(inhibitory[i]), targets[wiring, i, k]] += (
                        left * weights[wiring, i, k]
                    )
    return voltage, np.array(steps), np.array(units)
