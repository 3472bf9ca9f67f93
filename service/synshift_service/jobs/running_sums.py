"""The sums of a long segment so far, which spare each result a pass over all of its data.

They hold the spikes, and the voltage if that is kept. So they can always be worked out again: a
file that is lost, damaged, or reaches past a mark is simply not used.
"""

from contextlib import suppress
from typing import Any, NamedTuple

from synshift.connectivity import (
    Gatherer,
    SpikeEvidence,
    VoltageEvidence,
    gather_spikes,
    piece_samples,
)
from synshift.errors import InputError
from synshift.recording import Recording, Span
from synshift_service.jobs.folding import last_piece_edge, load_arrays, save_arrays
from synshift_service.storage.segments.sources import SpanSource

# A task sums at most so many pieces: ten minutes with voltage, and ten hours of spikes alone.
_PIECES_A_TASK = 60


class RunningSums(NamedTuple):
    stop: int
    """They cover the segment from its start to this sample, which is the edge of a piece."""
    spikes: SpikeEvidence | None = None
    voltage: VoltageEvidence | None = None

    @classmethod
    def of(cls, source: SpanSource) -> "RunningSums":
        """The stored sums, if they are those of the beginning of this span. Otherwise none."""
        first, span = source.parts[0], source.span
        with suppress(FileNotFoundError, InputError, KeyError):
            arrays = load_arrays(source.folder.running_sums(first.index))
            start, stop = arrays["span"].tolist()
            if start == span.start and stop <= last_piece_edge(span, source.config):
                spikes, voltage = (_with_prefix(arrays, name) for name in ("spikes", "voltage"))
                found = VoltageEvidence.from_arrays(voltage) if voltage else None
                return cls(stop, SpikeEvidence.from_arrays(spikes), found)
        return cls(span.start)

    def spikes_until(self, stop: int, gatherer: Gatherer, segment: Span) -> SpikeEvidence:
        more = gather_spikes(gatherer.recording, Span(self.stop, stop), segment, gatherer.settings)
        return more if self.spikes is None else self.spikes + more

    def voltage_until(self, stop: int, gatherer: Gatherer, segment: Span) -> VoltageEvidence | None:
        return gatherer.voltage(segment, span=Span(self.stop, stop), total=self.voltage)


def advance(source: SpanSource, recording: Recording, settled: int) -> bool:
    """Sum more of the open segment, up to `settled` at most. Say whether they have come so far."""
    config, segment = source.config, source.span
    sums, limit = RunningSums.of(source), last_piece_edge(Span(segment.start, settled), config)
    stop = min(limit, sums.stop + _PIECES_A_TASK * piece_samples(config))
    if stop > sums.stop:
        gatherer = Gatherer(recording, config.connectivity)
        arrays = _prefixed(sums.spikes_until(stop, gatherer, segment).to_arrays(), "spikes")
        is_wanted = config.connectivity.use_voltage and not config.deletes_voltage
        if is_wanted and (voltage := sums.voltage_until(stop, gatherer, segment)):
            arrays |= _prefixed(voltage.to_arrays(), "voltage")
        path = source.folder.running_sums(source.parts[0].index)
        save_arrays(path, {"span": (segment.start, stop), **arrays})
    return stop == limit


def _prefixed(arrays: dict[str, Any], prefix: str) -> dict[str, Any]:
    return {f"{prefix}.{name}": values for name, values in arrays.items()}


def _with_prefix(arrays: dict[str, Any], prefix: str) -> dict[str, Any]:
    named = ((*name.partition("."), values) for name, values in arrays.items())
    return {name: values for first, _, name, values in named if first == prefix}
