"""The whole reconstruction of a time range: gather the evidence, then infer."""

import math
from collections.abc import Callable, Iterator

from synshift.connectivity.inference import infer
from synshift.connectivity.result import Connectivity
from synshift.connectivity.settings import DEFAULT_SETTINGS, ConnectivitySettings
from synshift.connectivity.spikes.evidence import gather_spikes
from synshift.connectivity.voltage.evidence import VoltageEvidence, gather_voltage
from synshift.errors import InputError
from synshift.recording import Recording, Span
from synshift.spec import StreamSpec

_PIECE_WITH_VOLTAGE_S = 10.0
_PIECE_OF_SPIKES_S = 600.0
# The share of the progress bar that gathering takes; inference takes the rest.
_GATHERING = 0.9


def reconstruct(
    recording: Recording,
    start_s: float | None = None,
    end_s: float | None = None,
    settings: ConnectivitySettings = DEFAULT_SETTINGS,
    progress: Callable[[float], None] | None = None,
) -> Connectivity:
    """The wiring from `start_s` to `end_s`, by default over the whole recording.

    Memory grows with the units and channels, not with the time. `progress` is called with the
    share done, from 0 to 1.
    """
    report = progress or (lambda _: None)
    spec, segment = recording.spec, _segment(recording, start_s, end_s)
    with_voltage = settings.use_voltage and (spec.channels_of(recording.unit_ids) >= 0).any()
    for_spikes = _GATHERING / 3 if with_voltage else _GATHERING
    spikes = gather_spikes(
        recording, segment, segment, settings, lambda done: report(done * for_spikes)
    )
    voltage: VoltageEvidence | None = None
    if with_voltage and spikes.spike_counts.any():
        for span in _spans_with_voltage(recording, segment):
            piece = gather_voltage(recording, span, segment, settings)
            voltage = piece if voltage is None else voltage + piece
            done = (span.stop - segment.start) / (segment.stop - segment.start)
            report(for_spikes + done * (_GATHERING - for_spikes))
    start_s, end_s = (sample / spec.sample_rate_hz for sample in segment)
    result = infer(spikes, voltage, spec, recording.unit_ids, start_s, end_s, settings)
    report(1.0)
    return result


def evidence_spans(segment: Span, spec: StreamSpec) -> Iterator[Span]:
    """The pieces in which a segment is gathered. Any route that keeps to them gets equal sums."""
    return segment.split(_piece_samples(spec))


def _piece_samples(spec: StreamSpec) -> int:
    return spec.samples_before(_PIECE_WITH_VOLTAGE_S if spec.channels else _PIECE_OF_SPIKES_S)


def _spans_with_voltage(recording: Recording, segment: Span) -> Iterator[Span]:
    """Those of `evidence_spans` that hold voltage, without a walk through the gaps."""
    length, done = _piece_samples(recording.spec), segment.start
    for start, stop in segment.overlaps(recording.voltage_stretches):
        for first in range(max(done, start - (start - segment.start) % length), stop, length):
            done = first + length
            yield Span(first, min(done, segment.stop))


def _segment(recording: Recording, start_s: float | None, end_s: float | None) -> Span:
    spec, whole = recording.spec, recording.span
    if start_s is None and end_s is None:
        return whole
    first_s, last_s = (sample / spec.sample_rate_hz for sample in whole)

    def sample(time_s: float | None, default: int, field: str) -> int:
        if time_s is not None and math.isnan(time_s):
            raise InputError(field, "is NaN; give a time in seconds")
        return default if time_s is None else spec.samples_before(min(max(time_s, first_s), last_s))

    segment = Span(sample(start_s, whole.start, "start_s"), sample(end_s, whole.stop, "end_s"))
    if start_s is not None and end_s is not None and end_s <= start_s:
        raise InputError("end_s", f"is {end_s:g}; give a time after the start, {start_s:g} s")
    if segment.start >= segment.stop:
        raise InputError(
            "end_s" if start_s is None else "start_s",
            f"leaves nothing of the recording, which runs from {first_s:g} to {last_s:g} s",
        )
    return segment
