"""What the other links of two units say about a link between them.

A neuron excites all its targets or inhibits them all (Dale's law), and some neurons receive far
more of the recorded units than others. Each gives a factor on a pair's prior odds, with a mean of
1. Dividing the p-values by the same factors (weighted testing) moves the significance level to the
pairs that are likely to need it. No pair has a say in its own factors.
"""

import numpy as np
from scipy.special import expit

from synshift.arrays import Array, Floats

# The odds of a link before anything is learnt.
PRIOR_ODDS = 0.02
# This fraction of the units are taken to break Dale's law, as a cluster of several neurons does.
_MIXED_UNITS = 0.1
# This part of each pair's prior ignores the other inputs, so that a unit's only input is found.
_EVEN_PART = 0.5
_LEARNING_ROUNDS = 10
# A Bayes factor beyond this settles a link, and must not settle its neighbours' signs more firmly.
_LARGEST_LOG_BAYES = 12.0


def sign_factors(log_bayes: Floats, excitatory: Floats) -> Floats:
    """[2, pre, post]: the factors on the odds of an excitatory and of an inhibitory link.

    `excitatory` is the part of each pair's Bayes factor that is for excitation. Each unit is
    excitatory, inhibitory or mixed; how many are which is learnt by expectation-maximisation.
    """
    bayes = np.exp(np.minimum(log_bayes, _LARGEST_LOG_BAYES)).astype(np.float32)
    known = (log_bayes != 0).astype(np.float32)
    parts = np.stack((excitatory, 1 - excitatory)).astype(np.float32) * bayes * known
    units, odds = np.array([0.5, 0.5]), np.full(2, PRIOR_ODDS)
    links = (parts * PRIOR_ODDS / (1 + PRIOR_ODDS * bayes)).sum(axis=(1, 2)) + 1
    # The Bayes factors hold how common each sign is, which the kinds of unit now account for.
    parts /= (links / links.sum()).astype(np.float32)[:, None, None]
    for _ in range(_LEARNING_ROUNDS):
        pure = parts * odds.astype(np.float32)[:, None, None]
        mixed = np.tensordot(units.astype(np.float32), pure, 1)
        each = np.log1p(np.stack((*pure, mixed)))
        each -= np.log1p([*odds, units @ odds], dtype=np.float32)[:, None, None] * known
        log_prior = np.log([*(units * (1 - _MIXED_UNITS)), _MIXED_UNITS])[:, None]
        kinds = _normalised(each.sum(axis=2) + log_prior)[:2]
        found = (kinds * (pure / (1 + pure)).sum(axis=2)).sum(axis=1)
        used = units, odds
        odds = (found + 1) / (kinds @ known.sum(axis=1) - found + 1 / PRIOR_ODDS)
        units = (kinds.sum(axis=1) + 1) / (kinds.sum() + 2)
    others = _normalised((each.sum(axis=2) + log_prior)[..., None].astype(np.float32) - each)
    return (others[:2] / used[0][:, None, None] + others[2]).astype(float)


def input_factors(log_bayes: Floats) -> Floats:
    """[pre, post]: the factor from how many other inputs post has.

    The numbers of inputs are taken to be negative binomial. If they vary no more than by chance,
    every factor is 1.
    """
    links = expit(log_bayes + np.log(PRIOR_ODDS))
    links[links < 0.5] = 0
    inputs = links.sum(axis=0)
    if len(inputs) < 2 or (excess := inputs.var() - inputs.mean()) <= 0:
        return np.ones_like(links)
    pseudocount = inputs.mean() ** 2 / excess
    factors = inputs - links + pseudocount
    return _EVEN_PART + (1 - _EVEN_PART) * factors / factors.mean()


def _normalised(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max(axis=0))
    return weights / weights.sum(axis=0)
