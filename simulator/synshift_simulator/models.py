"""The constants of the three networks, from Chen, Wang, Li and Zhou. Every back end reads them.

Time is in ms and voltage in mV, as in the paper; the voltage of the LIF neuron has no unit.
"""

import math
from typing import Literal, NamedTuple

STEPS_PER_S = 50_000
STEP_S = 1 / STEPS_PER_S
STEP_MS = 1000 / STEPS_PER_S

EXCITATORY_SHARE = 0.8
DRIVE_HZ_PER_INPUT = 50.0
"""Each neuron's external Poisson input has K times this rate."""
RECURRENT_STRENGTH = ((1.0, 1.0), (-2.0, -1.8))
"""[pre, post] by type, excitatory first. A kick is this times `coupling` over sqrt(K)."""
EXTERNAL_STRENGTH = (1.0, 0.8)
"""Likewise, by the type of the target."""

ModelName = Literal["lif", "hh", "morris-lecar", "cortex"]


class Lif(NamedTuple):
    """Leaky integrate-and-fire. It rests at 0 and is reset to 0."""

    leak_per_ms: float = 0.05
    excitatory_threshold: float = 1.0
    inhibitory_threshold: float = 0.7
    refractory_ms: float = 2.0


class HodgkinHuxley(NamedTuple):
    """Conductances in mS/cm², capacitance in µF/cm²."""

    capacitance: float = 1.0
    g_na: float = 120.0
    g_k: float = 36.0
    g_leak: float = 0.3
    v_na: float = 50.0
    v_k: float = -77.0
    v_leak: float = -54.387
    threshold: float = 20.0


class MorrisLecar(NamedTuple):
    """Conductances in mS/cm², capacitance in µF/cm²."""

    capacitance: float = 20.0
    g_ca: float = 4.4
    g_k: float = 8.0
    g_leak: float = 2.0
    v_ca: float = 130.0
    v_k: float = -84.0
    v_leak: float = -60.0
    v1: float = -1.2
    v2: float = 18.0
    v3: float = 2.0
    v4: float = 30.0
    tau_ms: float = 40.0
    threshold: float = 10.0


LIF, HH, ML = Lif(), HodgkinHuxley(), MorrisLecar()
LIF_CODE, HH_CODE, ML_CODE = range(3)


class NeuronModel(NamedTuple):
    """What a network needs to know of its neurons."""

    code: int
    """Selects the equations inside a kernel."""
    coupling: float
    """The paper's J from excitatory to excitatory, over the capacitance."""
    quantum: float
    """Kicks are whole multiples of this voltage. Sums of integers do not depend on their order,
    so that threads on a GPU can add them as they come and still give one result."""
    initial_voltage: tuple[float, float]
    """The range from which each neuron's first voltage is drawn."""
    resting_gates: tuple[float, ...]


CONDUCTANCE_QUANTUM = 2.0**-16
MODELS: dict[ModelName, NeuronModel] = {
    "lif": NeuronModel(LIF_CODE, 1.0, 2.0**-22, (0.0, 0.7), ()),
    "hh": NeuronModel(HH_CODE, 10.0, CONDUCTANCE_QUANTUM, (-75.0, -55.0), (0.053, 0.596, 0.318)),
    "morris-lecar": NeuronModel(
        ML_CODE, 200.0 / ML.capacitance, CONDUCTANCE_QUANTUM, (-70.0, -20.0), (0.0, 0.015)
    ),
}

# The LIF neuron in steps and quanta.
LIF_DECAY = math.exp(-LIF.leak_per_ms * STEP_MS)
LIF_THRESHOLDS = (
    int(LIF.excitatory_threshold / MODELS["lif"].quantum),
    int(LIF.inhibitory_threshold / MODELS["lif"].quantum),
)
REFRACTORY_STEPS = round(LIF.refractory_ms / STEP_MS)
