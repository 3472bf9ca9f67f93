"""How samples become rows, blocks and epochs, and which time scale suits a recording."""

from dataclasses import dataclass

from synshift.arrays import Array
from synshift.checkpoint import Saved
from synshift.detection.blocks import BlockCutter
from synshift.detection.evidence.covariance.patterns.pattern import Pattern
from synshift.detection.evidence.covariance.patterns.reference import Reference
from synshift.detection.evidence.covariance.patterns.summary import SummaryBuilder
from synshift.detection.evidence.covariance.preprocessing.conditioning import condition

# Faster recordings are averaged down to about this, since they add little but work.
_FINEST_RATE_HZ = 10_000.0
# Neighbouring second differences share a step, so from this rate on every other one is skipped:
# three quarters of the information for half of the work.
_SKIPPING_RATE_HZ = 7_500.0
_COARSEST_RATE_HZ = 400.0
_COARSENING = 4
_BLOCK_S = 0.016
# Enough to scale a block by itself.
_FEWEST_ROWS = 24
_EPOCH_S = 0.1

# A coarser scale must be this much better, beyond this many standard errors, since it alarms later.
_ADVANTAGE = 2.0
_STANDARD_ERRORS = 3.0
# With fewer, one block more in a half would count for too much.
_FEWEST_BLOCKS = 20


@dataclass
class Timescale(Saved, tag="covariance.timescale", fields="sample_rate_hz pool hop"):
    """Average `pool` samples, and make a row of every `hop`-th second difference."""

    sample_rate_hz: float
    pool: int
    hop: int

    @property
    def row_rate_hz(self) -> float:
        return self.sample_rate_hz / (self.pool * self.hop)

    @property
    def block_samples(self) -> int:
        return max(round(_BLOCK_S * self.row_rate_hz), _FEWEST_ROWS) * self.pool * self.hop

    @property
    def blocks_per_epoch(self) -> int:
        """Even, so that an epoch has two equal halves."""
        return 2 * max(round(_EPOCH_S * self.sample_rate_hz / self.block_samples / 2), 1)

    @property
    def epoch_s(self) -> float:
        return self.blocks_per_epoch * self.block_samples / self.sample_rate_hz

    def cutter(self) -> BlockCutter:
        return BlockCutter(self.block_samples, lead=2 * self.pool)


def timescales(sample_rate_hz: float) -> list[Timescale]:
    """The candidates, finest first."""
    pool = max(round(sample_rate_hz / _FINEST_RATE_HZ), 1)
    scales = [Timescale(sample_rate_hz, pool, 2 if sample_rate_hz >= _SKIPPING_RATE_HZ else 1)]
    while sample_rate_hz / (pool := pool * _COARSENING) >= _COARSEST_RATE_HZ:
        scales.append(Timescale(sample_rate_hz, pool, 1))
    return scales


class Candidate(Saved, tag="covariance.trial", fields="timescale _cutter _gatherer"):
    """Measures the pattern at one time scale.

    Instant synapses show best at the finest. Slow ones under measurement noise need averaging.
    """

    def __init__(self, timescale: Timescale, channels: int) -> None:
        self.timescale = timescale
        self._cutter = timescale.cutter()
        self._gatherer = SummaryBuilder(channels)

    def feed(self, start: int, voltage: Array) -> None:
        for first, samples in self._cutter.cut(start, voltage):
            block = condition(first, samples, self.timescale.pool, self.timescale.hop)
            self._gatherer.add(block)

    def pattern(self) -> Pattern | None:
        """None while there is too little data to tell."""
        summary = self._gatherer.summary()
        if summary.blocks < _FEWEST_BLOCKS:
            return None
        return Reference(summary).pattern(summary.usable)


def best_timescale(candidates: list[Candidate]) -> Timescale | None:
    """The scale with the most pattern energy a second; None until that one's pattern is clear."""
    best, to_beat = None, 0.0
    for candidate in candidates:
        if (pattern := candidate.pattern()) is None:
            return None
        rate_hz, doubt = candidate.timescale.row_rate_hz, _STANDARD_ERRORS * pattern.energy_error
        if candidate is candidates[0] or (pattern.energy - doubt) * rate_hz > to_beat:
            best = candidate.timescale if pattern.is_clear else None
            to_beat = _ADVANTAGE * (pattern.energy + doubt) * rate_hz
    return best
