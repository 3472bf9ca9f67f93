"""Everything that a reconstruction needs from the spikes, as counts that add up over time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from synshift.arrays import Array, Ints
from synshift.clock import bins_before, to_bin, to_bins, whole_bins
from synshift.connectivity.settings import ConnectivitySettings
from synshift.connectivity.spikes.correlograms import (
    BIN_ENDS,
    BIN_OF_LAG,
    RESOLUTION_S,
    TIMESTAMPS_PER_SECOND,
    WINDOW,
    count_lags,
)
from synshift.connectivity.sums import Sums
from synshift.connectivity.tdcc import Coincidences
from synshift.recording import Recording, Span

# Reads grow or shrink toward this many spikes: memory stays small and empty time passes quickly.
# With many units they are longer, since each read passes over all the correlograms.
_SPIKES_PER_READ = 2**17
_FIRST_READ_S = 10.0
_LONGEST_READ_S = 3600.0


@dataclass(eq=False, repr=False)
class SpikeEvidence(Sums):
    """Whole numbers throughout, so the sum does not depend on how time was cut."""

    correlograms: Array
    """[pre, post, lag bin]: post's spikes at and after those of pre."""
    spike_counts: Ints
    """[units]"""
    phases: Ints
    """[timestamps]: all spikes by their place within the second, which reveals rounded times."""
    samples: Ints
    """[]: the observed time."""
    tdcc_both: Ints
    tdcc_pre: Ints
    tdcc_post: Ints
    tdcc_terms: Ints

    UNIT_AXES: ClassVar[Mapping[str, int]] = {
        "correlograms": 2,
        "spike_counts": 1,
        "tdcc_both": 2,
        "tdcc_pre": 1,
        "tdcc_post": 1,
    }

    @property
    def coincidences(self) -> Coincidences:
        return Coincidences(self.tdcc_both, self.tdcc_pre, self.tdcc_post, self.tdcc_terms)


def gather_spikes(
    recording: Recording,
    span: Span,
    segment: Span,
    settings: ConnectivitySettings,
    progress: Callable[[float], None] | None = None,
) -> SpikeEvidence:
    """What the spikes in `span` contribute. Reads under 1 s round it, and only in `segment`."""
    units, spec = len(recording.unit_ids), recording.spec
    evidence = SpikeEvidence(
        recording.unit_ids,
        np.zeros((units, units, len(BIN_ENDS)), np.uint32),
        np.zeros(units, np.int64),
        np.zeros(TIMESTAMPS_PER_SECOND, np.int64),
        np.zeros((), np.int64),
        *Coincidences.zeros(units),
    )
    length, longest = spec.samples_before(_FIRST_READ_S), spec.samples_before(_LONGEST_READ_S)
    wanted = max(_SPIKES_PER_READ, units**2 // 4)
    for stretch in segment.overlaps(recording.stretches):
        start, stop = max(span.start, stretch.start), min(span.stop, stretch.stop)
        while start < stop:
            piece = Span(start, min(start + length, stop))
            spikes = _add_piece(evidence, recording, piece, stretch, settings)
            even = (piece.stop - start) * wanted // max(spikes, 1)
            length, start = max(1, min(even, 2 * length, longest)), piece.stop
            if progress:
                progress((start - span.start) / (span.stop - span.start))
    return evidence


def read_spikes(recording: Recording, span: Span) -> tuple[Array, Ints, Ints]:
    """The time, sample and unit position of each spike whose sample lies in `span`."""
    rate = recording.spec.sample_rate_hz
    # A time that stands for the first sample may be stored a rounding below it.
    times_s, ids = recording.spikes(max(span.start - 0.01, 0) / rate, span.stop / rate)
    samples = recording.spec.samples_at(times_s)
    inside = slice(*np.searchsorted(samples, span))
    if inside.start == inside.stop:
        return times_s[inside], samples[inside], np.empty(0, np.int64)
    return times_s[inside], samples[inside], np.searchsorted(recording.unit_ids, ids[inside])


def _add_piece(
    evidence: SpikeEvidence,
    recording: Recording,
    piece: Span,
    stretch: Span,
    settings: ConnectivitySettings,
) -> int:
    """Add the spikes of `piece`, paired with later ones of its stretch. Returns how many."""
    spec, bin_s = recording.spec, settings.tdcc_bin_s
    reach = spec.samples_before(max(WINDOW * RESOLUTION_S, settings.tdcc_lag_s + bin_s)) + 1
    near = Span(max(piece.start - 1, stretch.start), min(piece.stop + reach, stretch.stop))
    times_s, samples, units = read_spikes(recording, near)

    def tdcc_edge(sample: int) -> int:
        # A bin goes to the piece in which it starts; the stretch's first may start earlier.
        return (to_bin if sample == stretch.start else bins_before)(
            sample / spec.sample_rate_hz, bin_s
        )

    evidence.samples[...] += piece.stop - piece.start
    evidence.coincidences.add(
        to_bins(times_s, bin_s),
        units,
        whole_bins(settings.tdcc_lag_s, bin_s, "tdcc_lag_s"),
        owned=range(*map(tdcc_edge, piece)),
        observed=range(*map(tdcc_edge, stretch)),
    )
    triggers = np.arange(*np.searchsorted(samples, piece))
    if len(triggers):
        timestamps = to_bins(times_s + RESOLUTION_S / 2, RESOLUTION_S)
        count_lags(timestamps, units, triggers, BIN_OF_LAG, evidence.correlograms)
        np.add.at(evidence.spike_counts, units[triggers], 1)
        np.add.at(evidence.phases, timestamps[triggers] % TIMESTAMPS_PER_SECOND, 1)
    return len(triggers)
