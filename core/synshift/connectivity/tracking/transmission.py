"""A link's transmission in each window of time.

Each pre-synaptic spike scores the post-synaptic spikes at the link's lags, less those that the lags
on either side predict. The transmission is the mean score. Its error comes from the scatter of the
scores between short blocks of time (a cluster-robust error), so it allows for bursts and rhythms.
In a burst, each spike also scores what its neighbours transmit. That is divided out.
"""

from itertools import pairwise

import numpy as np
from numba import njit

from synshift.arrays import Array, Floats, Ints
from synshift.connectivity.result import Connectivity
from synshift.connectivity.spikes.clocks import UnitClocks
from synshift.connectivity.spikes.correlograms import (
    BIN_ENDS,
    BIN_OF_LAG,
    RESOLUTION_S,
    WINDOW,
    to_timestamps,
)
from synshift.connectivity.spikes.evidence import gather_spikes, observed, read_spikes
from synshift.connectivity.spikes.lag_axis import LagAxis
from synshift.pacemakers import shared_regularity_hz
from synshift.recording import Recording, Span

# A burst fits in a block, and a window still holds many blocks.
_BLOCK = round(0.25 / RESOLUTION_S)
_READ_S = 600.0
# The flanks are this long, and leave out the lags round zero, where sorters and synchrony act.
_FLANK_S, _CENTRE_S = 0.006, 0.001
# A pair whose best lags stand out less than this is counted at the usual lags of a synapse.
# Counting it where its noise happens to peak would bias every window.
_CLEAR_Z, _USUAL_LAGS_S = 4.5, (0.0008, 0.0042)
# The lags beside the best ones count too, while the effect there is this fraction of theirs.
_FRINGE = 0.25
# The baseline's ripples change with time, so it is taken to be straight, unless the link sits on a
# shared peak of this many times the flanks.
_PEAKED = 1.5
# The baseline of a pair that has no fitted one is its correlogram smoothed over this time.
_SMOOTHING_S = 0.008


class TransmissionTracker:
    """Chooses each pair's lags from the reconstruction, or else from the whole of `segment`."""

    def __init__(
        self, recording: Recording, segment: Span, pre: Ints, post: Ints, found: Connectivity
    ) -> None:
        self._recording, self._segment, self._pre, self._post = recording, segment, pre, post
        evidence = gather_spikes(recording, segment, segment, found.settings)
        clocks = UnitClocks.differing(evidence, recording.spec.sample_rate_hz)
        axis = LagAxis.of(evidence, dithered=clocks is not None)
        bins = len(BIN_ENDS) - 1 + np.concatenate((-axis.bins[:0:-1], axis.bins))
        self._scores = np.zeros((len(pre), 2 * len(BIN_ENDS) - 1))
        self._echoes = np.zeros_like(self._scores)
        self.lags_s = np.zeros((len(pre), 2))
        """[pairs, 2]"""
        lags_s, ids = axis.lags_s, recording.unit_ids.tolist()
        smoothing = np.exp(-((np.subtract.outer(lags_s, lags_s) / _SMOOTHING_S) ** 2) / 2)
        for row, (a, b) in enumerate(zip(pre.tolist(), post.tolist(), strict=True)):
            exposure_s = clocks.exposure(a, b)[bins] * RESOLUTION_S if clocks else axis.exposure_s
            profile = found.profile(ids[a], ids[b])
            if fitted := profile is not None and profile.kind == "correlogram":
                assert profile is not None
                spikes = found.spike_counts[found.unit_ids.tolist().index(ids[a])]
                rate, baseline = (
                    spikes * np.interp(lags_s, profile.lags_s, y) for y in profile[1:3]
                )
                counts = rate * exposure_s
            else:
                counts = axis.counts(evidence, pre[[row]], post[[row]])[0].astype(float)
                baseline = (smoothing @ counts) / (smoothing @ exposure_s)
            allowed = lags_s > (0 if fitted else _CENTRE_S / 2)
            sign = (
                np.sign(found.weight[found.position(ids[a]), found.position(ids[b])])
                if fitted
                else 0
            )
            acting = _acting_lags(lags_s, counts, baseline * exposure_s, allowed, sign)
            self._scores[row, bins] = _scores(lags_s, acting, baseline, exposure_s)
            if acting.any():
                # Where a transmitted spike falls, and what it scores for a spike at another lag.
                shape = (np.abs(counts - baseline * exposure_s) + exposure_s)[acting]
                later = np.interp(lags_s[:, None] + lags_s[acting], lags_s, self._scores[row, bins])
                self._echoes[row, bins] = later @ shape / shape.sum()
                starts_s, ends_s = (lags_s + side * axis.widths_s / 2 for side in (-1, 1))
                self.lags_s[row] = max(starts_s[acting][0], 0), ends_s[acting][-1]
        regularity = evidence.regularity_hz(recording.spec.sample_rate_hz)
        beats = shared_regularity_hz(regularity[pre], regularity[post])
        self._inflation = 1 + beats * (self.lags_s[:, 1] - self.lags_s[:, 0])
        """Two pacemakers keep their phase from one block to the next."""
        # The timing of these pairs is their protocol's, so there is nothing to measure.
        self._scores[evidence.driven(recording.spec.sample_rate_hz)[pre, post]] = 0

    def measure(self, window: Span) -> tuple[Floats, Floats, Ints]:
        """[pairs] each: the transmission, its standard error, and the spikes of pre."""
        spec = self._recording.spec
        reach = spec.samples_before(WINDOW * RESOLUTION_S)
        sums = np.zeros((len(self._pre), 6))
        for stretch in self._segment.overlaps(self._recording.stretches):
            # A spike whose flanks reach beyond the observed time would score too high.
            for part in window.overlaps([Span(stretch.start + reach, stretch.stop - reach)]):
                for piece in part.split(spec.samples_before(_READ_S)):
                    self._add(piece, reach, sums)
        spikes, effective, total, squares, products, spike_squares = sums.T
        count = np.where(effective > 0, effective, np.nan)
        mean = total / count
        scatter = np.maximum(squares - 2 * mean * products + mean**2 * spike_squares, 0)
        # One count is added, since a window without any coincidence does not prove that there is
        # no link.
        error = np.sqrt((scatter + 1) * self._inflation) / count
        blind = ~self._scores.any(axis=1)
        return *np.where(blind, np.nan, (mean, error)), spikes.astype(np.int64)

    def _add(self, piece: Span, reach: int, sums: Floats) -> None:
        recording = self._recording
        times_s, samples, units = read_spikes(
            recording, Span(piece.start - reach, piece.stop + reach)
        )
        order = np.argsort(units, kind="stable")
        starts = np.searchsorted(units[order], np.arange(len(recording.unit_ids) + 1))
        trains = [order[first:last] for first, last in pairwise(starts)]
        timestamps, ids = to_timestamps(times_s), recording.unit_ids.tolist()
        for row, (pre, post) in enumerate(zip(self._pre, self._post, strict=True)):
            seen = recording.unit_stretches.get(ids[post])
            inner = [piece] if seen is None else [Span(a + reach, b - reach) for a, b in seen]
            triggers = trains[pre][observed(samples[trains[pre]], piece.overlaps(inner))]
            scores = _sum_scores(
                timestamps[triggers], timestamps[trains[post]], BIN_OF_LAG, self._scores[row]
            )
            # Each spike meets itself at zero lag, and so counts once besides its echoes.
            counts = _sum_scores(
                timestamps[triggers], timestamps[trains[pre]], BIN_OF_LAG, self._echoes[row]
            )
            blocks = np.flatnonzero(np.diff(timestamps[triggers] // _BLOCK, prepend=-1))
            x, n = (np.add.reduceat(each, blocks) for each in (scores, counts))
            sums[row] += len(triggers), n.sum(), x.sum(), x @ x, x @ n, n @ n


def _acting_lags(
    lags_s: Floats, counts: Floats, expected: Floats, allowed: Array, sign: float
) -> Array:
    """[lags]: the run of bins that stands out most, and its fringes. A sign of 0 is unknown."""
    excess = (counts - expected) * allowed
    gained, noise = (np.cumsum([0, *each]) for each in (excess, np.maximum(counts, expected)))
    z = np.triu(
        np.subtract.outer(gained, gained).T / np.sqrt(np.abs(np.subtract.outer(noise, noise)) + 1)
    )
    first, last = np.unravel_index((z * sign if sign else np.abs(z)).argmax(), z.shape)
    if not sign and abs(z[first, last]) < _CLEAR_Z:
        return (lags_s > _USUAL_LAGS_S[0]) & (lags_s < _USUAL_LAGS_S[1])
    height = abs(excess[first:last].sum()) / (expected[first:last].sum() + 1e-9)
    least = np.maximum(np.sqrt(expected + 1), _FRINGE * height * expected)
    raised = np.append(np.sign(z[first, last]) * excess > least, False)
    while raised[last]:
        last += 1
    while raised[first - 1]:
        first -= 1
    bins = np.arange(len(lags_s))
    return allowed & (bins >= first - 1) & (bins <= last)


def _scores(lags_s: Floats, acting: Array, baseline: Floats, exposure_s: Floats) -> Floats:
    """[lags]: what a post-synaptic spike scores at each lag. The baseline's scores sum to 0."""
    if not acting.any():
        return np.zeros(len(lags_s))
    near = (lags_s > lags_s[acting][0] - _FLANK_S) & (lags_s < lags_s[acting][-1] + _FLANK_S)
    flanks = near & ~acting & (np.abs(lags_s) > _CENTRE_S)
    # A baseline of few counts has no shape to speak of, and is pulled toward a flat one.
    expected = (baseline + 1 / _FLANK_S) * exposure_s
    if not expected[flanks].any():
        return np.zeros(len(lags_s))
    flat = exposure_s[acting].sum() / exposure_s[flanks].sum()
    fitted = expected[acting].sum() / expected[flanks].sum()
    return acting - flanks * (fitted if fitted > _PEAKED * flat else flat)


@njit(cache=True, nogil=True)
def _sum_scores(triggers: Ints, others: Ints, bin_of_lag: Array, scores: Floats) -> Floats:
    """For each trigger, the sum of the scores [two-sided bins] of the lags to the other spikes."""
    sums, zero, first = np.zeros(len(triggers)), len(scores) // 2, 0
    for index, trigger in enumerate(triggers):
        while first < len(others) and others[first] <= trigger - len(bin_of_lag):
            first += 1
        for other in range(first, len(others)):
            lag = others[other] - trigger
            if lag >= len(bin_of_lag):
                break
            sums[index] += scores[zero + np.sign(lag) * np.int64(bin_of_lag[abs(lag)])]
    return sums
