"""Draw a network's synapses, and follow them through a scenario's changes."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csc_array, csr_array

from synshift.arrays import Array, Bools
from synshift_simulator.changes import Reweight, ScaleSynapses, WiringChange
from synshift_simulator.cortex import CORTEX_QUANTUM, MAX_WEIGHT_OVER_MEAN
from synshift_simulator.models import ML, MODELS, RECURRENT_STRENGTH
from synshift_simulator.scenario import Scenario

_GRADUAL_STAGES = 200  # A gradual change moves half a percent of its synapses at a time.


class Wiring(NamedTuple):
    """Each neuron's inputs as [post, input]: the excitatory ones, then the inhibitory."""

    sources: Array
    kicks: Array
    """The weights, in quanta; negative for inhibition."""

    def matrix(self, values: Array | None = None) -> csr_array:
        """The kicks, or another value for each synapse, as [pre, post]: a row is one spike's."""
        neurons, inputs = self.sources.shape
        starts = np.arange(neurons + 1, dtype=np.int32) * inputs
        by_post = ((self.kicks if values is None else values).ravel(), self.sources.ravel(), starts)
        return csc_array(by_post, shape=(neurons, neurons)).tocsr()


def quantum(scenario: Scenario) -> float:
    """The weight of a kick of 1."""
    return CORTEX_QUANTUM if scenario.model == "cortex" else MODELS[scenario.model].quantum


def unit_kick(scenario: Scenario) -> float:
    """In the paper's networks, the mean kick from one excitatory neuron to another, in quanta."""
    model = MODELS[scenario.model]
    undivided = ML.capacitance if scenario.morris_lecar_kick == "authors" else 1.0
    return model.coupling * undivided / math.sqrt(scenario.in_degree) / model.quantum


def segment_wirings(scenario: Scenario) -> Iterator[Wiring]:
    """The initial wiring, and then the wiring once each change is complete."""
    random = scenario.random("wiring")
    everywhere = np.ones((scenario.neurons, scenario.inputs), bool)
    sources = _move(np.zeros(everywhere.shape, np.int32), everywhere, scenario, random)
    kicks = _draw_kicks(scenario.weight_sigma, scenario, scenario.random("weights"))
    scales = None
    yield Wiring(sources, kicks)
    for change in scenario.wiring_changes:
        chosen = _choose(change, scenario, random)
        if isinstance(change, Reweight):
            kicks = np.where(chosen, _draw_kicks(change.sigma, scenario, random), kicks)
        elif isinstance(change, ScaleSynapses):
            by_type = _by_input([change.excitatory, change.inhibitory], scenario)
            scales = np.where(chosen, by_type, np.float32(1) if scales is None else scales)
        else:
            sources = _move(sources, chosen, scenario, random)
        yield Wiring(sources, kicks if scales is None else np.rint(kicks * scales).astype(np.int32))


def wiring_schedule(scenario: Scenario) -> Iterator[tuple[int, Wiring]]:
    """Each wiring that the network passes through, with the step from which it holds."""
    wirings = segment_wirings(scenario)
    before = next(wirings)
    yield -scenario.step_at(scenario.settle_s), before
    random = scenario.random("order of change")
    for change, after in zip(scenario.wiring_changes, wirings, strict=True):
        if change.over_s:
            turn = random.integers(_GRADUAL_STAGES, size=after.sources.shape, dtype=np.int16)
            for stage in range(_GRADUAL_STAGES - 1):
                done = turn <= stage
                yield (
                    scenario.step_at(change.at_s + change.over_s * stage / (_GRADUAL_STAGES - 1)),
                    Wiring(
                        np.where(done, after.sources, before.sources),
                        np.where(done, after.kicks, before.kicks),
                    ),
                )
        yield scenario.step_at(change.at_s + change.over_s), after
        before = after


def _choose(change: WiringChange, scenario: Scenario, random: np.random.Generator) -> Bools:
    """The synapses that a change touches, as a [post, input] mask."""
    rows = np.arange(scenario.neurons)
    if change.units is not None:
        rows = scenario.recorded_neurons()[list(change.units)]
    picks = np.zeros(len(rows) * scenario.inputs, bool)
    picks[: round(change.fraction * len(picks))] = True
    random.shuffle(picks)
    chosen = np.zeros((scenario.neurons, scenario.inputs), bool)
    chosen[rows] = picks.reshape(len(rows), scenario.inputs)
    return chosen


def _by_input(by_type: ArrayLike, scenario: Scenario) -> Array:
    """Spread a last axis of (excitatory, inhibitory) over a neuron's inputs, as float32."""
    counts = [scenario.in_degree, scenario.inhibitory_in_degree]
    return np.repeat(np.asarray(by_type, np.float32), counts, axis=-1)


def _draw_kicks(sigma: float, scenario: Scenario, random: np.random.Generator) -> Array:
    """Kicks whose deviation is `sigma` times their mean: lognormal in cortex, or else normal."""
    post_types = (np.arange(scenario.neurons) >= scenario.excitatory).astype(int)
    if scenario.model == "cortex":
        cortex = scenario.cortex
        means = np.array([[cortex.e_to_e, -cortex.i_to_e], [cortex.e_to_i, -cortex.i_to_i]])
        kicks = _by_input(means[post_types] / CORTEX_QUANTUM, scenario)
        variance = math.log1p(sigma**2)
        logs = math.sqrt(variance) * random.standard_normal(kicks.shape, np.float32) - variance / 2
        kicks *= np.minimum(np.exp(logs), MAX_WEIGHT_OVER_MEAN)
    else:
        means = unit_kick(scenario) * np.array(RECURRENT_STRENGTH, np.float32).T
        kicks = _by_input(means[post_types], scenario)
        if sigma:
            kicks *= 1 + sigma * random.standard_normal(kicks.shape, np.float32)
    return np.rint(kicks).astype(np.int32)


def _move(sources: Array, chosen: Bools, scenario: Scenario, random: np.random.Generator) -> Array:
    """Give the chosen synapses new sources of the same type."""
    sources, k = sources.copy(), scenario.in_degree
    _redraw(sources[:, :k], chosen[:, :k], range(scenario.excitatory), random)
    _redraw(sources[:, k:], chosen[:, k:], range(scenario.excitatory, scenario.neurons), random)
    return sources


def _redraw(sources: Array, chosen: Bools, pool: range, random: np.random.Generator) -> None:
    """Draw in place, and again until no neuron has a source twice or is its own."""
    rows = np.arange(len(sources))
    while len(rows := rows[unfinished := chosen.any(axis=1)]):
        chosen, drawn = chosen[unfinished], sources[rows]
        drawn[chosen] = random.integers(pool.start, pool.stop, np.count_nonzero(chosen), np.int32)
        sources[rows] = drawn
        # Among equal sources a settled one sorts first, so that it is the newcomer that yields.
        order = np.argsort(2 * drawn + chosen, axis=1, kind="stable")
        repeated = np.diff(np.take_along_axis(drawn, order, axis=1), axis=1, prepend=-1) == 0
        np.put_along_axis(chosen, order, repeated, axis=1)
        chosen |= drawn == rows[:, None]
