"""Draw a network's synapses, and follow them through a scenario's changes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from synshift.arrays import Array, Bools, Ints
from synshift_simulator.changes import Reweight, WiringChange
from synshift_simulator.models import RECURRENT_STRENGTH
from synshift_simulator.network import Network
from synshift_simulator.scenario import Scenario, step_at

_GRADUAL_STAGES = 200  # A gradual change moves half a percent of its synapses at a time.


class Wiring(NamedTuple):
    """Each neuron's inputs as [post, 2K]: K excitatory, then K inhibitory."""

    sources: Array
    kicks: Array
    """In quanta of voltage."""

    def matrix(self) -> csr_array:
        """The kicks as [pre, post], so that a row is what one spike delivers."""
        neurons, inputs = self.sources.shape
        starts = np.arange(neurons + 1, dtype=np.int32) * inputs
        by_post = (self.kicks.ravel(), self.sources.ravel(), starts)
        return csc_array(by_post, shape=(neurons, neurons)).tocsr()


def segment_wirings(scenario: Scenario, network: Network) -> Iterator[Wiring]:
    """The initial wiring, and then the wiring once each change is complete."""
    random = scenario.random("wiring")
    everywhere = np.ones((scenario.neurons, 2 * scenario.in_degree), bool)
    wiring = Wiring(
        _move(np.zeros(everywhere.shape, np.int32), everywhere, scenario, random),
        _draw_kicks(scenario.weight_sigma, scenario, network, scenario.random("weights")),
    )
    yield wiring
    for change in scenario.wiring_changes:
        chosen = _choose(change, scenario, network.recorded, random)
        if isinstance(change, Reweight):
            kicks = _draw_kicks(change.sigma, scenario, network, random)
            wiring = wiring._replace(kicks=np.where(chosen, kicks, wiring.kicks))
        else:
            wiring = wiring._replace(sources=_move(wiring.sources, chosen, scenario, random))
        yield wiring


def wiring_schedule(scenario: Scenario, network: Network) -> Iterator[tuple[int, Wiring]]:
    """Each wiring that the network passes through, with the step from which it holds."""
    wirings = segment_wirings(scenario, network)
    before = next(wirings)
    yield -step_at(scenario.settle_s), before
    random = scenario.random("order of change")
    for change, after in zip(scenario.wiring_changes, wirings, strict=True):
        if change.over_s:
            turn = random.integers(_GRADUAL_STAGES, size=after.sources.shape, dtype=np.int16)
            for stage in range(_GRADUAL_STAGES - 1):
                done = turn <= stage
                yield (
                    step_at(change.at_s + change.over_s * stage / (_GRADUAL_STAGES - 1)),
                    Wiring(
                        np.where(done, after.sources, before.sources),
                        np.where(done, after.kicks, before.kicks),
                    ),
                )
        yield step_at(change.at_s + change.over_s), after
        before = after


def _choose(
    change: WiringChange, scenario: Scenario, recorded: Ints, random: np.random.Generator
) -> Bools:
    """The synapses that a change touches, as a [post, 2K] mask."""
    inputs = 2 * scenario.in_degree
    rows = np.arange(scenario.neurons) if change.units is None else recorded[list(change.units)]
    picks = np.zeros(len(rows) * inputs, bool)
    picks[: round(change.fraction * len(picks))] = True
    random.shuffle(picks)
    chosen = np.zeros((scenario.neurons, inputs), bool)
    chosen[rows] = picks.reshape(len(rows), inputs)
    return chosen


def _draw_kicks(
    sigma: float, scenario: Scenario, network: Network, random: np.random.Generator
) -> Array:
    post_types = (np.arange(scenario.neurons) >= scenario.excitatory).astype(int)
    means = network.unit_kick * np.array(RECURRENT_STRENGTH, np.float32).T[post_types]
    kicks = np.repeat(means, scenario.in_degree, axis=1)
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
