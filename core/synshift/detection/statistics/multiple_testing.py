"""Scores, and the threshold that many tests of one stream must share (Bonferroni's rule).

A score is the normal deviate that has a test's p-value, so that all tests are on one scale.
"""

import math

from scipy.special import ndtri


def threshold_for(period_s: float, false_alarm_interval_s: float) -> float:
    """The score that a test made once a period exceeds by chance once in the interval."""
    return float(-ndtri(period_s / false_alarm_interval_s))


def adjusted(score: float, tests: float, threshold: float) -> float:
    """The score whose p-value is `tests` times as large, to first order at the threshold."""
    return score - math.log(tests) / threshold


def score_of_t(t: float, degrees: float) -> float:
    """Wallace's normal deviate for Student's t, which errs low and cannot underflow."""
    return math.copysign(math.sqrt((degrees - 0.5) * math.log1p(t * t / degrees)), t)
