"""The external Poisson input, in the form in which the kernels draw it.

The inputs of all neurons together are one Poisson process. Each step a kernel draws how many
events it has at the scenario's peak rate, gives each to a random neuron, and keeps it with the
probability that brings the rate down to the present one. That is exact, and takes about 160
random numbers a step where a draw for each neuron would take 4000.
"""

import numpy as np
from scipy.special import pdtr

from synshift.arrays import Array, Floats, Ints
from synshift_simulator.changes import DriveModulation
from synshift_simulator.models import DRIVE_HZ_PER_INPUT, STEP_S
from synshift_simulator.scenario import Scenario, step_at

DRAWS_PER_STEP = 2**24
"""Step s owns the random numbers from s times this on: one for the count, one for two events."""
_CERTAIN = 2**32 - 1  # Probabilities are compared with random 32-bit words.


class Drive:
    """The rate of the external input over time."""

    def __init__(self, scenario: Scenario) -> None:
        steps = scenario.drive_steps
        self._level_starts = np.array([step_at(change.at_s) for change in steps], np.int64)
        self._levels = np.array([1.0, *(change.factor for change in steps)])
        self._waves = [each for each in scenario.changes if isinstance(each, DriveModulation)]
        self._peak = self._levels.max() * np.prod([1 + wave.depth for wave in self._waves])
        rate_hz = self._peak * DRIVE_HZ_PER_INPUT * scenario.in_degree
        self._events_per_step = float(rate_hz * scenario.neurons * STEP_S)

    def count_table(self) -> Array:
        """The distribution function of the number of events in a step, as uint32."""
        mean = self._events_per_step
        counts = np.arange(int(mean + 7 * mean**0.5) + 12)  # The rest is rarer than 2**-32.
        return np.rint(pdtr(counts, mean) * _CERTAIN).astype(np.uint32)

    def kept_shares(self, steps: Ints) -> Array:
        """The probability that an event of each step is kept, as uint32."""
        return np.rint(self._factors(steps) * (_CERTAIN / self._peak)).astype(np.uint32)

    def _factors(self, steps: Ints) -> Floats:
        factors = self._levels[np.searchsorted(self._level_starts, steps, side="right")]
        for wave in self._waves:
            elapsed_s = np.maximum(steps * STEP_S - wave.at_s, 0)
            factors *= 1 + wave.depth * np.sin(2 * np.pi * elapsed_s / wave.period_s)
        return factors
