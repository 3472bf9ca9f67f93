"""Scan correlograms for links: every delay and duration, with errors that allow for bursts."""

import numpy as np
from scipy.special import xlogy

from synshift.arrays import Array, Floats, Ints
from synshift.connectivity.settings import ConnectivitySettings
from synshift.connectivity.spikes.baselines import BaselineFit, Baselines
from synshift.connectivity.spikes.evidence import SpikeEvidence
from synshift.connectivity.spikes.flanks import Flanks
from synshift.connectivity.spikes.lag_axis import FAR_LAG_S, LagAxis
from synshift.connectivity.spikes.synchrony import Synchrony
from synshift.connectivity.statistics.empirical_bayes import TemplateBank
from synshift.connectivity.statistics.null import PAIRS_FOR_NULL, TemplateFits

# How long a link's effect lasts: one that starts at once, and one that swells first.
_SUDDEN_S = (0.00015, 0.0005, 0.0015, 0.0035, 0.008, 0.016)
_ROUNDED_S = (0.001, 0.0022, 0.0045)
# The shape that pairs share is smoothed over this time. It leaves out those that fit it this many
# times worse than the median pair, so that no strong link gets into it.
_SHARED_SHAPE_S = 0.004
_ORDINARY_MISFIT = 1.5
_FLAT_COUNTS = 1000
# Bursts cluster the counts at these frequencies. Lower ones go to the baseline.
_BURST_HZ = np.arange(20.0, 600.0, 10.0)
_BASELINE_HZ = 60.0
_BASELINE_PAIRS = 2000


class SpikeScanner:
    """Scans the correlograms of one segment."""

    def __init__(self, evidence: SpikeEvidence, settings: ConnectivitySettings) -> None:
        self._evidence = evidence
        self.axis = axis = LagAxis.of(evidence)
        self.templates, self.delays_s = _templates(axis, settings)
        """[templates, lags] with a peak of 1, and the lag at which each starts."""
        units = len(evidence.unit_ids)
        pairs = np.random.default_rng(0).permutation(units**2)[:_BASELINE_PAIRS]
        pre, post = np.divmod(pairs[pairs % (units + 1) > 0], max(units, 1))
        counts = self.counts(pre, post)
        self._exposure = (axis.exposure_s * _shared_shape(axis, counts)).astype(np.float32)
        self._moments = [(self.templates**power * self._exposure).T for power in (1, 2, 3)]
        self.bank = TemplateBank(
            self.delays_s, np.sqrt(self._moments[1].sum(axis=0)), distinct_links=False
        )
        self._synchrony = Synchrony(axis.lags_s, self._exposure, self.templates)
        self._flanks = Flanks(axis.lags_s, self._exposure, self.templates)
        self._burst_spectra, self._template_spectra = self._spectra()
        self._baselines = Baselines(axis.lags_s, self._exposure, self.templates)
        relative = counts / (self._level(counts) * self._exposure)
        level = self._level(counts) / self._clustering(pre, post)[1]
        self._baselines.learn(self._synchrony.without_centre(relative, level), level)

    def counts(self, pre: Ints, post: Ints) -> Array:
        """[pairs, lags]"""
        return self.axis.counts(self._evidence, pre, post)

    def excess(self, pre: Ints, post: Ints) -> Array:
        """[pairs, lags]: spikes of post a spike of pre, above the level at far lags."""
        counts, exposure_s = self.counts(pre, post), self.axis.exposure_s
        far = np.abs(self.axis.lags_s) > FAR_LAG_S
        level = counts[:, far].sum(axis=1, keepdims=True) / max(exposure_s[far].sum(), 1e-9)
        return (counts - level * exposure_s) / self._spikes(pre)

    def scan(self, pre: Ints, post: Ints, explained: Array | None = None) -> TemplateFits:
        """Fit every template, after taking away the counts that other links explain."""
        counts = self.counts(pre, post)
        level = self._level(counts)
        clustering, slow = self._clustering(pre, post)
        relative = counts / (level * self._exposure)
        rest = relative if explained is None else relative - explained / (level * self._exposure)
        fit = self._fit(rest, level / slow)
        area, energy, cubes = (moment.sum(axis=0) for moment in self._moments)
        # Counts that others explain are gone from the fit, but their noise is not.
        height = np.maximum((fit.baseline + relative - rest) @ (self._moments[1] / energy), 0.5)
        noise = height * clustering
        error = np.sqrt(fit.variance * noise / slow)
        # Bursts vary in size, so they skew the counts by more than they widen them.
        skew = clustering / np.sqrt(level * height) * (cubes / energy**1.5)
        amplitude = self._flanks.bound(fit.amplitude, error, rest)
        amplitude, error = self._synchrony.discount(
            amplitude, error, rest - fit.baseline, level / slow
        )
        return TemplateFits(amplitude, error, skew, level / self._spikes(pre) * area)

    def effect(self, pre: Ints, post: Ints, template: Ints, amplitude: Floats) -> Array:
        """[pairs, lags]: the counts that a fitted template adds."""
        expected = self._level(self.counts(pre, post)) * self._exposure
        return expected * amplitude[:, None].astype(np.float32) * self.templates[template]

    def baseline(self, counts: Array) -> Array:
        """[pairs, lags]: the baseline of these counts."""
        level = self._level(counts)
        fit = self._fit(counts / (level * self._exposure), level)
        return np.maximum(fit.baseline, 0) * level * self._exposure

    def _fit(self, relative: Array, level: Array) -> BaselineFit:
        return self._baselines.fit(self._synchrony.without_centre(relative, level), level)

    def _level(self, counts: Array) -> Array:
        """[pairs, 1]: counts a second of lag, never quite zero."""
        return np.maximum(counts.sum(axis=1, keepdims=True), 1) / self._exposure.sum()

    def _spikes(self, pre: Ints) -> Array:
        return np.maximum(self._evidence.spike_counts[pre, None], 1).astype(np.float32)

    def _spectra(self) -> tuple[Array, Array]:
        """Each unit's power spectrum over a Poisson train's; each template's share of power."""
        units = np.arange(len(self._evidence.unit_ids))
        lags_s, widths_s = self.axis.lags_s[:, None], self.axis.widths_s[:, None]
        waves = np.exp(2j * np.pi * lags_s * _BURST_HZ) * np.sinc(widths_s * _BURST_HZ)
        area, energy = (self.templates**power @ self.axis.exposure_s for power in (1, 2))
        power = np.abs((self.templates * self.axis.exposure_s) @ waves) ** 2
        shares = power.T * 2 * (_BURST_HZ[1] - _BURST_HZ[0]) / energy
        # What lies below the band goes to the baseline, so the rest counts for that much more.
        shares /= np.maximum(1 - area**2 / energy * _BURST_HZ[0], shares.sum(axis=0))
        shares[-1] += 1 - shares.sum(axis=0)
        spectra = np.maximum(1 + self.excess(units, units) @ waves.real, 0)
        return spectra.astype(np.float32), shares.astype(np.float32)

    def _clustering(self, pre: Ints, post: Ints) -> tuple[Array, Array]:
        """The variance over Poisson's: of each template's fit, and [pairs, 1] of a baseline's."""
        extra = self._burst_spectra[pre] * self._burst_spectra[post] - 1
        slow = extra[:, _BURST_HZ <= _BASELINE_HZ].mean(axis=1, keepdims=True)
        return 1 + np.maximum(extra @ self._template_spectra, 0), 1 + np.maximum(slow, 0)


def _shared_shape(axis: LagAxis, counts: Array) -> Floats:
    """[lags]: the smooth shape of the ordinary ones among these correlograms, with a mean of 1."""
    shape, counts = np.ones_like(axis.lags_s), counts[counts.any(axis=1)]
    if len(counts) < PAIRS_FOR_NULL:
        return shape
    kernel = np.exp(-((np.subtract.outer(axis.lags_s, axis.lags_s) / _SHARED_SHAPE_S) ** 2) / 2)
    for _ in range(2):
        expected = np.outer(counts.sum(axis=1), shape * axis.exposure_s / axis.exposure_s.sum())
        misfit = xlogy(counts, counts / expected).sum(axis=1)
        pooled = counts[misfit <= _ORDINARY_MISFIT * np.median(misfit)].sum(axis=0, dtype=float)
        # Sparse counts lean toward a flat shape.
        pooled += pooled[::-1] + _FLAT_COUNTS * axis.exposure_s / axis.exposure_s.sum()
        shape = (kernel @ pooled) / (kernel @ axis.exposure_s)
        shape /= np.average(shape, weights=axis.exposure_s)
    return shape


def _templates(axis: LagAxis, settings: ConnectivitySettings) -> tuple[Array, Floats]:
    """The effects of a link, for every delay and duration that the bins resolve."""
    lags_s, slack_s = axis.lags_s, axis.widths_s / 2
    allowed = (lags_s + slack_s >= settings.min_delay_s) & (lags_s - slack_s < settings.max_delay_s)
    shapes, delays_s = [], []
    for onset in np.flatnonzero((lags_s > 0) & allowed):
        since_s, width_s = lags_s - lags_s[onset], axis.exposure_s[onset]
        age_s = np.where(since_s >= 0, since_s, np.inf)
        new = [since_s == 0]
        new += [np.exp(-((age_s / time_s) ** 1.5)) for time_s in _SUDDEN_S if time_s > width_s]
        ages = [(age_s + width_s / 2) / t for t in _ROUNDED_S if width_s < t < 12 * width_s]
        new += [np.minimum(age, 9) ** 2 * np.exp(-1.6 * age**1.3) for age in ages]
        shapes += [shape / shape.max() for shape in np.array(new, np.float32)]
        delays_s += [lags_s[onset]] * len(new)
    templates = np.array(shapes, np.float32).reshape(-1, len(lags_s))
    return np.where(templates > 1e-3, templates, 0), np.array(delays_s)
