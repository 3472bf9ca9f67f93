"""Choose the time scale and the filter that show the wiring best, and keep revising the choice.

How this works. Beside the time scale in use, candidates add up the same data, and each fits its
own filter as it goes. Whenever the sums have grown, each is rated by its pattern's energy over its
noise, per second. A candidate that is surely better takes over, and its sum becomes the reference.
One that is surely not better is dropped, which is known as racing. Once none is left, nothing more
is spent on them until the next race.
"""

import math
from copy import deepcopy
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from synshift.arrays import Array
from synshift.checkpoint import Saved
from synshift.detection.evidence.covariance.inference.overlap import OverlapTest
from synshift.detection.evidence.covariance.inference.segment import SegmentTester
from synshift.detection.evidence.covariance.inference.sensitivity import DelayEstimate
from synshift.detection.evidence.covariance.patterns.reference import GROWTH, Reference
from synshift.detection.evidence.covariance.patterns.summary import Summary, SummaryBuilder
from synshift.detection.evidence.covariance.preprocessing import whitening
from synshift.detection.evidence.covariance.preprocessing.block import Block
from synshift.detection.evidence.covariance.preprocessing.timescale import (
    Timescale,
    learning_timescales,
)

# A change of time scale shortens the reference and the windows, so it must gain this factor.
_ADVANTAGE = 1.25
_STANDARD_ERRORS = 2.0
# Fewer fix no filter, and cells that fire regularly look correlated for that long.
_BLOCKS_TO_FIT = 16
# The first decision comes before a strong pattern is armed.
_FIRST_DECISION_S = 1.25
# No candidate finds a change in less than a few of its blocks.
_UNBEATABLE_S = 0.25
# The next race waits for this many times the segment's age, so that races cost little in the end.
_REST_AGES = 3
# Neither a race nor a rest lasts longer, since the noise of a recording changes over minutes.
_LONGEST_RACE_S = 600.0


class _Rating(NamedTuple):
    """A pattern's energy over the noise of one pair, per second."""

    rate: float
    error: float
    is_clear: bool


class CandidateScale(
    Saved,
    tag="covariance.candidate",
    fields="timescale overlap most_noise _epoch _cutter _products _blocks",
):
    """Follows the pattern at one time scale without testing it, and learns its filter."""

    def __init__(self, timescale: Timescale, channels: int) -> None:
        self.timescale = timescale
        self.overlap = OverlapTest()
        self.most_noise = whitening.MOST_NOISE
        """The `noise_to_signal` of shorter bins, which longer ones cannot exceed."""
        self._epoch = SummaryBuilder(channels)
        self._cutter = timescale.cutter()
        self._products = np.zeros((whitening.ORDER + 1,) * 2)
        self._blocks = 0

    @property
    def is_fitted(self) -> bool:
        return self._blocks >= _BLOCKS_TO_FIT

    @property
    def is_mostly_noise(self) -> bool:
        return self.is_fitted and self.timescale.noise_to_signal >= whitening.MOST_NOISE

    def feed(self, start: int, voltage: Array) -> None:
        for first, samples in self._cutter.cut(start, voltage):
            scale = self.timescale
            bins = whitening.bin_sums(samples, scale.pool)
            assert scale.taps is not None
            block = whitening.whitened_block(first, bins, scale.pool, scale.taps)
            if block.is_usable:
                self._add(block)
                # A few blocks from each doubling of the data are enough.
                if self._blocks % max(2 ** self._blocks.bit_length() // _BLOCKS_TO_FIT, 1) == 0:
                    self._products += whitening.lagged_products(bins, block)
                # The filter is fitted again whenever the data has doubled.
                if self._blocks.bit_count() == 1 and self._products.any():
                    taps, noise = whitening.fitted_filter(self._products)
                    self.timescale = replace(
                        scale, taps=taps, noise_to_signal=min(noise, self.most_noise)
                    )

    def _add(self, block: Block) -> None:
        self._blocks += 1
        self._epoch.add(block)
        self.overlap.observe(self._epoch, block)
        if self._epoch.blocks == self.timescale.blocks_per_epoch:
            epoch = self._epoch.finish()
            self.overlap.learn(epoch, epoch.usable, self.timescale.is_noisy)


class Race(Saved, tag="covariance.race", fields="candidates start due _incumbent"):
    """The candidates against the time scale in use, on the data from the sample `start` on."""

    def __init__(self, sample_rate_hz: float, channels: int, start: int) -> None:
        self.candidates = [CandidateScale(s, channels) for s in learning_timescales(sample_rate_hz)]
        self.start = start
        self.due = start + round(_FIRST_DECISION_S * sample_rate_hz)
        """The sample of the next decision."""
        self._incumbent = Summary.empty(channels)

    def feed(self, start: int, voltage: Array) -> None:
        for candidate in self.candidates:
            candidate.feed(start, voltage)

    def add(self, epoch: Summary) -> None:
        """Take an epoch of the time scale in use."""
        self._incumbent += epoch

    def decide(self, tester: SegmentTester, now: int) -> CandidateScale | None:
        """Drop the losers. Returns the winner, if there is one."""
        in_use = tester.timescale
        waited = max((now - self.start) * (GROWTH - 1), _FIRST_DECISION_S * in_use.sample_rate_hz)
        self.due = now + round(waited)
        own = Reference(self._incumbent, in_use.is_noisy) if self._incumbent.blocks else None
        if (to_beat := _rate(own, in_use, tester.overlap)) is None:
            return None
        for shorter, longer in pairwise(self.candidates):
            if shorter.is_fitted:
                longer.most_noise = min(shorter.timescale.noise_to_signal, longer.most_noise)
        # Where a bin holds next to nothing but noise, a longer one shows more.
        left = [c for c in self.candidates[:-1] if not c.is_mostly_noise] + self.candidates[-1:]
        rated = [(c, _rate(c.overlap.reference, c.timescale, c.overlap)) for c in left]
        bar = _ADVANTAGE * to_beat.rate if to_beat.is_clear else -math.inf
        self.candidates = [
            c for c, r in rated if not r or r.rate + _STANDARD_ERRORS * r.error > bar
        ]
        if not (clear := [(c, r) for c, r in rated if r and r.is_clear and c.is_fitted]):
            return None
        leader, best = max(clear, key=lambda entry: entry[1].rate)
        least = best.rate - _STANDARD_ERRORS * math.hypot(best.error, to_beat.error)
        # The reference in use may be far longer than the leader's, and still show a change sooner.
        estimate, delay_s = DelayEstimate(leader.timescale.block_s), tester.estimate.delay_s
        estimate.update(leader.overlap, tester.threshold)
        is_sooner = delay_s is None or (estimate.delay_s or math.inf) < delay_s
        if not (least > _ADVANTAGE * to_beat.rate and is_sooner and leader.overlap.reference):
            return None
        # The others race on against it, since the first to show a pattern may not be the best.
        self.candidates = [candidate for candidate in self.candidates if candidate is not leader]
        self._incumbent = deepcopy(leader.overlap.reference.summary)
        return leader


class Selector(Saved, tag="covariance.selector", fields="_channels _rate_hz _race _due _since"):
    """Holds a race at the start of a segment, and ever more rarely from then on."""

    def __init__(self, channels: int, sample_rate_hz: float) -> None:
        self._channels, self._rate_hz = channels, sample_rate_hz
        self._race: Race | None = None
        self._due = 0
        self._since: int | None = None

    def restart(self, now: int) -> None:
        """The wiring changed. A strong pattern gets the time to show that it needs no race."""
        self._race, self._since = None, now
        self._due = now + round(2 * _FIRST_DECISION_S * self._rate_hz)

    def feed(self, start: int, voltage: Array) -> None:
        if self._race is not None:
            self._race.feed(start, voltage)

    def add(self, epoch: Summary) -> None:
        if self._race is not None:
            self._race.add(epoch)

    def revise(self, tester: SegmentTester, now: int) -> CandidateScale | None:
        """A better time scale than the tester's, if one has been found."""
        race, delay_s = self._race, tester.estimate.delay_s
        self._since = now if self._since is None else self._since
        longest = round(_LONGEST_RACE_S * self._rate_hz)
        if race is None:
            if now >= self._due and (delay_s is None or delay_s > _UNBEATABLE_S):
                self._race = Race(self._rate_hz, self._channels, now)
            return None
        # A change that is about to be found must not become part of a new reference.
        if now < race.due or tester.score > tester.threshold / 2:
            return None
        winner = race.decide(tester, now)
        if not race.candidates or now - race.start > longest:
            rest = min(_REST_AGES * (now - self._since), longest) if winner or delay_s else 0
            self._race, self._due = None, now + rest
        return winner


def _rate(reference: Reference | None, scale: Timescale, overlap: OverlapTest) -> _Rating | None:
    """None while there is too little to tell."""
    if reference is None or (pattern := reference.pattern()).is_empty:
        return None
    noise = pattern.noise_of_a_pair * overlap.series.dispersion
    per_second = 1 / (noise * reference.summary.blocks * scale.block_s)
    return _Rating(pattern.energy * per_second, pattern.energy_error * per_second, pattern.is_clear)
