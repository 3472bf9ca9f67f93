"""The part of each spike-triggered voltage that the whole population shares.

A neuron tends to fire when all are being driven, so every channel rises and falls round its spikes.
What the other channels show round the same spikes predicts that, and what the channel shows round
the other units' spikes predicts how it departs from them. A synapse reaches only a few channels,
and is left. Each prediction is made without the pair itself, and is used as far as it does predict.
What is left of the unlinked pairs then shows the true covariance of the noise.
"""

from typing import NamedTuple

import numpy as np

from synshift.arrays import Array, Bools, Floats

# A curve whose best fit is this many times its unit's lower quartile may hold a link, and teaches
# nothing about shared input. Chance gives about one such curve in a hundred.
_OUTLYING = 1.7
_ROUNDS = 2
_TINY = np.float32(1e-20)


class SharedInput(NamedTuple):
    """Curves are changes from lag to lag, in units of each channel's noise."""

    rest: Array
    """[pre, channel, lags]: the curves without it."""
    correction: Floats
    """[lags, lags]: A, such that A C A' is the noise seen where C was the noise expected."""
    assumed: float
    """The fraction of that which is assumed rather than measured, from 1 for no pairs to 0."""

    @classmethod
    def of(
        cls, curves: Array, spikes: Floats, usable: Bools, covariances: Floats, templates: Floats
    ) -> "SharedInput":
        """`usable` is [pre, channel]; `covariances` [channel, lags, lags] are for one spike."""
        lags = curves.shape[2]
        if not usable.any():
            return cls(curves, np.eye(lags), 1.0)
        variances, modes = np.linalg.eigh(covariances[usable.any(axis=0)].mean(axis=0))
        whiten, colour = modes / np.sqrt(variances), modes * np.sqrt(variances)
        expected = np.tensordot(covariances, whiten @ whiten.T, 2)
        rest = white = (curves * usable[..., None]) @ whiten.astype(np.float32)
        counts = spikes.astype(np.float32)[:, None, None]
        filters = templates @ whiten
        filters = (filters.T / np.linalg.norm(filters, axis=1)).astype(np.float32)
        for _ in range(_ROUNDS):
            fits = np.array([np.abs(each @ filters).max(axis=1) for each in rest])
            sizes = np.where(usable, fits / np.sqrt(expected), np.inf)
            # The lower quartile, since a unit may reach half of the channels.
            quartiles = np.sort(sizes)[np.arange(len(sizes)), usable.sum(axis=1) // 4]
            ordinary = usable & (sizes <= _OUTLYING * quartiles[:, None])
            rest = _unshared(white, counts, ordinary[..., None].astype(np.float32))
        noise = (rest * np.sqrt(counts))[ordinary].astype(float)
        # Where most pairs are linked some links remain, and must not pass for noise.
        noise /= np.sqrt(np.maximum((noise**2).mean(axis=1, keepdims=True) / _OUTLYING**2, 1))
        # A covariance takes a few times as many curves as it has rows.
        prior = 4 * lags
        seen = (noise.T @ noise + prior * np.eye(lags)) / (len(noise) + prior)
        rest = np.where(usable[..., None], rest @ colour.T.astype(np.float32), curves)
        sizes, axes = np.linalg.eigh(seen)
        return cls(
            rest, colour @ (axes * np.sqrt(sizes)) @ axes.T @ whiten.T, prior / (len(noise) + prior)
        )


def _unshared(white: Array, counts: Array, ordinary: Array) -> Array:
    """`white` [pre, channel, modes] less what the other `ordinary` pairs predict of it."""
    weights = ordinary * counts

    def without(curves: Array, predicted: Array) -> Array:
        agreement = np.einsum("pcm,pcm->m", weights * predicted, curves, dtype=float)
        power = np.einsum("pcm,pcm->m", weights * predicted, predicted, dtype=float)
        return curves - predicted * np.clip(agreement / (power + _TINY), 0, 1).astype(np.float32)

    total, channels = (ordinary * white).sum(axis=1, keepdims=True), ordinary.sum(1, keepdims=True)
    rest = without(white, (total - ordinary * white) / np.maximum(channels - ordinary, 1))
    # Units differ in how deeply they follow the population. Few spikes leave a depth near 1.
    means = total / np.maximum(channels, 1)
    grand = (counts * means).sum(axis=0) / counts.sum()
    seen = counts * channels
    depth = (seen * (means * grand).sum(axis=2, keepdims=True) + 1) / (seen * (grand**2).sum() + 1)
    sums, norms = weights * depth * rest, weights * depth**2
    others = np.maximum(norms.sum(axis=0) - norms, 1)
    return without(rest, depth * (sums.sum(axis=0) - sums) / others)
