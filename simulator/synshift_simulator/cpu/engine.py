"""The loop over steps."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from synshift.arrays import Array
from synshift_simulator.cpu import hodgkin_huxley, lif, morris_lecar
from synshift_simulator.cpu.inputs import add_drive, add_spike, flow
from synshift_simulator.cpu.numerics import f32, inlined, kernel
from synshift_simulator.models import HH_CODE, LIF_CODE, REFRACTORY_STEPS
from synshift_simulator.network import Network, State

_GROUP = 64  # Flags are searched this many at a time, as eight words: nearly all are 0.


class _Synapses(NamedTuple):
    starts: Array
    targets: Array
    kicks: Array


class _Activity(NamedTuple):
    inputs: Array
    """Where kicks land: the charge itself, unless they take time to flow in."""
    crossed: Array
    """A byte for each neuron, set if it passed its threshold in this step."""
    crossed_words: Array
    refractory: Array
    fired: Array
    """A ring of the latest steps, each with the neurons that fired in it."""
    fired_counts: Array


class CpuEngine:
    """See `synshift_simulator.network.Engine`."""

    def __init__(self, network: Network, state: State) -> None:
        self._network, self._state = network, state
        ring = 1 << max(network.delay_steps, REFRACTORY_STEPS).bit_length()
        crossed = np.zeros(network.neurons + -network.neurons % _GROUP, np.uint8)
        self._activity = _Activity(
            inputs=state.charge if network.flow_share == 1 else np.zeros_like(state.charge),
            crossed=crossed,
            crossed_words=crossed.view(np.uint64),
            refractory=np.zeros(network.neurons, bool),
            fired=np.zeros((ring, network.neurons), np.uint32),
            fired_counts=np.zeros(ring, np.int64),
        )
        self._spikes = np.empty(network.block_steps * len(network.recorded), np.int32)

    def connect(self, kicks: csr_array) -> None:
        starts, targets = kicks.indptr.astype(np.uint32), kicks.indices.astype(np.uint32)
        self._synapses = _Synapses(starts, targets, kicks.data)

    def run(self, first_step: int, kept_shares: Array, sample_rows: Array) -> tuple[Array, Array]:
        voltage = np.empty((sample_rows.max() + 1, len(self._network.recorded)), np.float32)
        fixed = (self._network, self._synapses, self._state, self._activity)
        spikes = _run(*fixed, first_step, kept_shares, sample_rows, voltage, self._spikes)
        return voltage, self._spikes[:spikes].copy()


@kernel
def _run(
    network: Network,
    synapses: _Synapses,
    state: State,
    activity: _Activity,
    first_step: int,
    kept_shares: Array,
    sample_rows: Array,
    voltage: Array,
    spikes: Array,
) -> int:
    spike_count, last_slot = 0, len(activity.fired_counts) - 1
    for offset in range(len(kept_shares)):
        step = first_step + offset
        slot = step & last_slot
        add_drive(activity.inputs, network, step, kept_shares[offset])
        _deliver(activity, synapses, (step - network.delay_steps) & last_slot)
        if network.flow_share < 1:
            flow(activity.inputs, state.charge, f32(network.flow_share))
        if network.model_code == LIF_CODE:
            lif.advance(state.charge, activity.crossed, network.excitatory)
        elif network.model_code == HH_CODE:
            hodgkin_huxley.advance(state.charge, state.variables, activity.crossed)
        else:
            morris_lecar.advance(state.charge, state.variables, activity.crossed)
        _list_crossings(activity, slot)
        if network.model_code == LIF_CODE:
            _reset(state.charge, activity, slot, (step - REFRACTORY_STEPS) & last_slot)
        for spike in range(activity.fired_counts[slot]):
            unit = network.unit_of[activity.fired[slot, spike]]
            if unit >= 0:
                spikes[spike_count] = offset * len(network.recorded) + unit
                spike_count += 1
        if sample_rows[offset] >= 0:
            _sample(network, state, activity.refractory, voltage, sample_rows[offset])
    return spike_count


@inlined
def _deliver(activity: _Activity, synapses: _Synapses, slot: int) -> None:
    for spike in range(activity.fired_counts[slot]):
        source = activity.fired[slot, spike]
        add_spike(activity.inputs, synapses.starts, synapses.targets, synapses.kicks, source)


@inlined
def _list_crossings(activity: _Activity, slot: int) -> None:
    words, count = activity.crossed_words, 0
    for group in range(len(words) // 8):
        anything = np.uint64(0)
        for word in range(8):
            anything |= words[8 * group + word]
        if anything:
            for word in range(8 * group, 8 * group + 8):
                if words[word]:
                    for neuron in range(8 * word, 8 * word + 8):
                        if activity.crossed[neuron]:
                            activity.fired[slot, count] = neuron
                            count += 1
    activity.fired_counts[slot] = count


@inlined
def _reset(voltage: Array, activity: _Activity, slot: int, released_slot: int) -> None:
    """Reset LIF neurons and keep their refractory period.

    To spare the loop over all neurons, a refractory one goes on summing its input. The sum is
    never shown, cannot fire it, and is thrown away when the period ends.
    """
    count = 0
    for crossing in range(activity.fired_counts[slot]):
        neuron = activity.fired[slot, crossing]
        voltage[neuron] = 0
        if not activity.refractory[neuron]:
            activity.refractory[neuron] = True
            activity.fired[slot, count] = neuron
            count += 1
    activity.fired_counts[slot] = count
    for spike in range(activity.fired_counts[released_slot]):
        neuron = activity.fired[released_slot, spike]
        voltage[neuron] = 0
        activity.refractory[neuron] = False


@inlined
def _sample(network: Network, state: State, refractory: Array, voltage: Array, row: int) -> None:
    for unit in range(len(network.recorded)):
        neuron = np.uint64(network.recorded[unit])
        if network.model_code == LIF_CODE:
            shown = state.charge[neuron] * (not refractory[neuron])
            voltage[row, unit] = f32(shown) * f32(network.quantum)
        else:
            voltage[row, unit] = state.variables[0, neuron]
