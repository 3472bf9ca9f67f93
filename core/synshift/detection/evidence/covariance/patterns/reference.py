"""The stretch that later ones are compared with."""

import numpy as np

from synshift.arrays import Bools
from synshift.checkpoint import Saved
from synshift.detection.evidence.covariance.patterns.crosstalk import with_crosstalk_of
from synshift.detection.evidence.covariance.patterns.modes import (
    with_modes_of,
    with_population_mode,
)
from synshift.detection.evidence.covariance.patterns.pattern import Exclusions, Pattern
from synshift.detection.evidence.covariance.patterns.summary import Summary

# The spectrum of wiring alone is skewed, and ends at up to 1.4 times a random matrix's edge.
_MODE_BEYOND_EDGE = 1.6
GROWTH = 1.25
"""What is learnt from a sum is learnt again once the sum has grown by this factor."""


class Reference(
    Saved, tag="covariance.reference", fields="summary _pattern exclusions is_noisy _examined"
):
    """A summary with its exclusions. It only grows, so it cannot follow a slow change."""

    def __init__(self, summary: Summary, is_noisy: bool = False) -> None:
        self.summary = summary
        self.is_noisy = is_noisy
        self._find_exclusions()

    def extend(self, later: Summary) -> None:
        self.summary += later
        self._pattern: Pattern | None = None
        if self.summary.blocks >= GROWTH * self._examined:
            self._find_exclusions()

    def pattern(self, usable: Bools | None = None) -> Pattern:
        """The pattern over the channels that are usable here, and in `usable` too."""
        usable = self.summary.usable if usable is None else usable & self.summary.usable
        if self._pattern is None or not np.array_equal(self._pattern.usable, usable):
            self._pattern = Pattern(self.summary, usable, self.exclusions)
        return self._pattern

    def _find_exclusions(self) -> None:
        self._examined = self.summary.blocks
        self.exclusions, self._pattern = Exclusions.none(len(self.summary.sound)), None
        self._exclude(with_population_mode(self.summary, self.pattern(), self.exclusions))
        self._exclude(with_modes_of(self.pattern().values, self.exclusions, _MODE_BEYOND_EDGE))
        self._exclude(with_crosstalk_of(self.pattern(), self.exclusions, self.is_noisy))

    def _exclude(self, exclusions: Exclusions) -> None:
        if exclusions is not self.exclusions:
            self.exclusions, self._pattern = exclusions, None
