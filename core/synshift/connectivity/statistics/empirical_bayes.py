"""From the fits of many link shapes to a pair, to one set of estimates for that pair.

Every template (a delay and a shape) is fitted to a pair's correlogram or mean voltage. The fits
are weighed against the null under a prior that is learnt from the recording itself, by
expectation-maximisation: which delays, shapes and signs its links have, and how large they are.
This is known as empirical Bayes.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from synshift.arrays import Array, Floats, Ints
from synshift.connectivity.statistics.null import (
    PAIRS_FOR_NULL,
    RoughFits,
    TemplateFits,
    TemplateNull,
)

# A link is sure if chance gives this few like it among all the pairs.
FAMILY_WISE_LEVEL = 0.05
# Pairs with no fit beyond this many deviations teach nothing about links.
_LIKELY_Z = 3.3
_CLEAR_Z = 4.0
# Where links are distinct, input shared with the pre-synaptic unit still mimics this share of a
# typical one, at its very lag. That is too rare to show in the null's moments.
_COMMON_INPUT_FRACTION = 0.025
# What is assumed before any pair is seen counts as much as this many links.
_PRIOR_LINKS = 4.0
# Every template keeps this part of its first share, so that a rare kind of link is still found.
_PRIOR_FLOOR = 0.1
# Before learning, delays up to about this are the likeliest.
_USUAL_DELAY_S = 0.003
_FIRST_LINK_SHARE = 0.02
_FIRST_TYPICAL_Z = 4.0
# The deviation of link sizes, relative to the typical size. Synapses' weights vary that much.
_SIZE_SPREAD = 1.0
_LEARNING_ROUNDS = 15
# No template fits exactly. Those within this share of the best one's log evidence stay in play.
_MISFIT = 0.04
# exp() of less is as good as zero, and slow, as it leaves float32's normal range.
_LOG_TINY = -60.0


class TemplateBank(NamedTuple):
    """What the prior must know of the templates."""

    delays_s: Floats
    norms: Array
    """An amplitude times this is a coupling."""
    distinct_links: bool
    """Whether links stand well clear of common input, as they do in voltage."""


class PairEstimates(NamedTuple):
    """One entry a pair."""

    log_bayes: Floats
    """The log of the Bayes factor for a link."""
    excitatory: Floats
    """The part of that factor that is for excitation."""
    p_value: Floats
    weight: Floats
    weight_error: Floats
    template: Ints
    """The template that fits best."""
    amplitude: Floats
    """That template's amplitude."""
    coupling: Floats
    """The size of the effect, on a scale on which all templates are equally noisy."""
    coupling_error: Floats

    @classmethod
    def blank(cls, units: int) -> "PairEstimates":
        """[pre, post] matrices that say nothing."""
        shape = (units, units)
        zeros = cls._make(np.zeros(shape) for _ in cls._fields)
        return zeros._replace(p_value=np.ones(shape), template=np.zeros(shape, np.int64))

    def put(self, pre: Ints, post: Ints, estimates: "PairEstimates") -> None:
        for matrix, values in zip(self, estimates, strict=True):
            matrix[pre, post] = values


class EmpiricalBayes:
    """Learns from a sample of pairs, and then tests any pair."""

    def __init__(
        self, sample: TemplateFits, more: Iterable[TemplateFits], bank: TemplateBank
    ) -> None:
        """The null comes from `sample`. The prior comes from `more`, of which little is kept."""
        shares = 1 / (bank.delays_s + _USUAL_DELAY_S)
        self._first_shares = self._shares = np.stack((shares, shares)) / (2 * shares.sum())
        self._unit_error = np.exp(np.log(sample.error).mean(axis=0))
        self._typical_z = np.full(2, _FIRST_TYPICAL_Z)
        self._bank = bank
        self.null = TemplateNull.of(sample)
        parts, pairs = [], 0
        for scan in more:
            parts.append(scan.take(np.abs(self.null.standardise(scan)[0]).max(axis=1) > _LIKELY_Z))
            pairs += len(scan.error)
        likely = TemplateFits.join(parts)
        self._learn_prior(likely, pairs)
        if bank.distinct_links and pairs >= PAIRS_FOR_NULL:
            estimates = self(likely)
            if (sure := estimates.p_value * pairs < FAMILY_WISE_LEVEL).any():
                typical = np.median(np.abs(estimates.amplitude[sure]))
                spread = np.hypot(self.null.spread, np.float32(_COMMON_INPUT_FRACTION * typical))
                self.null = self.null._replace(spread=spread)

    def __call__(self, scan: TemplateFits) -> PairEstimates:
        z, error = self.null.standardise(scan)
        rows = np.arange(len(z))
        log_odds, log_shares = self._log_odds(z, error)
        top = log_odds.max(axis=1, keepdims=True)
        odds, positive = _exp(log_odds - top), z > 0
        total = odds.sum(axis=1)
        log_bayes, excitatory = top[:, 0] + np.log(total), (odds * positive).sum(axis=1) / total

        # A weighted Bonferroni bound: each template is tested at its share of the level.
        surest = (z * z / 2 + log_shares).argmax(axis=1)
        log_p = log_ndtr(-np.abs(z[rows, surest]).astype(float)) - log_shares[rows, surest]

        # Of the clear fits, the link is the one that explains most, even if its null is the widest.
        # Otherwise the tail of a peak, or the recovery from a potential, could pass for the link.
        amplitude = self.null.centred(scan.amplitude)
        log_odds += (np.abs(z) > _CLEAR_Z) * ((amplitude / scan.chance) ** 2 - z * z) / 2
        p_value = np.exp(np.minimum(log_p, 0))
        # The estimates of a significant pair are those of the sign that is significant.
        log_odds[
            (p_value < FAMILY_WISE_LEVEL)[:, None] & (positive != positive[rows, surest, None])
        ] = -np.inf
        best = log_odds.argmax(axis=1)
        top = log_odds[rows, best, None]
        posterior = _exp((log_odds - top) / np.maximum(1, _MISFIT * top))
        posterior /= posterior.sum(axis=1, keepdims=True)
        noise = error * self._bank.norms
        weight, weight_error = _average(amplitude * scan.weight, error * scan.weight, posterior)
        # Not knowing a link's shape leaves its size uncertain, but cannot bring it to zero.
        errors_from_zero = np.clip(-ndtri(p_value / 2), 1e-9, _LIKELY_Z)
        return PairEstimates(
            log_bayes,
            np.minimum(excitatory, 1),
            p_value,
            weight,
            np.minimum(weight_error, np.abs(weight) / errors_from_zero),
            best,
            amplitude[rows, best],
            *_average(z * noise, noise, posterior * (scan.chance / error) ** 2),
        )

    def rough(self, fits: RoughFits) -> PairEstimates:
        """Estimates for pairs that show nothing. The p-values tell which pairs those are."""
        z, rows = fits.z, np.arange(len(fits.z))
        shares = self._shares.max(axis=0).astype(np.float32)
        evidence = z * z * np.float32(0.5) + np.log(shares)
        best = evidence.argmax(axis=1)
        top = z[rows, best]
        p_value = np.minimum(ndtr(-np.abs(top)) / shares[best], 1)
        # With no fit to prefer, a weight is the mean over the templates that links usually have.
        usual = self._shares.sum(axis=0).astype(np.float32) * fits.template_error
        weights, error = usual * fits.template_weight, fits.pair_error[:, 0]
        couplings, scale = usual * self._bank.norms, error * fits.pair_weight[:, 0]
        return PairEstimates(
            np.minimum(evidence[rows, best], 0) - 1,
            top > 0,
            p_value,
            scale * (z @ weights),
            scale * weights.sum(),
            best,
            top * error * fits.template_error[best],
            error * (z @ couplings),
            error * couplings.sum(),
        )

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

    def _learn_prior(self, likely: TemplateFits, pairs: int) -> None:
        """Expectation-maximisation. The other pairs are taken to be unlinked."""
        z, error = self.null.standardise(likely)
        log_size = np.log(np.maximum(np.abs(z), 1) * error / self._unit_error)
        link_share = _FIRST_LINK_SHARE
        for _ in range(_LEARNING_ROUNDS):
            log_odds = self._log_odds(z, error)[0] + np.float32(np.log(link_share))
            top = log_odds.max(axis=1, keepdims=True, initial=0)
            posterior = _exp(log_odds - top)
            posterior /= posterior.sum(axis=1, keepdims=True) + _exp(-top)
            by_sign = np.stack((posterior * (z > 0), posterior * (z <= 0)))
            links = by_sign.sum(axis=1, dtype=float)
            # Each template's best supporter is left out, so that no pair vouches for itself.
            others = links - by_sign.max(axis=1, initial=0)
            learnt = (others + _PRIOR_LINKS * self._first_shares) / (others.sum() + _PRIOR_LINKS)
            self._shares = (1 - _PRIOR_FLOOR) * learnt + _PRIOR_FLOOR * self._first_shares
            sizes = (by_sign * log_size).sum(axis=(1, 2)) + np.log(_FIRST_TYPICAL_Z)
            self._typical_z = np.exp(sizes / (links.sum(axis=1) + 1))
            link_share = (links.sum() + 1) / (pairs + 1 / _FIRST_LINK_SHARE)


def _average(values: Array, errors: Array, posterior: Array) -> tuple[Array, Array]:
    """The mean over templates, and an error that includes the uncertainty about which is right."""
    total = posterior.sum(axis=1)
    mean = (posterior * values).sum(axis=1) / total
    between = (posterior * (values - mean[:, None]) ** 2).sum(axis=1) / total
    return mean, np.sqrt(between + total / (posterior / errors**2).sum(axis=1))


def _exp(values: Array) -> Array:
    return np.exp(np.maximum(values, np.float32(_LOG_TINY)))
