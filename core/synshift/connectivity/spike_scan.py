"""Fit link templates to correlograms, over a baseline that is as flexible as each pair needs.

A correlogram is modelled as its mean level times (1 + baseline + amplitude * template). The
baseline is a Gaussian process, fitted together with the template, so that a peak cannot leak into
it. In counts scaled to unit variance all of this is a few matrix products for many pairs at once.
"""

from typing import NamedTuple

import numpy as np

from synshift.arrays import Array, Floats, Ints
from synshift.connectivity.judge import Scan
from synshift.connectivity.lag_axis import LagAxis
from synshift.connectivity.settings import ConnectivitySettings
from synshift.connectivity.spike_evidence import SpikeEvidence
from synshift.connectivity.synchrony import Synchrony

# How long a link's effect lasts, besides the effect that fills one bin alone.
_DURATIONS_S = (0.00015, 0.0005, 0.0015, 0.0035, 0.008)
# The baselines on offer, each a sum of (time scale in s, relative deviation): from nearly flat,
# through shared slow modulation and network bursts, to gamma and ripple oscillations.
_BASELINES = (
    ((0.04, 0.1), (0.012, 0.01)),
    ((0.04, 0.3), (0.012, 0.06)),
    ((0.04, 0.5), (0.015, 0.3), (0.006, 0.03)),
    ((0.02, 0.6), (0.006, 0.25)),
    ((0.02, 0.6), (0.006, 0.4), (0.002, 0.25)),
)
# A link must raise the log likelihood by this much before it counts in the choice of a baseline.
_LINK_COST = 7.0
# The mean level is free: this is its prior variance.
_LEVEL_VARIANCE = 100.0
# Bursts cluster the counts at these frequencies. Lower ones go to the baseline.
_BURST_HZ = np.arange(20.0, 600.0, 10.0)
# Lags from here on show the level that a correlogram has without fast structure.
FAR_LAG_S = 0.03


class _Baseline(NamedTuple):
    variances: Array
    """[modes], at a level of one count a second of lag."""
    modes: Array
    """[lags, modes], orthonormal."""
    overlaps: Array
    """[modes, templates]"""


class SpikeScanner:
    """Scans the correlograms of one segment."""

    def __init__(self, evidence: SpikeEvidence, settings: ConnectivitySettings) -> None:
        self._evidence = evidence
        self.axis = axis = LagAxis.of(evidence)
        self.templates, self.delays_s = _templates(axis, settings)
        """[templates, lags] with a peak of 1, and the lag at which each starts."""
        self.shares = 1 / (self.delays_s + 0.003)
        """Short delays are the more likely."""
        self._exposure = axis.exposure_s.astype(np.float32)
        self._root = np.sqrt(self._exposure)
        # The mirror images stand for a link in the other direction.
        self._scaled = (np.vstack((self.templates, self.templates[:, ::-1])) * self._root).T
        self._baselines = [self._baseline(scales) for scales in _BASELINES]
        self._moments = [(self.templates**power * self._exposure).T for power in (1, 2, 3)]
        self._synchrony = Synchrony(axis, self.templates)
        self._burst_spectra, self._template_spectra = self._spectra()

    def counts(self, pre: Ints, post: Ints) -> Array:
        return self.axis.counts(self._evidence, pre, post)

    def level(self, counts: Array) -> Array:
        """[pairs, 1]: counts per second of lag, never quite zero."""
        return np.maximum(counts.sum(axis=1, keepdims=True), 1) / self._exposure.sum()

    def scan(self, pre: Ints, post: Ints, explained: Array | None = None) -> Scan:
        """Fit every template, after taking away the counts that other links explain."""
        counts = self.counts(pre, post)
        level = self.level(counts)
        amplitude, variance, smooth = self._fit(counts if explained is None else counts - explained)
        if explained is not None:
            amplitude, variance = self._rescale(amplitude, variance, counts, explained)
            smooth = self._fit(counts)[2]
        area, energy, cubes = (moment.sum(axis=0) for moment in self._moments)
        height = np.maximum(smooth @ self._moments[1] / energy, 0.5)
        noise = height * self._clustering(pre, post)
        error = np.sqrt(variance * noise)
        skew = np.sqrt(noise / level) / height * (cubes / energy**1.5)
        relative = counts / (level * self._exposure) - smooth
        amplitude, error = self._synchrony.discount(amplitude, error, relative, smooth, level)
        spikes = np.maximum(self._evidence.spike_counts[pre, None], 1).astype(np.float32)
        return Scan(amplitude, error, skew, level / spikes * area)

    def effect(self, pre: Ints, post: Ints, template: Ints, amplitude: Floats) -> Array:
        """[pairs, lags]: the counts that a fitted template adds."""
        level = self.level(self.counts(pre, post))
        return (level * amplitude[:, None] * self.templates[template] * self._exposure).astype(
            np.float32
        )

    def smooth(self, counts: Array) -> Array:
        """[pairs, lags]: the baseline of these counts."""
        return np.maximum(self._fit(counts)[2], 0) * self.level(counts) * self._exposure

    def _rescale(
        self, amplitude: Array, variance: Array, counts: Array, explained: Array
    ) -> tuple[Array, Array]:
        ratio = self.level(counts - explained) / self.level(counts)
        return amplitude * ratio, variance * ratio

    def _fit(self, counts: Array) -> tuple[Array, Array, Array]:
        """Amplitudes and their variances [pairs, templates], and the relative baseline."""
        level = self.level(counts)
        residual = (counts - level * self._exposure) / (np.sqrt(level) * self._root)
        matches = residual @ self._scaled
        energy = (self._scaled**2).sum(axis=0)
        forward = len(self.templates)
        best = np.full(len(counts), -np.inf, np.float32)
        amplitude, variance = np.empty((2, len(counts), forward), np.float32)
        smooth = np.empty_like(counts)
        for variances, modes, overlaps in self._baselines:
            signal = level * variances
            gain = signal / (1 + signal)
            loadings = residual @ modes
            match = matches - (gain * loadings) @ overlaps
            information = np.maximum(energy - gain @ overlaps**2, 1e-4 * energy)
            links = (match**2 / information).reshape(len(counts), 2, forward).max(axis=2) / 2
            likelihood = (gain * loadings**2 - np.log1p(signal)).sum(axis=1) / 2
            likelihood += np.maximum(links.max(axis=1) - _LINK_COST, 0)
            rows = np.flatnonzero(likelihood > best)
            best[rows] = likelihood[rows]
            scale = np.sqrt(level[rows])
            amplitude[rows] = match[rows, :forward] / (information[rows, :forward] * scale)
            variance[rows] = 1 / (information[rows, :forward] * level[rows])
            smooth[rows] = 1 + (gain * loadings)[rows] @ modes.T / (scale * self._root)
        return amplitude, variance, smooth

    def _baseline(self, scales: tuple[tuple[float, float], ...]) -> _Baseline:
        apart = np.subtract.outer(self.axis.lags_s, self.axis.lags_s)
        kernel = sum(size**2 * np.exp(-((apart / scale) ** 2) / 2) for scale, size in scales)
        root = np.sqrt(self.axis.exposure_s)
        variances, modes = np.linalg.eigh((kernel + _LEVEL_VARIANCE) * np.outer(root, root))
        kept = variances > 1e-11 * variances[-1]
        modes = modes[:, kept].astype(np.float32)
        return _Baseline(variances[kept].astype(np.float32), modes, modes.T @ self._scaled)

    def _spectra(self) -> tuple[Array, Array]:
        """Each unit's power spectrum over a Poisson train's; each template's share of power."""
        units = np.arange(len(self._evidence.unit_ids))
        excess = self.excess(units, units)
        lags_s, widths_s = self.axis.lags_s[:, None], self.axis.widths_s[:, None]
        waves = np.exp(2j * np.pi * lags_s * _BURST_HZ) * np.sinc(widths_s * _BURST_HZ)
        power = np.abs((self.templates * self._exposure) @ waves) ** 2
        band_hz = 2 * (_BURST_HZ[1] - _BURST_HZ[0])
        shares = power.T * band_hz / self._moments[1].sum(axis=0)
        # What lies below the band goes to the baseline, so the rest counts for that much more.
        below = (self._moments[0].sum(axis=0) ** 2 / self._moments[1].sum(axis=0)) * _BURST_HZ[0]
        shares /= np.maximum(1 - below, shares.sum(axis=0))
        return np.maximum(1 + excess @ waves.real, 0).astype(np.float32), shares.astype(np.float32)

    def excess(self, pre: Ints, post: Ints) -> Array:
        """[pairs, lags]: spikes of post a spike of pre, above the level at far lags."""
        counts, far = self.counts(pre, post), np.abs(self.axis.lags_s) > FAR_LAG_S
        level = counts[:, far].sum(axis=1, keepdims=True) / max(self._exposure[far].sum(), 1e-9)
        spikes = np.maximum(self._evidence.spike_counts[pre, None], 1)
        return (counts - level * self._exposure) / spikes

    def _clustering(self, pre: Ints, post: Ints) -> Array:
        """[pairs, templates]: the variance of counts over Poisson's, as bursts raise it."""
        spectrum = self._burst_spectra[pre] * self._burst_spectra[post]
        return 1 + np.maximum((spectrum - 1) @ self._template_spectra, 0)


def _templates(axis: LagAxis, settings: ConnectivitySettings) -> tuple[Array, Floats]:
    """Effects that start at once and fade, for every delay and duration that the bins resolve."""
    lags_s, slack_s = axis.lags_s, axis.widths_s / 2
    allowed = (lags_s + slack_s >= settings.min_delay_s) & (lags_s - slack_s < settings.max_delay_s)
    shapes, delays_s = [], []
    for onset in np.flatnonzero((lags_s > 0) & allowed):
        since_s = lags_s - lags_s[onset]
        shapes.append(since_s == 0)
        shapes += [
            (since_s >= 0) * np.exp(-(np.abs(since_s / duration_s).clip(max=9) ** 1.5))
            for duration_s in _DURATIONS_S
            if duration_s > axis.exposure_s[onset]
        ]
        delays_s += [lags_s[onset]] * (len(shapes) - len(delays_s))
    templates = np.array(shapes, np.float32).reshape(-1, len(lags_s))
    return np.where(templates > 1e-3, templates, 0), np.array(delays_s)
