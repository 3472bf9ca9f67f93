"""The kinetics of the ion channels, and the tables in which every back end looks them up."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import expit, exprel

from synshift.arrays import Array, Floats
from synshift_simulator.models import HH_CODE, ML, ML_CODE, STEP_MS

# Rates grow e-fold in 9 mV at most, so the nearest row is within 0.2% of the true value.
ROWS_PER_MV = 32
# Only the undivided Morris-Lecar kick drives a neuron further, and there every gate is shut
# within a step.
LIMIT_MV = 768

Kinetics = list[tuple[Floats, Floats]]
"""For each gate, its steady state and the rate per ms at which it goes there."""


def _hodgkin_huxley(v: Floats) -> Kinetics:
    """The gates m, h and n. 1 / exprel(-u) is u / (1 - e**-u), safe at 0."""
    opening_and_closing = [
        (1 / exprel(-0.1 * v - 4), 4 * np.exp(-(v + 65) / 18)),
        (0.07 * np.exp(-(v + 65) / 20), expit(0.1 * v + 3.5)),
        (0.1 / exprel(-0.1 * v - 5.5), 0.125 * np.exp(-(v + 65) / 80)),
    ]
    return [(alpha / (alpha + beta), alpha + beta) for alpha, beta in opening_and_closing]


def _morris_lecar(v: Floats) -> Kinetics:
    """The gates M, which follows the voltage at once, and W."""
    w_rate = np.cosh((v - ML.v3) / (2 * ML.v4)) / ML.tau_ms
    return [
        ((1 + np.tanh((v - ML.v1) / ML.v2)) / 2, np.full_like(v, np.inf)),
        ((1 + np.tanh((v - ML.v3) / ML.v4)) / 2, w_rate),
    ]


_KINETICS: dict[int, Callable[[Floats], Kinetics]] = {
    HH_CODE: _hodgkin_huxley,
    ML_CODE: _morris_lecar,
}
_NEGLIGIBLE = 1e-9  # No gate goes below this, lest its fourth power be a slow denormal number.


@cache
def gate_table(model_code: int) -> Array:
    """[voltage row, gate, 2] of float32: one exponential Euler step takes x to x * [0] + [1].

    Row r is for r / ROWS_PER_MV - LIMIT_MV. A model without gates has an empty table.
    """
    if model_code not in _KINETICS:
        return np.empty((0, 0, 2), np.float32)
    v = np.arange(2 * LIMIT_MV * ROWS_PER_MV + 1) / ROWS_PER_MV - LIMIT_MV
    steady, rate = np.transpose(_KINETICS[model_code](v), (1, 2, 0))
    kept = np.maximum(np.exp(-rate * STEP_MS), _NEGLIGIBLE**2).astype(np.float32)
    gained = np.maximum(steady, _NEGLIGIBLE) * (1 - kept.astype(np.float64))
    return np.ascontiguousarray(np.stack([kept, gained], axis=-1), np.float32)
