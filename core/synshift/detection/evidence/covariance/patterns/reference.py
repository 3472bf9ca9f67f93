"""The stretch that later ones are compared with."""

import numpy as np

from synshift.arrays import Bools
from synshift.checkpoint import Saved
from synshift.detection.evidence.covariance.patterns.modes import no_modes, with_modes_of
from synshift.detection.evidence.covariance.patterns.pattern import Pattern
from synshift.detection.evidence.covariance.patterns.summary import Summary

# The spectrum of wiring alone is skewed, and ends at up to 1.4 times a random matrix's edge.
_MODE_BEYOND_EDGE = 1.6


class Reference(
    Saved, tag="covariance.reference", fields="summary _pattern modes _blocks_behind_modes"
):
    """A summary with its modes. It only grows, so it cannot follow a slow change and hide it."""

    def __init__(self, summary: Summary) -> None:
        self.summary = summary
        self._pattern: Pattern | None = None
        self._find_modes()

    def extend(self, later: Summary) -> None:
        self.summary += later
        self._pattern = None
        if self.summary.blocks >= 2 * self._blocks_behind_modes:
            self._find_modes()

    def pattern(self, usable: Bools) -> Pattern:
        """The pattern over those of the `usable` channels that are usable here too."""
        usable = usable & self.summary.usable
        if self._pattern is None or not np.array_equal(self._pattern.usable, usable):
            self._pattern = Pattern(self.summary, usable, self.modes)
        return self._pattern

    def _find_modes(self) -> None:
        none = no_modes(len(self.summary.sound))
        whole = Pattern(self.summary, self.summary.usable, none)
        self.modes = with_modes_of(whole.values, none, _MODE_BEYOND_EDGE)
        self._blocks_behind_modes = self.summary.blocks
