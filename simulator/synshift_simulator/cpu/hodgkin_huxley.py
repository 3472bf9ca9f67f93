"""One exponential Euler step of Hodgkin-Huxley neurons."""

import math

from synshift.arrays import Array
from synshift_simulator.cpu.numerics import clamp, euler_factor, exp, f32, inlined
from synshift_simulator.models import HH, MODELS, STEP_MS

_QUANTUM = f32(MODELS["hh"].quantum)
_DT = f32(STEP_MS)
_RATE_LIMIT_MV = f32(200.0)  # Keeps the rates finite however hard a neuron is kicked.


@inlined
def advance(charge: Array, variables: Array, crossed: Array) -> None:
    """Take in the charge, integrate, and mark the upward crossings of the threshold."""
    for i in range(len(charge)):
        before, m, h, n = variables[0, i], variables[1, i], variables[2, i], variables[3, i]
        v = before + f32(charge[i]) * _QUANTUM
        g_na = f32(HH.g_na) * (m * m) * (m * h)
        g_k = f32(HH.g_k) * (n * n) * (n * n)
        current = (
            g_na * (f32(HH.v_na) - v)
            + g_k * (f32(HH.v_k) - v)
            + f32(HH.g_leak) * (f32(HH.v_leak) - v)
        )
        after = v + _DT * current * euler_factor(_DT * (g_na + g_k + f32(HH.g_leak)))
        alpha_m, beta_m, alpha_h, beta_h, alpha_n, beta_n = rates(v)
        variables[0, i] = after
        variables[1, i] = _gate(m, alpha_m, beta_m)
        variables[2, i] = _gate(h, alpha_h, beta_h)
        variables[3, i] = _gate(n, alpha_n, beta_n)
        charge[i] = 0
        crossed[i] = (before <= f32(HH.threshold)) & (after > f32(HH.threshold))


@inlined
def rates(v: f32) -> tuple[f32, f32, f32, f32, f32, f32]:
    """Alpha and beta of m, h and n, per ms. Five of the six are powers of one exponential."""
    above_rest = clamp(v, _RATE_LIMIT_MV) + f32(65)
    over_80 = exp(above_rest * f32(-1 / 80))
    over_20 = (over_80 * over_80) * (over_80 * over_80)
    over_10 = over_20 * over_20
    return (
        _ramp(f32(0.1) * above_rest - f32(2.5), over_10 * f32(math.exp(2.5))),
        f32(4) * exp(above_rest * f32(-1 / 18)),
        f32(0.07) * over_20,
        f32(1) / (f32(1) + over_10 * f32(math.exp(3.0))),
        f32(0.1) * _ramp(f32(0.1) * above_rest - f32(1), over_10 * f32(math.exp(1.0))),
        f32(0.125) * over_80,
    )


@inlined
def _ramp(u: f32, exp_minus_u: f32) -> f32:
    """u / (1 - e**-u), by its series where the quotient nears 0 / 0."""
    series = f32(1) + u * (f32(1 / 2) + u * f32(1 / 12))
    quotient = u / (f32(1) - exp_minus_u)
    return series if abs(u) < f32(0.25) else quotient


@inlined
def _gate(gate: f32, alpha: f32, beta: f32) -> f32:
    rate = alpha + beta
    return gate + _DT * (alpha - rate * gate) * euler_factor(_DT * rate)
