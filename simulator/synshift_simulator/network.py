"""A scenario's network as the numbers that a back end needs, and what a back end does."""

import math
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from synshift.arrays import Array, Ints
from synshift_simulator.drive import Drive
from synshift_simulator.models import (
    EXTERNAL_STRENGTH,
    LIF_CODE,
    ML,
    MODELS,
    REFRACTORY_STEPS,
    STEP_S,
)
from synshift_simulator.scenario import Scenario, step_at

_MAX_BLOCK_STEPS = 5000  # So that Ctrl-C, which waits for a kernel, is prompt.
_MAX_BLOCK_VALUES = 2**22  # Bounds the buffers of a block when many neurons are recorded.


class Network(NamedTuple):
    """All that stays the same during a run."""

    model_code: int
    neurons: int
    excitatory: int
    synapses: int
    recorded: Ints
    """The neuron behind each unit."""
    unit_of: Array
    """The unit of each neuron, or -1; int32."""
    quantum: float
    unit_kick: float
    """The mean kick from one excitatory neuron to another, in quanta."""
    excitatory_drive_kick: int
    inhibitory_drive_kick: int
    drive_key: np.uint64
    count_table: Array
    delay_steps: int
    flow_share: float
    """The share of the input on its way that reaches the membrane each step; 1 for a jump."""

    @classmethod
    def of(cls, scenario: Scenario) -> "Network":
        model = MODELS[scenario.model]
        undivided = ML.capacitance if scenario.morris_lecar_kick == "authors" else 1.0
        unit_kick = model.coupling * undivided / math.sqrt(scenario.in_degree) / model.quantum
        recorded = _recorded_neurons(scenario)
        unit_of = np.full(scenario.neurons, -1, np.int32)
        unit_of[recorded] = np.arange(len(recorded))
        return cls(
            model_code=model.code,
            neurons=scenario.neurons,
            excitatory=scenario.excitatory,
            synapses=scenario.synapses,
            recorded=recorded,
            unit_of=unit_of,
            quantum=model.quantum,
            unit_kick=unit_kick,
            excitatory_drive_kick=round(unit_kick * EXTERNAL_STRENGTH[0]),
            inhibitory_drive_kick=round(unit_kick * EXTERNAL_STRENGTH[1]),
            drive_key=np.uint64(scenario.random("drive").bit_generator.random_raw()),
            count_table=Drive(scenario).count_table(),
            delay_steps=max(1, step_at(scenario.delay_s)),
            flow_share=-math.expm1(-STEP_S / scenario.rise_s) if scenario.rise_s else 1.0,
        )

    @property
    def history_steps(self) -> int:
        """For how many steps spikes are remembered: a power of two, for a cheap remainder."""
        return 1 << max(self.delay_steps, REFRACTORY_STEPS).bit_length()

    @property
    def block_steps(self) -> int:
        """The most steps that a back end is asked to run at once."""
        return max(1, min(_MAX_BLOCK_STEPS, _MAX_BLOCK_VALUES // len(self.recorded)))


class State(NamedTuple):
    """The neurons' variables."""

    charge: Array
    """[neurons] of int32: kicks, in quanta, that have reached the membrane. The LIF neuron keeps
    them, and this is its voltage; the other models move them into `variables` each step."""
    variables: Array
    """[voltage and then each gate, neurons] of float32; no rows for LIF."""

    @classmethod
    def initial(cls, scenario: Scenario) -> "State":
        model, neurons = MODELS[scenario.model], scenario.neurons
        voltage = scenario.random("state").uniform(*model.initial_voltage, neurons)
        if model.code == LIF_CODE:
            return cls((voltage / model.quantum).astype(np.int32), np.empty((0, neurons), "f4"))
        gates = [np.full(neurons, gate) for gate in model.resting_gates]
        return cls(np.zeros(neurons, np.int32), np.array([voltage, *gates], np.float32))


class Engine(Protocol):
    """A back end. In a step, inputs land; the neurons integrate; those over threshold fire."""

    def connect(self, kicks: csr_array) -> None:
        """Use these [pre, post] synapses from now on. Their number never changes."""

    def run(self, first_step: int, kept_shares: Array, sample_rows: Array) -> tuple[Array, Array]:
        """Take one step for each entry of the two arrays, at most `Network.block_steps`.

        `kept_shares` is the drive. `sample_rows` (int32) counts up from 0 at the steps after
        which voltage is sampled, and is -1 elsewhere. Returns the voltage [samples, units], and
        the spikes in any order, each as (step - first_step) * units + unit.
        """


def _recorded_neurons(scenario: Scenario) -> Ints:
    if isinstance(scenario.recorded, int):
        chosen = scenario.random("recorded").choice(scenario.neurons, scenario.recorded, False)
        return np.sort(chosen)
    return np.array(scenario.recorded, np.int64)
