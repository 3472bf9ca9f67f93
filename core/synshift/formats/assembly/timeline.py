"""Place a file's observed time on the sample clock, which starts at 0."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from synshift.arrays import Bools, Floats, LazyArray
from synshift.clock import bins_before, to_bin, to_bins
from synshift.errors import InputError
from synshift.formats.contents import Piece
from synshift.formats.options import ReadOptions
from synshift.formats.rows import Rows, end_to_end
from synshift.recording import RowMap, Span

# Over three years: no recording's own clock gets there, and every calendar's is past it.
_CALENDAR_S = 1e8
# Spikes that begin later than this, and than they last, were not being recorded from time 0.
_LONGEST_QUIET_START_S = 600.0


@dataclass(frozen=True)
class Timeline:
    """Sample k is at `origin_s + k / rate_hz` on the file's clock."""

    rate_hz: float
    origin_s: float
    stretches: list[Span]

    @classmethod
    def of_voltage(cls, rate_hz: float, pieces: Sequence[Piece]) -> "Timeline":
        origin_s = _origin(pieces[0].start_s)
        stretches: list[Span] = []
        for start_s, samples in pieces:
            start = round((start_s - origin_s) * rate_hz)
            # Rounding to the sample grid may move a piece onto the end of the one before.
            start = max(start, stretches[-1].stop if stretches else 0)
            stretches.append(Span(start, start + samples))
        return cls(rate_hz, origin_s, stretches)

    @classmethod
    def of_spikes(
        cls,
        rate_hz: float,
        first_s: float,
        last_s: float,
        observed_s: Sequence[tuple[float, float]],
    ) -> "Timeline":
        """The observed time, stretched at its ends to hold every spike."""
        late = first_s > max(_LONGEST_QUIET_START_S, last_s - first_s)
        start_s = math.floor(first_s) if late or first_s < 0 else 0.0
        spans_s = sorted(observed_s) or [(start_s, last_s)]
        spans_s[0] = min(first_s, spans_s[0][0]), spans_s[0][1]
        origin_s, period_s = _origin(spans_s[0][0]), 1 / rate_hz
        stretches: list[Span] = []
        for start_s, end_s in spans_s:
            start, stop = (
                to_bin(start_s - origin_s, period_s),
                bins_before(end_s - origin_s, period_s),
            )
            if stretches and start <= stretches[-1].stop:
                start, stop = stretches[-1].start, max(stop, stretches.pop().stop)
            stretches.append(Span(start, stop))
        start, stop = stretches.pop()
        stretches.append(Span(start, max(stop, to_bin(last_s - origin_s, period_s) + 1)))
        return cls(rate_hz, origin_s, stretches)

    @property
    def extent_s(self) -> tuple[float, float]:
        """The start and the end, on the file's clock."""
        start, stop = self.stretches[0].start, self.stretches[-1].stop
        return self.origin_s + start / self.rate_hz, self.origin_s + stop / self.rate_hz

    @property
    def duration_s(self) -> float:
        return sum(stop - start for start, stop in self.stretches) / self.rate_hz

    def within(self, options: ReadOptions) -> "Timeline":
        """The part in the options' time range."""
        first_s, last_s = self.extent_s
        start, stop = (
            whole
            if time_s is None
            else bins_before(min(max(time_s, first_s), last_s) - self.origin_s, 1 / self.rate_hz)
            for time_s, whole in ((options.start_s, 0), (options.end_s, self.stretches[-1].stop))
        )
        stretches = Span(start, stop).overlaps(self.stretches)
        if not stretches:
            raise InputError(
                "start_s",
                f"nothing was recorded in that range; the file runs from {first_s:.12g} to "
                f"{last_s:.12g} s",
            )
        return replace(self, stretches=stretches)

    def without(self, intervals_s: Sequence[tuple[float, float]]) -> "Timeline":
        """The part outside some intervals of the file's clock."""
        stretches = self._common(self._whole.without(self._spans(intervals_s)))
        if not stretches:
            raise InputError("invalid_times", "cover all of the time that is read")
        return replace(self, stretches=stretches)

    def during(self, intervals_s: Floats) -> list[Span]:
        """The observed time inside some intervals of the file's clock."""
        return self._common(self._whole.without(self._whole.without(self._spans(intervals_s))))

    @property
    def _whole(self) -> Span:
        return Span(self.stretches[0].start, self.stretches[-1].stop)

    def _spans(self, intervals_s: ArrayLike) -> list[Span]:
        """The samples that each interval touches."""
        bounded_s = np.clip(np.reshape(intervals_s, (-1, 2)), *self.extent_s) - self.origin_s
        starts = to_bins(bounded_s[:, 0], 1 / self.rate_hz)
        stops = -to_bins(-bounded_s[:, 1], 1 / self.rate_hz)
        return list(map(Span, starts.tolist(), stops.tolist()))

    def _common(self, spans: list[Span]) -> list[Span]:
        """What ordered spans have in common with the stretches."""
        common = []
        for span in spans:
            first = bisect_right(self.stretches, span.start, key=lambda stretch: stretch.stop)
            last = bisect_left(self.stretches, span.stop, key=lambda stretch: stretch.start)
            common += span.overlaps(self.stretches[first:last])
        return common

    def after_recording_for(self, elapsed_s: Floats) -> Floats:
        """The times on the file's clock at which so much had been recorded, gaps not counted."""
        starts, stops = np.transpose(self.stretches)
        before = np.cumsum(stops - starts) - (stops - starts)
        index = np.searchsorted(before[1:], to_bins(elapsed_s, 1 / self.rate_hz), side="right")
        return elapsed_s + (starts - before)[index] / self.rate_hz + self.origin_s

    def cut(self, rows: LazyArray, whole: "Timeline") -> LazyArray:
        """Of the rows of voltage that were recorded in `whole`, those of these stretches."""
        row_map = RowMap(whole.stretches)

        def part(span: Span) -> Rows:
            first = row_map.rows(*span).start
            shape = (span.stop - span.start, rows.shape[1])
            return Rows(shape, lambda start, stop: rows[first + start : first + stop])

        return end_to_end([part(span) for span in self.stretches])

    def holds(self, times_s: Floats, *, with_ends: bool) -> Bools:
        """Which times, counted from the origin, are in a stretch or, `with_ends`, on its end."""
        starts, stops = np.transpose(self.stretches) / self.rate_hz
        stops += with_ends * 0.5 / self.rate_hz
        index = np.searchsorted(starts, times_s, side="right") - 1
        return (index >= 0) & (times_s < stops[index])


def _origin(start_s: float) -> float:
    return 0.0 if 0 <= start_s < _CALENDAR_S else float(math.floor(start_s))
