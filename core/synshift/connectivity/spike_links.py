"""The verdict of the spikes on every pair."""

import numpy as np

from synshift.arrays import Array, Ints
from synshift.connectivity.detours import Convolution, through_others
from synshift.connectivity.judge import Verdict
from synshift.connectivity.result import Profiles
from synshift.connectivity.settings import ConnectivitySettings
from synshift.connectivity.spike_evidence import SpikeEvidence
from synshift.connectivity.spike_scan import SpikeScanner
from synshift.connectivity.trial import Trial, in_batches


class SpikeLinks:
    """Judges each pair that has a correlogram."""

    def __init__(self, evidence: SpikeEvidence, settings: ConnectivitySettings) -> None:
        self._spike_counts = evidence.spike_counts
        self.scanner = scanner = SpikeScanner(evidence, settings)
        near = evidence.correlograms.any(axis=2)
        self.tested = (near | near.T) & ~np.eye(len(near), dtype=bool) & bool(len(scanner.shares))
        """[pre, post]"""
        trial = Trial(scanner.scan, scanner.shares, self.tested)
        self.verdict: Verdict = trial.verdict
        pre, post, sure = trial.suspects()
        if sure.any():
            trial.retry(pre, post, self._explained(pre, post, sure))

    def delays_s(self) -> Array:
        """[pre, post]"""
        delays_s = np.zeros(self.tested.shape)
        delays_s[self.tested] = self.scanner.delays_s[self.verdict.template[self.tested]]
        return delays_s

    def profiles(self, pre: Ints, post: Ints) -> Profiles:
        """The correlograms of these pairs, as the rate of post."""
        scanner = self.scanner
        counts = scanner.counts(pre, post)
        unlinked = counts - self._effects(pre, post)
        baseline = np.vstack([scanner.smooth(unlinked[rows]) for rows in in_batches(len(pre))])
        time_s = (self._spike_counts[pre, None] * scanner.axis.exposure_s).astype(np.float32)
        pairs = np.column_stack((pre, post))
        return Profiles(pairs, scanner.axis.lags_s, counts / time_s, baseline / time_s)

    def _effects(self, pre: Ints, post: Ints) -> Array:
        verdict = self.verdict
        return self.scanner.effect(
            pre, post, verdict.template[pre, post], verdict.amplitude[pre, post]
        )

    def _explained(self, pre: Ints, post: Ints, sure: Array) -> Array:
        """[pairs, lags]: the counts that stronger links account for."""
        axis, excess = self.scanner.axis, self.scanner.excess
        convolve = Convolution(axis, axis.lags_s, axis.widths_s, axis.exposure_s / axis.widths_s)
        strength = self.verdict.log_bayes[pre, post]
        spikes = self._spike_counts[pre, None].astype(np.float32)
        effects = self._effects(pre, post)
        explained = through_others(pre, post, strength, sure, effects / spikes, excess, convolve)
        explained *= spikes
        row_of = {pair: row for row, pair in enumerate(zip(pre, post, strict=True))}
        for link in np.flatnonzero(sure):
            back = row_of.get((post[link], pre[link]))
            if back is not None and strength[back] < strength[link]:
                echo = convolve(excess(pre[[link]], pre[[link]]), effects[link])[0]
                explained[back] += (effects[link] + echo)[::-1]
        return explained
