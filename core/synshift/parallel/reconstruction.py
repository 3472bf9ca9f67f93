"""One long reconstruction, spread over a Dask cluster by time range.

Each worker opens the recording itself. Evidence moves from worker to worker, and the result comes
straight from the worker that holds it, so the scheduler only ever sees paths and sample ranges.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from operator import add
from typing import TYPE_CHECKING, Any
from uuid import uuid4

from synshift.connectivity import (
    Connectivity,
    ConnectivitySettings,
    SpikeEvidence,
    VoltageEvidence,
    evidence_spans,
    gather_spikes,
    gather_voltage,
    infer,
    reconstruct,
)
from synshift.formats import Source
from synshift.recording import Recording, Span

if TYPE_CHECKING:
    from distributed import Client


class SpreadReconstruction:
    """Stands in for `synshift.connectivity.reconstruct` on the recording that `source` opens."""

    def __init__(self, client: "Client", source: Source) -> None:
        self._client = client
        self._opener = _Opener(source)

    def __call__(
        self,
        recording: Recording,
        start_s: float,
        end_s: float,
        settings: ConnectivitySettings,
        progress: Callable[[float], None],
    ) -> Connectivity:
        from dask.delayed import delayed
        from distributed import as_completed

        spec = recording.spec
        segment = Span(spec.samples_before(start_s), spec.samples_before(end_s))
        milestones = []

        def total(gather: Callable[..., Any], stretches: Sequence[Span]) -> Any:
            # Added in the order of time, as without a cluster, so that the roundings are equal.
            evidence = None
            for span in evidence_spans(segment, spec):
                if span.overlaps(stretches):
                    piece = delayed(_gather)(self._opener, gather, span, segment, settings)
                    evidence = piece if evidence is None else delayed(add)(evidence, piece)
                    # Waiting on the pieces themselves would keep them all in the workers' memory.
                    milestones.append(delayed(_forget)(evidence))
            return evidence

        spikes = total(gather_spikes, recording.stretches)
        if spikes is None:
            return reconstruct(recording, start_s, end_s, settings, progress)
        voltage = total(gather_voltage, recording.voltage_stretches if settings.use_voltage else ())
        result = delayed(_infer)(self._opener, spikes, voltage, segment, settings)
        futures = self._client.compute([*milestones, result])
        for done, future in enumerate(as_completed(futures, loop=self._client.loop), start=1):
            if future.status == "error":
                raise future.exception()
            progress(done / len(futures))
        return self._client.gather(futures[-1], direct=True)


class _Opener:
    """Opens the source once in each worker, and anew for each run, since files change."""

    def __init__(self, source: Source) -> None:
        self._source, self._run = source, uuid4().hex

    def __call__(self) -> Recording:
        return _open(self._source, self._run)


@lru_cache(maxsize=1)
def _open(source: Source, _run: str) -> Recording:
    return source.open()


def _gather(
    opener: _Opener,
    gather: Callable[..., Any],
    span: Span,
    segment: Span,
    settings: ConnectivitySettings,
) -> Any:
    return gather(opener(), span, segment, settings)


def _forget(_evidence: object) -> None:
    """Marks a step as done, and holds nothing."""


def _infer(
    opener: _Opener,
    spikes: SpikeEvidence,
    voltage: VoltageEvidence | None,
    segment: Span,
    settings: ConnectivitySettings,
) -> Connectivity:
    recording = opener()
    spec = recording.spec
    start_s, end_s = (sample / spec.sample_rate_hz for sample in segment)
    return infer(spikes, voltage, spec, recording.unit_ids, start_s, end_s, settings)
