"""One exponential Euler step of Morris-Lecar neurons."""

from synshift.arrays import Array
from synshift_simulator.cpu.numerics import clamp, euler_factor, exp, f32, inlined
from synshift_simulator.models import ML, MODELS, STEP_MS

_QUANTUM = f32(MODELS["morris-lecar"].quantum)
_DT = f32(STEP_MS)
_DT_OVER_C = f32(STEP_MS / ML.capacitance)
# Here the recovery variable already reaches its goal in one step. Further out, where undivided
# kicks do take the voltage, the powers below would overflow.
_RATE_LIMIT_MV = f32(800.0)


@inlined
def advance(charge: Array, variables: Array, crossed: Array) -> None:
    """Take in the charge, integrate, and mark the upward crossings of the threshold."""
    for i in range(len(charge)):
        before, w = variables[0, i], variables[1, i]
        v = before + f32(charge[i]) * _QUANTUM
        m_goal, w_goal, w_rate = rates(v)
        g_ca, g_k = f32(ML.g_ca) * m_goal, f32(ML.g_k) * w
        current = (
            g_ca * (f32(ML.v_ca) - v)
            + g_k * (f32(ML.v_k) - v)
            + f32(ML.g_leak) * (f32(ML.v_leak) - v)
        )
        after = v + _DT_OVER_C * current * euler_factor(_DT_OVER_C * (g_ca + g_k + f32(ML.g_leak)))
        variables[0, i] = after
        variables[1, i] = w + (w_goal - w) * (_DT * w_rate) * euler_factor(_DT * w_rate)
        charge[i] = 0
        crossed[i] = (before <= f32(ML.threshold)) & (after > f32(ML.threshold))


@inlined
def rates(v: f32) -> tuple[f32, f32, f32]:
    """The steady states of M and W, and W's rate per ms. (1 + tanh x) / 2 is 1 / (1 + e**-2x)."""
    v = clamp(v, _RATE_LIMIT_MV)
    half = exp((f32(ML.v3) - v) * f32(0.5 / ML.v4))
    return (
        f32(1) / (f32(1) + exp((f32(ML.v1) - v) * f32(2 / ML.v2))),
        f32(1) / (f32(1) + (half * half) * (half * half)),
        (half + f32(1) / half) * f32(0.5 / ML.tau_ms),
    )
