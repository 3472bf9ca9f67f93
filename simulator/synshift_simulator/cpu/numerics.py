"""Float32 functions without calls or branches, so that a loop over neurons vectorises."""

import numpy as np
from numba import njit

f32 = np.float32

# Numba's default error model checks every division for zero, which rules out vectors.
kernel = njit(cache=True, nogil=True, error_model="numpy")
inlined = njit(error_model="numpy", forceinline=True)

_EXP_LIMIT = f32(40.0)  # Far beyond any effect on a gate, and far from float32's denormals.
_LOG2_E = f32(1 / np.log(2))
# ln 2 in two parts, the first so short that its product with a small integer is exact.
_LN2_HIGH = f32(0.693359375)
_LN2_LOW = f32(np.log(2) - 0.693359375)


@inlined
def clamp(x: f32, limit: f32) -> f32:
    x = x if x < limit else limit
    return x if x > -limit else -limit


@inlined
def exp(x: f32) -> f32:
    """e**x within 4e-7 of its value, for x clamped to ±40."""
    x = clamp(x, _EXP_LIMIT)
    doublings = np.rint(x * _LOG2_E)
    r = x - doublings * _LN2_HIGH - doublings * _LN2_LOW
    tail = f32(1 / 24) + r * (f32(1 / 120) + r * f32(1 / 720))
    series = f32(1) + r * (f32(1) + r * (f32(1 / 2) + r * (f32(1 / 6) + r * tail)))
    return series * np.int32((np.int32(doublings) + 127) << 23).view(np.float32)


@inlined
def euler_factor(x: f32) -> f32:
    """(1 - e**-x) / x for x >= 0: an exponential Euler step over a forward Euler step.

    With e**x as its series this is exact as x goes to 0, and never lets a stiff variable
    overshoot. It is within 4e-4 of its value up to x = 1, which no spike exceeds.
    """
    series = f32(1) + x * (f32(1 / 2) + x * (f32(1 / 6) + x * (f32(1 / 24) + x * f32(1 / 120))))
    return series / (f32(1) + x * series)
