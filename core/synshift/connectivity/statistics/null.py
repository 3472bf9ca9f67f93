"""What fits look like where there is no link.

Common input and indirect paths move the fits of unlinked pairs, and unlike chance they do not
shrink as the recording grows. Most pairs are unlinked, so the recording shows by how much.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from synshift.arrays import Array

# Fewer pairs than this say too little about the null, and chance alone is assumed.
PAIRS_FOR_NULL = 100
# A quarter of a normal distribution lies within the first figure. Its core, within the second,
# has the variance of the third.
_QUARTER_Z, _CORE_Z, _CORE_VARIANCE = 0.3186, 1.75, 0.672
_CORE_ROUNDS = 4
# A pair with a fit beyond this many deviations is left out of the tails, as a likely link.
_CLEAR_Z = 4.5
# With this share of the fits beyond this z, the tails are crowded.
_CROWDED, _CROWDED_Z = 0.1, 2.5
_WIDENING_ROUNDS = 3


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
    def of(cls, sample: TemplateFits, distinct_links: bool) -> "TemplateNull":
        """Find the core of the fits, which even a dense network cannot spoil, and then the tails.

        Where links are distinct from common input, crowded tails are taken to be links.
        Otherwise they are taken to be common input, and the null widens to hold them.
        """
        if len(sample.error) < PAIRS_FOR_NULL:
            return cls(*np.zeros((2, sample.error.shape[1]), np.float32))
        null = core = cls._core(sample)
        for _ in range(1 if distinct_links else _WIDENING_ROUNDS):
            z, total = null.standardise(sample)
            unlinked = np.abs(z).max(axis=1, keepdims=True) < _CLEAR_Z
            if unlinked.sum() >= PAIRS_FOR_NULL / 2:
                null = cls._from_moments(sample, total, unlinked)
        crowded = (np.abs(z) > _CROWDED_Z).mean(axis=0) > _CROWDED
        return cls(*np.where(crowded & distinct_links, core, null))

    def standardise(self, scan: TemplateFits) -> tuple[Array, Array]:
        """[pairs, templates] twice: each fit as a normal deviate, and its total deviation."""
        total = np.sqrt(scan.error**2 + self.spread**2)
        z = (scan.amplitude - self.centre) / total
        return normal_deviate(z, scan.skew * (scan.chance / total)), total

    @classmethod
    def _core(cls, sample: TemplateFits) -> "TemplateNull":
        centre = np.median(sample.amplitude, axis=0)
        scale = np.quantile(np.abs(sample.amplitude - centre) / sample.error, 0.25, axis=0)
        excess = np.sqrt(np.maximum((scale / _QUARTER_Z) ** 2 - 1, 0), dtype=np.float32)
        null = cls(centre, excess * np.median(sample.error, axis=0))
        for _ in range(_CORE_ROUNDS):
            z, total = null.standardise(sample)
            null = cls._from_moments(sample, total, np.abs(z) < _CORE_Z, _CORE_VARIANCE)
        return null

    @classmethod
    def _from_moments(
        cls, sample: TemplateFits, total: Array, chosen: Array, kept: float = 1.0
    ) -> "TemplateNull":
        """From the `chosen` fits, which hold the share `kept` of the variance."""
        precision = (total.min(axis=0) / total) ** 2
        weights = precision * chosen + np.float32(1e-9)
        centre = np.average(sample.amplitude, axis=0, weights=weights)
        excess = (sample.amplitude - centre) ** 2 / kept - sample.error**2
        return cls(centre, np.sqrt(np.average(excess, axis=0, weights=weights * precision).clip(0)))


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
