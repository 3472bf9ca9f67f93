"""One step of leaky integrate-and-fire neurons, whose voltage is an integer."""

import math

import numpy as np

from synshift.arrays import Array
from synshift_simulator.cpu.numerics import f32, inlined
from synshift_simulator.models import LIF, MODELS, STEP_MS

DECAY = f32(math.exp(-LIF.leak_per_ms * STEP_MS))
EXCITATORY_THRESHOLD = np.int32(LIF.excitatory_threshold / MODELS["lif"].quantum)
INHIBITORY_THRESHOLD = np.int32(LIF.inhibitory_threshold / MODELS["lif"].quantum)


@inlined
def advance(voltage: Array, crossed: Array, excitatory: int) -> None:
    """Leak, and mark those over threshold. Refractory neurons are the caller's to hold at 0."""
    _leak(voltage, crossed, 0, excitatory, EXCITATORY_THRESHOLD)
    _leak(voltage, crossed, excitatory, len(voltage), INHIBITORY_THRESHOLD)


@inlined
def _leak(voltage: Array, crossed: Array, start: int, stop: int, threshold: np.int32) -> None:
    for i in range(np.uint64(start), np.uint64(stop)):
        leaked = np.int32(np.rint(f32(voltage[i]) * DECAY))
        voltage[i] = leaked
        crossed[i] = leaked > threshold
