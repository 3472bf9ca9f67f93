"""From the fit of many link shapes to a pair, to one verdict on that pair.

A scan fits every template (a delay and a shape) to a pair's correlogram or mean voltage. Most
pairs are not linked, so the recording itself shows two things, which a `Judge` learns:

- the null: how far common input and indirect paths move the fits of unlinked pairs. Unlike
  chance, that does not shrink as the recording grows;
- the prior: which delays, shapes and signs its links have, and how large they are.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from synshift.arrays import Array, Floats, Ints

# Fewer pairs than this say too little about the null, and chance alone is assumed.
PAIRS_FOR_NULL = 30
# A link is sure if chance gives this few like it among all the pairs.
SURE_BY_CHANCE = 0.05
# A pair with a fit beyond this many deviations is left out of the null, as a likely link.
_CLEAR_Z = 4.5
# Pairs with no fit beyond this many teach nothing about links.
_LIKELY_Z = 3.3
MAD_TO_DEVIATION = 1.4826
# What is assumed before any pair is seen counts as much as this many links.
_PRIOR_LINKS = 4.0
# Every template keeps this part of its first share, so that a rare kind of link is still found.
_OPEN_MIND = 0.1
# Before learning, delays up to about this are the likeliest.
_USUAL_DELAY_S = 0.003
_FIRST_LINK_SHARE = 0.02
_FIRST_TYPICAL_Z = 4.0
# The deviation of link sizes, relative to the typical size.
_SIZE_SPREAD = 0.7
_LEARNING_ROUNDS = 15
# No template fits exactly. Those within this share of the best one's log evidence stay in play.
_MISFIT = 0.04
# exp() of less is as good as zero, and slow, as it leaves float32's normal range.
_LOG_TINY = -60.0


class Scan(NamedTuple):
    """The fit of each template to each pair: all [pairs, templates], float32."""

    amplitude: Array
    error: Array
    """The deviation of `amplitude` by chance."""
    skew: Array
    """The skewness of that chance, which counts for the tail in which the fit lies."""
    weight: Array
    """The link's weight for an amplitude of 1. One column serves if all templates agree."""

    @classmethod
    def join(cls, parts: Iterable["Scan"]) -> "Scan":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: Array) -> "Scan":
        return Scan(*(values[rows] for values in self))


class Verdict(NamedTuple):
    """One entry a pair."""

    log_bayes: Floats
    """The log of the Bayes factor for a link."""
    p_value: Floats
    weight: Floats
    weight_error: Floats
    template: Ints
    """The template that fits best."""
    amplitude: Floats
    """That template's amplitude."""

    @classmethod
    def blank(cls, units: int) -> "Verdict":
        """[pre, post] matrices that say nothing."""
        shape = (units, units)
        log_bayes, weight, weight_error, amplitude = np.zeros((4, *shape))
        template = np.zeros(shape, np.int64)
        return cls(log_bayes, np.ones(shape), weight, weight_error, template, amplitude)

    def put(self, pre: Ints, post: Ints, verdict: "Verdict") -> None:
        for matrix, values in zip(self, verdict, strict=True):
            matrix[pre, post] = values


class Judge:
    """Learns the null and the prior from a sample of pairs, and then judges any pair."""

    def __init__(
        self, sample: Scan, more: Iterable[Scan], delays_s: Floats, least_size: float = 0.0
    ) -> None:
        """The null comes from `sample`, and is at least `least_size` times as wide as the typical
        link. The prior comes from `more`, which may be large, since little of it is kept."""
        shares = 1 / (delays_s + _USUAL_DELAY_S)
        self._first_shares = self._shares = np.stack((shares, shares)) / (2 * shares.sum())
        self._unit_error = np.exp(np.log(sample.error).mean(axis=0))
        self._typical_z = np.full(2, _FIRST_TYPICAL_Z)
        self._centre, self._spread = np.zeros((2, len(shares)), np.float32)
        many = len(sample.error) >= PAIRS_FOR_NULL
        if many:
            self._learn_null(sample)
        parts, pairs = [], 0
        for scan in more:
            parts.append(scan.take(np.abs(self._standardise(scan)[0]).max(axis=1) > _LIKELY_Z))
            pairs += len(scan.error)
        likely = Scan.join(parts)
        self._learn_prior(likely, pairs)
        if many and least_size:
            verdict = self(likely)
            if (sure := verdict.p_value * pairs < SURE_BY_CHANCE).any():
                typical = np.median(np.abs(verdict.amplitude[sure]))
                self._spread = np.hypot(self._spread, np.float32(least_size * typical))

    def __call__(self, scan: Scan) -> Verdict:
        z, error = self._standardise(scan)
        rows = np.arange(len(z))
        log_odds, log_shares = self._log_odds(z, error)
        best = log_odds.argmax(axis=1)
        top = log_odds[rows, best]
        log_odds -= top[:, None]
        log_bayes = top + np.log(_exp(log_odds).sum(axis=1))

        # A weighted Bonferroni bound: each template is tested at its share of the level.
        surest = (z * z / 2 + log_shares).argmax(axis=1)
        log_p = log_ndtr(-np.abs(z[rows, surest]).astype(float)) - log_shares[rows, surest]

        belief = _exp(log_odds / np.maximum(1, _MISFIT * top)[:, None])
        belief /= belief.sum(axis=1, keepdims=True)
        amplitude = scan.amplitude - self._centre
        weights = amplitude * scan.weight
        weight = (belief * weights).sum(axis=1)
        scatter = (error * scan.weight) ** 2 + (weights - weight[:, None]) ** 2
        weight_error = np.sqrt((belief * scatter).sum(axis=1))
        p_value = np.exp(np.minimum(log_p, 0))
        return Verdict(log_bayes, p_value, weight, weight_error, best, amplitude[rows, best])

    def _standardise(self, scan: Scan) -> tuple[Array, Array]:
        """Each fit as a normal deviate under the null, and the null's deviation."""
        error = np.sqrt(scan.error**2 + self._spread**2)
        z = (scan.amplitude - self._centre) / error
        return normal_deviate(z, scan.skew * (scan.error / error)), error

    def _log_odds(self, z: Array, error: Array) -> tuple[Array, Array]:
        """For each template, with the sign that fits, log(share * Bayes factor) and log(share)."""
        positive = (z > 0).astype(np.float32)
        up, down = np.log(self._shares, dtype=np.float32)
        log_shares = down + positive * (up - down)
        up, down = self._typical_z.astype(np.float32)
        expected = down + positive * (up - down)
        expected *= self._unit_error / error
        variance = 1 + (_SIZE_SPREAD * expected) ** 2
        log_bayes = (z * z - (np.abs(z) - expected) ** 2 / variance - np.log(variance)) / 2
        return log_bayes + log_shares, log_shares

    def _learn_null(self, sample: Scan) -> None:
        amplitude, error = sample.amplitude, sample.error
        # Medians give a start that links cannot spoil; moments then get low counts right.
        self._centre = np.median(amplitude, axis=0)
        scale = MAD_TO_DEVIATION * np.median(np.abs(amplitude - self._centre) / error, axis=0)
        self._spread = np.median(error, axis=0) * np.sqrt(np.maximum(scale**2 - 1, 0))
        for _ in range(3):
            z, total = self._standardise(sample)
            unlinked = np.abs(z).max(axis=1) < _CLEAR_Z
            if unlinked.sum() < PAIRS_FOR_NULL / 2:
                return
            precision = total[unlinked] ** -2
            self._centre = np.average(amplitude[unlinked], axis=0, weights=precision)
            excess = (amplitude[unlinked] - self._centre) ** 2 - error[unlinked] ** 2
            precision = (precision / precision.max(axis=0)) ** 2
            self._spread = np.sqrt(np.maximum(np.average(excess, axis=0, weights=precision), 0))

    def _learn_prior(self, likely: Scan, pairs: int) -> None:
        """Expectation-maximisation. The other pairs are taken to be unlinked."""
        z, error = self._standardise(likely)
        log_size = np.log(np.maximum(np.abs(z), 1) * error / self._unit_error)
        link_share = _FIRST_LINK_SHARE
        for _ in range(_LEARNING_ROUNDS):
            log_odds = self._log_odds(z, error)[0] + np.float32(np.log(link_share))
            top = log_odds.max(axis=1, keepdims=True, initial=0)
            belief = _exp(log_odds - top)
            belief /= belief.sum(axis=1, keepdims=True) + _exp(-top)
            by_sign = np.stack((belief * (z > 0), belief * (z <= 0)))
            links = by_sign.sum(axis=1, dtype=float)
            # Each template's best supporter is left out, so that no pair vouches for itself.
            others = links - by_sign.max(axis=1, initial=0)
            learnt = (others + _PRIOR_LINKS * self._first_shares) / (others.sum() + _PRIOR_LINKS)
            self._shares = (1 - _OPEN_MIND) * learnt + _OPEN_MIND * self._first_shares
            sizes = (by_sign * log_size).sum(axis=(1, 2)) + np.log(_FIRST_TYPICAL_Z)
            self._typical_z = np.exp(sizes / (links.sum(axis=1) + 1))
            link_share = (links.sum() + 1) / (pairs + 1 / _FIRST_LINK_SHARE)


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


def _exp(values: Array) -> Array:
    return np.exp(np.maximum(values, np.float32(_LOG_TINY)))
