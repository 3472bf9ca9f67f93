"""Spike trains with known wiring, and with the things that fool a correlogram.

Units are point processes in steps of 0.1 ms. A link multiplies its target's rate for a few
milliseconds, and shared modulation multiplies everyone's, each with its own depth and lag.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.signal import lfilter

from synshift.recording import ArrayRecording
from synshift.spec import StreamSpec

STEP_S = 1e-4
_FRAME_STEPS = 10  # The modulation changes once a millisecond.
_EFFECT_STEPS = 512  # A power of two, longer than any delay and effect.
_REFRACTORY_STEPS = 20


@dataclass(frozen=True)
class Case:
    """A network and how it is recorded. Ranges are drawn from uniformly."""

    units: int = 50
    hidden: int = 0
    duration_s: float = 1800.0
    rate_hz: float = 3.0
    """The median of log-normal rates."""
    density: float = 0.04
    inhibitory: float = 0.2
    """The share of units, which fire three times as fast."""
    strength: tuple[float, float] = (0.6, 1.6)
    """The log of the factor on the target's rate at the effect's start."""
    delay_s: tuple[float, float] = (0.001, 0.004)
    decay_s: tuple[float, float] = (0.001, 0.004)
    modulation: tuple[tuple[float, float, float], ...] = ((0.1, 0.0, 0.5),)
    """Shared signals: correlation time in s, frequency in Hz, and deviation of the log rate."""
    lag_s: float = 0.0
    """Units follow the shared signals up to this much later."""
    bursts: float = 0.0
    """The chance that a spike is followed by another within 3 to 7 ms."""
    synchrony: float = 0.0
    """The share of a unit's spikes that are copied to its neighbour, with 0.4 ms of jitter."""
    dead_time_s: float = 0.0
    """Among each ten units, a spike this soon after another is lost, as on one tetrode."""
    clock_hz: float = 20_000.0

    def record(self, seed: int = 0) -> tuple[ArrayRecording, np.ndarray]:
        """The recording, and the true weights [pre, post]."""
        random = np.random.default_rng(seed)
        total = self.units + self.hidden
        inhibitory = random.random(total) < self.inhibitory
        linked = (random.random((total, total)) < self.density) & ~np.eye(total, dtype=bool)
        weights = linked * random.uniform(*self.strength, linked.shape)
        weights[inhibitory] *= -1
        rates_hz = self.rate_hz * random.lognormal(0, 0.5, total) * (1 + 2 * inhibitory)
        steps, units = _run(
            random,
            rates_hz * STEP_S,
            self._gain(random),
            random.uniform(0.6, 1.2, total),
            random.integers(0, round(self.lag_s / STEP_S / _FRAME_STEPS) + 1, total),
            weights,
            (random.uniform(*self.delay_s, linked.shape) / STEP_S).astype(np.int64),
            random.uniform(*self.decay_s, linked.shape) / STEP_S,
            self.bursts,
        )
        times_s = (steps + random.random(len(steps))) * STEP_S
        times_s, units = self._sort(random, times_s[units < self.units], units[units < self.units])
        spec = StreamSpec(sample_rate_hz=self.clock_hz, channels=0, unit_ids=range(self.units))
        stretch = (0, round(self.duration_s * self.clock_hz))
        recording = ArrayRecording(spec, None, times_s, units, [stretch])
        return recording, weights[: self.units, : self.units]

    def _gain(self, random: np.random.Generator) -> np.ndarray:
        """The shared log rate, frame by frame."""
        frame_s = STEP_S * _FRAME_STEPS
        gain = np.zeros(round(self.duration_s / frame_s))
        for time_s, frequency_hz, deviation in self.modulation:
            pole = np.exp(frame_s * (2j * np.pi * frequency_hz - 1 / time_s))
            signal = lfilter([1], [1, -pole], random.standard_normal(len(gain))).real
            gain += deviation * signal / signal.std() - deviation**2 / 2
        return gain

    def _sort(
        self, random: np.random.Generator, times_s: np.ndarray, units: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What a spike sorter makes of the spikes."""
        copied = random.random(len(units)) < self.synchrony
        copies_s = np.abs(times_s[copied] + random.normal(0, 0.0004, copied.sum()))
        times_s = np.concatenate((times_s, copies_s))
        units = np.concatenate((units, (units[copied] + 1) % self.units))
        order = np.lexsort((times_s, units // 10))
        times_s, units = times_s[order], units[order]
        kept = np.abs(np.diff(times_s, prepend=-1)) >= self.dead_time_s
        return np.round(times_s[kept] * self.clock_hz) / self.clock_hz, units[kept]


CASES = {
    "plain": Case(),
    "low rates": Case(rate_hz=0.8, duration_s=3600, strength=(1.2, 2.5)),
    "strong slow modulation": Case(modulation=((1.0, 0, 0.9), (0.05, 0, 0.7))),
    "network bursts": Case(modulation=((0.012, 0, 1.0),), lag_s=0.005),
    "theta and gamma": Case(modulation=((0.3, 8, 0.6), (0.03, 45, 0.6)), lag_s=0.008),
    "half inhibitory": Case(inhibitory=0.5, decay_s=(0.003, 0.008)),
    "long delays, whole ms": Case(delay_s=(0.001, 0.022), clock_hz=1000),
    "bursting units": Case(bursts=0.45, rate_hz=2),
    "strong chains, hidden units": Case(hidden=50, density=0.02, strength=(2, 3.5), rate_hz=2),
    "synchrony and dead time": Case(synchrony=0.02, dead_time_s=0.0008, clock_hz=30_000),
}


@njit(cache=True, nogil=True)
def _run(random, chances, gain, depths, lags, weights, delays, decays, bursts):
    total = len(chances)
    effect = np.zeros((_EFFECT_STEPS, total))
    # Each unit fires when its summed chance has used up an exponential draw.
    left = random.standard_exponential(total)
    ready, forced = np.zeros(total, np.int64), np.full(total, -1)
    chance = np.empty(total)
    steps, units = [0][:0], [0][:0]
    for step in range(len(gain) * _FRAME_STEPS):
        now = effect[step % _EFFECT_STEPS]
        if step % _FRAME_STEPS == 0:
            for unit in range(total):
                shared = gain[step // _FRAME_STEPS - lags[unit]]
                chance[unit] = chances[unit] * np.exp(depths[unit] * shared)
        for unit in range(total):
            left[unit] -= chance[unit] * (np.exp(min(now[unit], 4.0)) if now[unit] else 1.0)
            now[unit] = 0
            if left[unit] > 0 and step != forced[unit]:
                continue
            left[unit] = random.standard_exponential()
            if step < ready[unit]:
                continue
            steps.append(step)
            units.append(unit)
            ready[unit] = step + _REFRACTORY_STEPS
            if random.random() < bursts:
                forced[unit] = step + 30 + int(40 * random.random())
            for post in np.flatnonzero(weights[unit]):
                for age in range(min(int(4 * decays[unit, post]), _EFFECT_STEPS // 2)):
                    slot = (step + delays[unit, post] + age) % _EFFECT_STEPS
                    effect[slot, post] += weights[unit, post] * np.exp(-age / decays[unit, post])
    return np.array(steps), np.array(units)
