"""One step of leaky integrate-and-fire neurons, whose voltage is an integer.

To spare the loop over all neurons, a refractory one goes on summing its input. The sum is never
shown, cannot fire it, and is thrown away when the period ends.
"""

import numpy as np

from synshift.arrays import Array
from synshift_simulator.cpu.compile import f32, inlined
from synshift_simulator.cpu.spiking import SpikeHistory, append, append_above, fired_at, slot_of
from synshift_simulator.models import LIF_DECAY, LIF_THRESHOLDS, REFRACTORY_STEPS


@inlined
def advance(
    voltage: Array, refractory: Array, excitatory: int, history: SpikeHistory, step: int
) -> None:
    """Leak, fire, reset, and release the neurons whose refractory period ends."""
    for i in range(len(voltage)):
        voltage[i] = np.int32(np.rint(f32(voltage[i]) * f32(LIF_DECAY)))
    slot = slot_of(history, step)
    append_above(history, slot, voltage, 0, excitatory, LIF_THRESHOLDS[0])
    append_above(history, slot, voltage, excitatory, len(voltage), LIF_THRESHOLDS[1])
    over_threshold = fired_at(history, step)
    history.counts[slot] = 0
    for neuron in over_threshold:
        voltage[neuron] = 0
        if not refractory[neuron]:
            refractory[neuron] = True
            append(history, slot, neuron)
    for neuron in fired_at(history, step - REFRACTORY_STEPS):
        voltage[neuron] = 0
        refractory[neuron] = False
