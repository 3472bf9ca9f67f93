"""The one driver that gathers evidence piece by piece and adds it up.

The library, the service and a Dask cluster all come through here. They therefore use the same
pieces and add them in the same order, and their sums are equal to the last bit.
"""

from collections.abc import Callable, Iterator, Sequence
from operator import add
from typing import Any

from synshift.connectivity.settings import ConnectivitySettings
from synshift.connectivity.spikes.evidence import SpikeEvidence, gather_spikes
from synshift.connectivity.voltage.evidence import VoltageEvidence, gather_voltage
from synshift.recording import Recording, Span
from synshift.spec import StreamSpec

Progress = Callable[[float], None]

# Stored sums end on the edge of a piece, so the first length is part of the storage format.
_PIECE_WITH_VOLTAGE_S = 10.0
_PIECE_OF_SPIKES_S = 600.0


def piece_samples(spec: StreamSpec) -> int:
    """The length of the pieces in which a segment is gathered."""
    return spec.samples_before(_PIECE_WITH_VOLTAGE_S if spec.channels else _PIECE_OF_SPIKES_S)


def evidence_spans(
    segment: Span, spec: StreamSpec, stretches: Sequence[Span] | None = None
) -> Iterator[Span]:
    """The pieces of a segment. With `stretches`, only those that hold some of them."""
    length, done = piece_samples(spec), segment.start
    for start, stop in segment.overlaps([segment] if stretches is None else stretches):
        for first in range(max(done, start - (start - segment.start) % length), stop, length):
            done = first + length
            yield Span(first, min(done, segment.stop))


def uses_voltage(recording: Recording, settings: ConnectivitySettings) -> bool:
    """Whether a reconstruction looks at the voltage: it may, and some unit has a channel."""
    paired = recording.spec.channels_of(recording.unit_ids) >= 0
    return settings.use_voltage and bool(paired.any())


class Gatherer:
    """Gathers in this process. A subclass overrides `call` and `read` to work elsewhere."""

    def __init__(self, recording: Recording, settings: ConnectivitySettings) -> None:
        self.recording, self.settings = recording, settings

    def spikes(self, segment: Span, progress: Progress | None = None) -> SpikeEvidence:
        """The sums of a segment's spikes. They are whole numbers, so any pieces will do."""
        return gather_spikes(self.recording, segment, segment, self.settings, progress)

    def voltage(
        self,
        segment: Span,
        progress: Progress | None = None,
        *,
        span: Span | None = None,
        total: VoltageEvidence | None = None,
    ) -> VoltageEvidence | None:
        """The sums of a segment's voltage, or None if it has none.

        To go on from earlier work, give its sums as `total`, and as `span` the part to add, which
        starts on the edge of a piece. Reads reach under a second beyond it, within the segment.
        """
        stretches = (span or segment).overlaps(self.recording.voltage_stretches)
        return self.add_up(gather_voltage, segment, stretches, progress, total)

    def add_up(
        self,
        gather: Callable[..., Any],
        segment: Span,
        stretches: Sequence[Span],
        progress: Progress | None = None,
        total: Any = None,
    ) -> Any:
        """Gather each piece that holds some of `stretches`, and add them in the order of time."""
        for span in evidence_spans(segment, self.recording.spec, stretches):
            piece = self.read(gather, span, segment, self.settings)
            total = piece if total is None else self.call(add, total, piece)
            if progress:
                progress((span.stop - segment.start) / (segment.stop - segment.start))
        return total

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Run one step."""
        return function(*arguments)

    def read(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Run one step that takes the recording before its other arguments."""
        return function(self.recording, *arguments)
