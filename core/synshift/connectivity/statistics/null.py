"""What fits look like where there is no link.

Common input and indirect paths move the fits of unlinked pairs, and unlike chance they do not
shrink as the recording grows. Most pairs are unlinked, so the recording shows by how much. This
is known as an empirical null.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from synshift.arrays import Array

# Fewer pairs than this say too little about the null, and chance alone is assumed.
PAIRS_FOR_NULL = 100
# A quarter of a normal distribution lies within this many standard deviations of its mean.
_QUARTER_Z = float(ndtri(0.625))
# A pair with a fit beyond this many deviations is left out of the tails, as a likely link.
_CLEAR_Z = 4.5


class TemplateFits(NamedTuple):
    """The fit of each template to each pair: all [pairs, templates], float32."""

    amplitude: Array
    error: Array
    """The standard error of `amplitude`, with what this pair's own curve leaves in doubt."""
    chance: Array
    """The part of that error that is chance."""
    skew: Array
    """The skewness of that chance, which counts for the tail in which the fit lies."""
    weight: Array
    """The link's weight for an amplitude of 1. One column serves if all templates agree."""

    @classmethod
    def join(cls, parts: Iterable["TemplateFits"]) -> "TemplateFits":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: Array) -> "TemplateFits":
        return TemplateFits(*(values[rows] for values in self))


class RoughFits(NamedTuple):
    """Quick fits whose errors and weights are a pair's factor times a template's."""

    z: Array
    """[pairs, templates]: the amplitude over its error."""
    pair_error: Array
    template_error: Array
    pair_weight: Array
    template_weight: Array


class TemplateNull(NamedTuple):
    """The mean of each template's amplitude, and its deviation beyond chance: [templates]."""

    centre: Array
    spread: Array

    @classmethod
    def of(cls, sample: TemplateFits) -> "TemplateNull":
        """Start from quantiles, which links cannot spoil. Then take the unlinked pairs' moments."""
        if len(sample.error) < PAIRS_FOR_NULL:
            return cls(*np.zeros((2, sample.error.shape[1]), np.float32))
        centre = np.median(sample.amplitude, axis=0)
        scale = np.quantile(np.abs(sample.amplitude - centre) / sample.error, 0.25, axis=0)
        excess = np.sqrt(np.maximum((scale / _QUARTER_Z) ** 2 - 1, 0), dtype=np.float32)
        first = cls(centre, excess * np.median(sample.error, axis=0))
        z, total = first.standardise(sample)
        unlinked = np.abs(z).max(axis=1, keepdims=True) < _CLEAR_Z
        if unlinked.sum() < PAIRS_FOR_NULL / 2:
            return first
        precision = (total.min(axis=0) / total) ** 2
        weights = precision * unlinked + np.float32(1e-9)
        centre = np.average(sample.amplitude, axis=0, weights=weights)
        excess = (sample.amplitude - centre) ** 2 - sample.error**2
        return cls(centre, np.sqrt(np.average(excess, axis=0, weights=weights * precision).clip(0)))

    def centred(self, amplitude: Array) -> Array:
        """Less the mean, which may take from a fit but not add to it: a pair need not share it."""
        return np.clip(amplitude - self.centre, np.minimum(amplitude, 0), np.maximum(amplitude, 0))

    def standardise(self, scan: TemplateFits) -> tuple[Array, Array]:
        """[pairs, templates] twice: each fit as a normal deviate, and its total deviation."""
        total = np.sqrt(scan.error**2 + self.spread**2)
        z = self.centred(scan.amplitude) / total
        return normal_deviate(z, scan.skew * (scan.chance / total)), total


def normal_deviate(z: Array, skew: Array) -> Array:
    """The normal deviate as far out in its tail as a Poisson count with this z and skewness.

    It is the signed root of the deviance, which holds far into the tail even for a handful of
    counts, where z itself would overstate an excess many times.
    """
    # Half a count is taken off, as counts are whole and the tail includes the count itself.
    z = np.copysign(np.maximum(np.abs(z) - np.abs(skew) / 2, np.abs(z) / 2), z)
    ratio = np.maximum(z * skew, np.float32(-0.9999))
    # Near zero the formula cancels to noise; moving the ratio this little changes z by under 1%.
    ratio = np.copysign(np.maximum(np.abs(ratio), np.float32(0.03)), ratio)
    count = 1 + ratio
    return z * np.sqrt(2 * (count * np.log(count) - (count - 1))) / np.abs(ratio)
