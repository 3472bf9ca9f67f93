"""One exponential Euler step of Hodgkin-Huxley or Morris-Lecar neurons.

The table look-ups have a loop of their own, so that the arithmetic vectorises.
"""

from typing import NamedTuple

import numpy as np

from synshift.arrays import Array
from synshift_simulator.cpu.compile import f32, inlined, u64
from synshift_simulator.gates import LIMIT_MV, ROWS_PER_MV
from synshift_simulator.models import CONDUCTANCE_QUANTUM, HH, HH_CODE, ML, STEP_MS


class Membranes(NamedTuple):
    """`charge` and `variables` are those of `synshift_simulator.network.State`."""

    charge: Array
    variables: Array
    table: Array
    crossed: Array
    """1 for each neuron that rose through its threshold in the last step; int32."""
    rows: Array
    """Room for each neuron's row of the table."""
    spare: Array
    """Room for one more variable."""


@inlined
def advance(model_code: int, membranes: Membranes, start: int, stop: int) -> None:
    """Take in the charge, integrate, and set `crossed`, for the neurons from start to stop."""
    if model_code == HH_CODE:
        _advance_hodgkin_huxley(membranes, u64(start), u64(stop))
    else:
        _advance_morris_lecar(membranes, u64(start), u64(stop))


@inlined
def _advance_hodgkin_huxley(membranes: Membranes, start: u64, stop: u64) -> None:
    charge, variables, table, crossed, rows, _ = membranes
    voltage, m, h, n = variables[0], variables[1], variables[2], variables[3]
    for i in range(start, stop):
        v = _kicked(voltage[i], charge[i])
        rows[i] = table_row(v)
        g_na = f32(HH.g_na) * (m[i] * m[i]) * (m[i] * h[i])
        g_k = f32(HH.g_k) * (n[i] * n[i]) * (n[i] * n[i])
        current = (
            g_na * (f32(HH.v_na) - v)
            + g_k * (f32(HH.v_k) - v)
            + f32(HH.g_leak) * (f32(HH.v_leak) - v)
        )
        after = v + current * euler_step(g_na + g_k + f32(HH.g_leak), f32(STEP_MS / HH.capacitance))
        crossed[i] = _rose_through(f32(HH.threshold), voltage[i], v, after)
        voltage[i], charge[i] = after, 0
    for i in range(start, stop):
        row = rows[i]
        m[i] = m[i] * table[row, 0, 0] + table[row, 0, 1]
        h[i] = h[i] * table[row, 1, 0] + table[row, 1, 1]
        n[i] = n[i] * table[row, 2, 0] + table[row, 2, 1]


@inlined
def _advance_morris_lecar(membranes: Membranes, start: u64, stop: u64) -> None:
    charge, variables, table, crossed, rows, next_w = membranes
    voltage, m, w = variables[0], variables[1], variables[2]
    for i in range(start, stop):
        rows[i] = table_row(_kicked(voltage[i], charge[i]))
    for i in range(start, stop):
        row = rows[i]
        m[i] = table[row, 0, 1]
        next_w[i] = w[i] * table[row, 1, 0] + table[row, 1, 1]
    for i in range(start, stop):
        v = _kicked(voltage[i], charge[i])
        g_ca, g_k = f32(ML.g_ca) * m[i], f32(ML.g_k) * w[i]
        current = (
            g_ca * (f32(ML.v_ca) - v)
            + g_k * (f32(ML.v_k) - v)
            + f32(ML.g_leak) * (f32(ML.v_leak) - v)
        )
        after = v + current * euler_step(g_ca + g_k + f32(ML.g_leak), f32(STEP_MS / ML.capacitance))
        crossed[i] = _rose_through(f32(ML.threshold), voltage[i], v, after)
        voltage[i], w[i], charge[i] = after, next_w[i], 0


@inlined
def _kicked(v: f32, charge: np.int32) -> f32:
    return v + f32(charge) * f32(CONDUCTANCE_QUANTUM)


@inlined
def _rose_through(threshold: f32, before: f32, kicked: f32, after: f32) -> bool:
    """Every upward crossing is a spike, also one from where a kick has just put the voltage."""
    return bool(((before <= threshold) | (kicked <= threshold)) & (after > threshold))


@inlined
def table_row(v: f32) -> np.int32:
    """The row of `synshift_simulator.gates.gate_table` nearest to a voltage."""
    v = v if v < f32(LIMIT_MV) else f32(LIMIT_MV)
    v = v if v > f32(-LIMIT_MV) else f32(-LIMIT_MV)
    return np.int32(np.int32(np.rint(v * f32(ROWS_PER_MV))) + LIMIT_MV * ROWS_PER_MV)


@inlined
def euler_step(conductance: f32, step: f32) -> f32:
    """What exponential Euler multiplies the current by: step * (1 - e**-x) / x.

    Here x is conductance * step, with the step in ms over the capacitance. Writing e**x as its
    series is within 0.3% up to x = 1, which no spike reaches, and never overshoots.
    """
    x = conductance * step
    series = (f32(1) + x * f32(1 / 2)) + (x * x) * (f32(1 / 6) + x * f32(1 / 24))
    return step * series / (f32(1) + x * series)
