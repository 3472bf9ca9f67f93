"""A window beside a reference."""

from typing import NamedTuple

import numpy as np

from synshift.arrays import Bools
from synshift.detection.evidence.covariance.patterns.pattern import Modes, Pattern
from synshift.detection.evidence.covariance.patterns.reference import Reference
from synshift.detection.evidence.covariance.patterns.summary import Summary
from synshift.detection.statistics.comparison import Comparison, Noise, compare


class PatternPair(NamedTuple):
    before: Pattern
    after: Pattern
    comparison: Comparison


class Contrast:
    """Keeps its plain look, since an alarm's test, review and explanation all begin with that."""

    def __init__(self, reference: Reference, window: Summary, noise: Noise) -> None:
        self.reference, self.window, self.noise = reference, window, noise
        self._plain: PatternPair | None = None

    def look(self) -> PatternPair:
        """Over the channels that are usable in both, and without the reference's modes."""
        usable = self.reference.summary.usable & self.window.usable
        if self._plain is None or not np.array_equal(usable, self._plain.before.usable):
            self._plain = self._look_from(self.reference.pattern(usable), self.reference.modes)
        return self._plain

    def look_at(self, usable: Bools, modes: Modes) -> PatternPair:
        """Over some of those channels, and without these modes."""
        plain = self.look()
        if modes is self.reference.modes and np.array_equal(usable, plain.before.usable):
            return plain
        return self._look_from(Pattern(self.reference.summary, usable, modes), modes)

    def _look_from(self, before: Pattern, modes: Modes) -> PatternPair:
        after = Pattern(self.window, before.usable, modes)
        return PatternPair(before, after, compare(before, after, self.noise))
