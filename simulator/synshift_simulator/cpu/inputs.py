"""Kicks from outside and from other neurons, added up as integers."""

import numpy as np

from synshift.arrays import Array
from synshift_simulator.cpu.numerics import f32, inlined
from synshift_simulator.network import Network

# Indices are unsigned throughout: numba checks every signed one for being negative.
u64 = np.uint64
_WORD = u64(32)
_LOW_WORD = u64(2**32 - 1)
_DRAWS_PER_STEP = u64(2**24)


@inlined
def random_bits(key: u64, counter: u64) -> u64:
    """The SplitMix64 generator (Steele, Lea and Flood), read at any position."""
    bits = key + counter * u64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> u64(27))) * u64(0x94D049BB133111EB)
    return bits ^ (bits >> u64(31))


@inlined
def add_drive(inputs: Array, network: Network, step: int, kept_share: int) -> None:
    """Add one step's external input; see `synshift_simulator.drive`."""
    first = u64(step) * _DRAWS_PER_STEP
    events = _event_count(network.count_table, random_bits(network.drive_key, first) >> _WORD)
    for pair in range((events + 1) // 2):
        bits = random_bits(network.drive_key, first + u64(1 + pair))
        _add_event(inputs, network, bits >> _WORD, kept_share)
        if 2 * pair + 1 < events:
            _add_event(inputs, network, bits & _LOW_WORD, kept_share)


@inlined
def _event_count(table: Array, word: u64) -> int:
    count = 0
    for entry in range(len(table)):
        count += table[entry] < np.uint32(word)
    return count


@inlined
def _add_event(inputs: Array, network: Network, word: u64, kept_share: int) -> None:
    # The whole part of word * neurons / 2**32 is the target; the fraction is a second draw.
    place = word * u64(network.neurons)
    target = place >> _WORD
    excitatory = target < u64(network.excitatory)
    kick = network.excitatory_drive_kick if excitatory else network.inhibitory_drive_kick
    inputs[target] += kick * ((place & _LOW_WORD) <= u64(kept_share))


@inlined
def add_spike(inputs: Array, starts: Array, targets: Array, kicks: Array, source: int) -> None:
    """Add one neuron's kicks to its targets."""
    for synapse in range(u64(starts[source]), u64(starts[source + 1])):
        inputs[targets[synapse]] += kicks[synapse]


@inlined
def flow(inputs: Array, charge: Array, share: f32) -> None:
    """Let a share of the input on its way reach the membrane."""
    for i in range(len(charge)):
        arriving = np.int32(np.rint(f32(inputs[i]) * share))
        inputs[i] -= arriving
        charge[i] += arriving
