"""Fit link templates to correlograms, over a baseline that is as flexible as each pair needs.

A correlogram is modelled as its expected counts times (1 + baseline + amplitude * template). The
baseline is a Gaussian process, fitted together with the template, so that a peak does not leak
into it. In counts scaled to unit variance, this is a few matrix products for many pairs at once.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from synshift.arrays import Array, Floats

# Rhythms from beta to ripples. Slower ones look like slow modulation within the window.
_RHYTHMS_HZ = (22, 33, 48, 70, 105, 160)
# The mean level is free: this is its prior variance.
_LEVEL_VARIANCE = 100.0
# A link must raise the log likelihood by this much to count in the choice of a baseline.
_LINK_COST = 7.0
# A template captures about this share of a real link. A loose baseline must not win on the rest.
_CAPTURED = 0.8
# The stiffest baseline is credited with this many pairs before any is seen, and the next with less.
_PRIOR_PAIRS = 3.0
# Chi-square holds for bins that expect this many counts.
_FULL_BIN = 3.0


class BaselineFit(NamedTuple):
    amplitude: Array
    """[pairs, templates], relative to the expected counts."""
    variance: Array
    """[pairs, templates], for Poisson counts at the expected level."""
    baseline: Array
    """[pairs, lags], relative to the expected counts."""
    dispersion: Array
    """[pairs, 1]: the variance that baseline and links leave over, beyond chance; at least 1."""
    backward: Array
    """[pairs, 1]: the log likelihood of a stronger link in the other direction, if there is one."""


class _BaselineKernel(NamedTuple):
    variances: Array
    """[modes], at a level of one count a second of lag."""
    modes: Array
    """[lags, modes], orthonormal."""
    overlaps: Array
    """[modes, templates]"""


class _LinkFits(NamedTuple):
    match: Array
    information: Array
    """[pairs, templates]: `match` over this is the amplitude."""
    forward: Array
    backward: Array
    """[pairs]: the log likelihood that the best link in each direction adds."""
    strongest: Array
    size: Array
    """[pairs]: the template that fits best in either direction; its amplitude, if it is a link."""


class Baselines:
    """The kinds of baseline on offer, from the stiffest on, and how common each is."""

    def __init__(self, lags_s: Floats, exposure_s: Array, templates: Array) -> None:
        self._root = np.sqrt(exposure_s)
        # The mirror images stand for a link in the other direction.
        self._templates = (np.vstack((templates, templates[:, ::-1])) * self._root).T
        self._products = self._templates.T @ self._templates
        self._energy = self._products.diagonal().copy()
        self._kinds = [self._decompose(kernel) for kernel in _kernels(lags_s)]
        self._first_shares = 0.7 ** np.arange(len(self._kinds))
        self._log_shares = np.log(self._first_shares, dtype=np.float32)

    def learn(self, relative: Array, level: Array) -> None:
        """Favour the kinds that these pairs need, so that sparse pairs borrow from the rest."""
        residual = (relative - 1) * np.sqrt(level) * self._root
        likelihood = np.array([_evidence(kind, residual, level)[0] for kind in self._kinds]).T
        likelihood = np.exp(likelihood - likelihood.max(axis=1, keepdims=True), dtype=float)
        shares = self._first_shares
        for _ in range(30):
            posterior = likelihood * shares
            shares = (posterior / posterior.sum(axis=1, keepdims=True)).sum(axis=0)
            shares += _PRIOR_PAIRS * self._first_shares
        self._log_shares = np.log(shares, dtype=np.float32)

    def fit(self, relative: Array, level: Array) -> BaselineFit:
        """`relative` [pairs, lags] is counts over expected counts; `level` is [pairs, 1]."""
        scale = np.sqrt(level) * self._root
        residual = (relative - 1) * scale
        matches = residual @ self._templates
        match, information = np.empty((2, len(relative), len(self._energy) // 2), np.float32)
        baseline, (explained, backward) = (
            np.empty_like(relative),
            np.empty((2, len(relative)), np.float32),
        )
        best_bare, best_null, best, null_of_best = np.full((4, len(relative)), -np.inf, np.float32)
        for kind, log_share in zip(self._kinds, self._log_shares, strict=True):
            bare, gain, loadings = _evidence(kind, residual, level)
            bare += log_share
            # A looser kind that fits no better without a link will hardly win with one.
            rows = np.flatnonzero(bare > best_bare - 1)
            if not len(rows):
                continue
            best_bare = np.maximum(best_bare, bare)
            links = self._links(kind, gain[rows], matches[rows] - loadings[rows] @ kind.overlaps)
            null = bare[rows] + _penalised(links.backward)
            best_null[rows] = np.maximum(best_null[rows], null)
            linked = null + _penalised(links.forward)
            won = linked > best[rows]
            rows = rows[won]
            ahead = (links.forward > links.backward)[won]
            backward[rows] = _penalised(links.backward[won]) * ~ahead
            explained[rows] = (loadings[rows] ** 2 / gain[rows]).sum(axis=1) + 2 * (
                links.forward + links.backward
            )[won]
            explained[rows] += 2 * (1 - _CAPTURED) * _penalised(links.forward[won]) * ahead
            best[rows], null_of_best[rows] = linked[won], null[won]
            match[rows], information[rows] = links.match[won], links.information[won]
            # The baseline is the one that was fitted beside the strongest link.
            leak = gain[rows] * kind.overlaps.T[links.strongest[won]] * links.size[won, None]
            baseline[rows] = 1 + (loadings[rows] - leak) @ kind.modes.T / scale[rows]
        # A link has to beat the best account without it, which may use a looser baseline.
        lost = (best_null - null_of_best) / (best - null_of_best + _LINK_COST)
        variance = 1 / (information * level * np.maximum(1 - lost, 0.01)[:, None])
        # Pearson's chi-square, over the bins that are full enough for it, against its upper range.
        full = scale**2 > _FULL_BIN
        bins = np.maximum(full.sum(axis=1, dtype=np.float32), 1)
        left = (residual**2 * full).sum(axis=1) - explained
        dispersion = np.maximum(1, (left - 2 * np.sqrt(2 * bins)) / bins)
        return BaselineFit(
            match / (information * np.sqrt(level)),
            variance,
            baseline,
            dispersion[:, None],
            backward[:, None],
        )

    def _links(self, kind: _BaselineKernel, gain: Array, match: Array) -> _LinkFits:
        """Fit both directions. The weaker is fitted beside the stronger, if that is a link."""
        information = np.maximum(self._energy - gain @ kind.overlaps**2, 1e-4 * self._energy)
        forward = len(self._energy) // 2
        likelihood = match * match / information / 2
        strongest, size = likelihood.argmax(axis=1), np.zeros(len(match), np.float32)
        rows = np.flatnonzero(likelihood[np.arange(len(match)), strongest] > _LINK_COST)
        first = strongest[rows]
        size[rows] = match[rows, first] / information[rows, first]
        shared = self._products[first] - (gain[rows] * kind.overlaps.T[first]) @ kind.overlaps
        shared *= (np.arange(2 * forward) < forward) != (first < forward)[:, None]
        slope = shared / information[rows, first][:, None]
        match[rows] -= slope * match[rows, first][:, None]
        information[rows] = np.maximum(information[rows] - slope * shared, 1e-4 * self._energy)
        likelihood[rows] = match[rows] ** 2 / information[rows] / 2
        ahead, back = likelihood.reshape(-1, 2, forward).max(axis=2).T
        return _LinkFits(match[:, :forward], information[:, :forward], ahead, back, strongest, size)

    def _decompose(self, kernel: Floats) -> _BaselineKernel:
        scaled = (kernel + _LEVEL_VARIANCE) * np.outer(self._root, self._root)
        variances, modes = np.linalg.eigh(scaled)
        kept = variances > 1e-9 * variances[-1]
        modes = modes[:, kept].astype(np.float32)
        return _BaselineKernel(variances[kept].astype(np.float32), modes, modes.T @ self._templates)


def _penalised(likelihood: Array) -> Array:
    return np.maximum(likelihood - _LINK_COST, 0) / _CAPTURED


def _evidence(kind: _BaselineKernel, residual: Array, level: Array) -> tuple[Array, Array, Array]:
    """The log likelihood [pairs] with no link; the gains and fitted loadings [pairs, modes]."""
    signal = level * kind.variances
    gain = signal / (1 + signal)
    projection = residual @ kind.modes
    loadings = gain * projection
    return (loadings * projection - np.log1p(signal)).sum(axis=1) / 2, gain, loadings


def _kernels(lags_s: Floats) -> Iterator[Floats]:
    """Covariances [lags, lags] of the relative baseline."""
    apart_s = np.subtract.outer(lags_s, lags_s)

    def drift(time_s: float, size: float) -> Floats:
        return size**2 * np.exp(-((apart_s / time_s) ** 2) / 2)

    def hump(widths_s: tuple[float, ...], size: float) -> Floats:
        """Shared input: pointed, or round and off centre by up to half its width."""
        offsets = np.linspace(-0.5, 0.5, 5)[:, None]
        away = np.abs(np.vstack([lags_s / width_s - offsets for width_s in widths_s]))
        pointed = 2 * np.exp(-np.abs(lags_s) / np.array(widths_s)[:, None])
        shapes = np.vstack((pointed, np.exp(-(away**2) / 2)))
        return size**2 * shapes.T @ shapes / len(shapes)

    slow = drift(0.04, 0.3) + drift(0.015, 0.04)
    yield drift(0.04, 0.05)
    yield slow + hump((0.012, 0.025), 0.15)
    yield drift(0.04, 0.5) + drift(0.015, 0.25) + hump((0.012, 0.025), 0.5)
    yield slow + hump((0.004, 0.008, 0.016), 0.6)
    yield slow + drift(0.015, 0.25) + drift(0.008, 0.15) + hump((0.005, 0.01, 0.02), 2.0)
    for frequency_hz in _RHYTHMS_HZ:
        fading = np.exp(-np.abs(lags_s) * frequency_hz / 2.5)
        rhythm = np.cos(2 * np.pi * frequency_hz * apart_s) * drift(1.2 / frequency_hz, 0.25)
        yield slow + hump((0.012, 0.025), 0.3) + rhythm * np.outer(fading, fading)
