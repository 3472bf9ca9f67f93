"""Set an NWB file's single traces side by side where they were recorded together."""

from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np

from synshift.arrays import Array, LazyArray
from synshift.errors import InputError
from synshift.formats.contents import Piece, Signal
from synshift.formats.rows import Rows, end_to_end
from synshift.formats.timing import clock_of, sweep_shifts
from synshift.recording import Span


@dataclass(frozen=True, eq=False)
class TimedSeries:
    """A series, with its clock."""

    series: Any
    rate_hz: float
    pieces: list[Piece]

    @classmethod
    def of(cls, series: Any) -> "TimedSeries":
        if series.timestamps is not None:
            return cls(series, *clock_of(series.timestamps, 1.0))
        # Older files hold single precision, in which 30000.1 is 30000.099609375.
        rate_hz = float(str(series.rate))
        if not 0 < rate_hz < np.inf:
            raise InputError(series.name, f"has a sample rate of {rate_hz:g}; correct it")
        return cls(series, rate_hz, [Piece(float(series.starting_time or 0.0), len(series.data))])

    @property
    def start_s(self) -> float:
        return self.pieces[0].start_s

    @property
    def end_s(self) -> float:
        return self.pieces[-1].start_s + self.pieces[-1].samples / self.rate_hz

    @property
    def channel(self) -> str:
        return getattr(self.series, "electrode", self.series).name

    @property
    def sweep_number(self) -> int:
        return int(getattr(self.series, "sweep_number", None) or 0)

    def overlaps(self, other: "TimedSeries") -> bool:
        """Whether most of the shorter one's time is also the other's."""
        shared_s = min(self.end_s, other.end_s) - max(self.start_s, other.start_s)
        return 2 * shared_s > min(self.end_s - self.start_s, other.end_s - other.start_s)


def join_sweeps(group: list[Any], notes: list[str], *, with_spikes: bool) -> Signal:
    """A channel for each electrode. Where one was not being recorded, its values are missing."""
    traces = [
        TimedSeries.of(series) for series in sorted(group, key=lambda item: _natural(item.name))
    ]
    sweeps, rate_hz = _simultaneous(traces), traces[0].rate_hz
    names = sorted({trace.channel for trace in traces}, key=_natural)
    spans_s = [(sweep[0].start_s, max(trace.end_s for trace in sweep)) for sweep in sweeps]
    shifts = sweep_shifts(spans_s, 0.0 if with_spikes else 1 / rate_hz, notes)
    parts, pieces = [], []
    for sweep, (start_s, _), shift in zip(sweeps, spans_s, shifts, strict=True):
        placed = {trace: _spans(trace, start_s) for trace in sweep}
        every = [span for spans in placed.values() for span in spans]
        whole = Span(0, max(span.stop for span in every))
        for stretch in whole.without(whole.without(every)):
            parts.append(_rows(stretch, placed, names))
            pieces.append(Piece(start_s + shift + stretch.start / rate_hz, parts[-1].shape[0]))
    return Signal(end_to_end(parts), rate_hz, pieces, names=names, unit=group[0].unit)


def _simultaneous(traces: list[TimedSeries]) -> list[list[TimedSeries]]:
    """The sweeps in order of time, each with its earliest trace first."""
    sweeps: list[list[TimedSeries]] = []
    for trace in sorted(traces, key=lambda trace: (trace.start_s, trace.sweep_number)):
        sweep = next((sweep for sweep in sweeps if _belongs(trace, sweep)), None)
        if sweep is None:
            sweeps.append(sweep := [])
        sweep.append(trace)
    return sweeps


def _belongs(trace: TimedSeries, sweep: list[TimedSeries]) -> bool:
    # Where every sweep counts from 0, only its number tells it from the next.
    same_clock = trace.sweep_number == sweep[0].sweep_number or sweep[0].start_s != 0
    is_free = all(other.channel != trace.channel for other in sweep)
    return same_clock and is_free and trace.overlaps(sweep[0])


def _natural(name: str) -> tuple[int, str]:
    """Sorts cell2 before cell10."""
    return len(name), name


def _spans(trace: TimedSeries, origin_s: float) -> list[Span]:
    starts = (round((piece.start_s - origin_s) * trace.rate_hz) for piece in trace.pieces)
    return [Span(at, at + piece.samples) for at, piece in zip(starts, trace.pieces, strict=True)]


def _rows(stretch: Span, placed: dict[TimedSeries, list[Span]], names: list[str]) -> LazyArray:
    def read(start: int, stop: int) -> Array:
        wanted = Span(stretch.start + start, stretch.start + stop)
        values = np.full((stop - start, len(names)), np.nan)
        for trace, spans in placed.items():
            series, column = trace.series, values[:, names.index(trace.channel)]
            first_rows = accumulate((piece.samples for piece in trace.pieces), initial=0)
            for span, row in zip(spans, first_rows, strict=False):
                for first, last in wanted.overlaps([span]):
                    stored = np.ravel(
                        series.data[row + first - span.start : row + last - span.start]
                    )
                    scaled = stored * np.float64(series.conversion) + series.offset
                    column[first - wanted.start : last - wanted.start] = scaled
        return values

    return Rows((stretch.stop - stretch.start, len(names)), read)
