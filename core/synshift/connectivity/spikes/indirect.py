"""Explain away apparent links by the stronger ones that cause them.

If k drives j, then any unit i that fires in step with k seems to drive j: through a chain
i -> k -> j, a fork k -> i and k -> j, or plain synchrony. The part that comes through k is the
correlogram of i and k, convolved with k's effect on j. In the same way a link j -> i, convolved
with the bursts and refractory time of j, leaves an echo that looks like a link i -> j.
"""

from collections.abc import Callable

import numpy as np

from synshift.arrays import Array, Bools, Floats, Ints
from synshift.connectivity.spikes.lag_axis import LagAxis

Excess = Callable[[Ints, Ints], Array]


class Convolution:
    """Convolves a correlogram with an effect, each on its own uneven bins."""

    def __init__(self, axis: LagAxis, centres_s: Floats, widths_s: Floats, density: Floats) -> None:
        """The effect and the result share bins; `density` is how likely each is for its width."""
        sums_s = np.add.outer(centres_s, axis.lags_s)[..., None]
        spread_s = np.maximum.outer(widths_s, axis.widths_s)[..., None]
        upper = np.minimum(sums_s + spread_s / 2, centres_s + widths_s / 2)
        lower = np.maximum(sums_s - spread_s / 2, centres_s - widths_s / 2)
        shares = np.maximum(upper - lower, 0) * density
        total = shares.sum(axis=2, keepdims=True)
        self._shares = (shares / np.maximum(total, 1e-12)).astype(np.float32)

    def __call__(self, correlograms: Array, effect: Array) -> Array:
        """[pairs, lags] with [bins] gives [pairs, bins]."""
        used = np.flatnonzero(effect)
        return correlograms @ np.tensordot(effect[used], self._shares[used], 1)


def through_others(
    pre: Ints,
    post: Ints,
    strength: Floats,
    sure: Bools,
    effects: Array,
    excess: Excess,
    convolve: Convolution,
) -> Array:
    """[pairs, bins]: what each pair owes, a spike of its pre, to stronger inputs of its post.

    `effects` [pairs, bins] is each pair's own effect a spike. Only `sure` pairs explain others.
    """
    explained = np.zeros_like(effects)
    order = np.argsort(post, kind="stable")
    for inputs in np.split(order, np.flatnonzero(np.diff(post[order])) + 1):
        for link in inputs[sure[inputs]]:
            weaker = inputs[strength[inputs] < strength[link]]
            if len(weaker):
                between = excess(pre[weaker], np.full(len(weaker), pre[link]))
                explained[weaker] += convolve(between, effects[link])
    return explained
