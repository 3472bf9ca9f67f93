"""One long reconstruction, spread over a Dask cluster by time range.

Each worker opens the recording itself. Evidence moves from worker to worker, and the result comes
straight from the worker that holds it, so the scheduler only ever sees paths and sample ranges.
"""

import os
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any
from uuid import uuid4

from synshift.connectivity import (
    Connectivity,
    ConnectivitySettings,
    Gatherer,
    SpikeEvidence,
    gather_spikes,
    reconstruct,
    reconstruct_with,
)
from synshift.connectivity.gathering import Progress
from synshift.connectivity.reconstruction import segment_of
from synshift.connectivity.settings import DEFAULT_SETTINGS
from synshift.formats import Source
from synshift.parallel.cluster import check_workers, finishing, result_of
from synshift.recording import Recording, Span

if TYPE_CHECKING:
    from distributed import Client


class SpreadReconstruction:
    """Stands in for `synshift.reconstruct` on one file, and gives the same result to the bit.

    Args:
        client: A Dask client whose workers see the file under the same path.
        source: The file's path, or a `Source` if it needs options to be read.

    Call it as `spread(start_s=600)`, or pass it to `analyze` as `reconstruct=spread`.
    """

    def __init__(self, client: "Client", source: Source | str | os.PathLike[str]) -> None:
        self._client = client
        self._source = source if isinstance(source, Source) else Source(Path(source).absolute())
        # Each worker opens the file once, and anew for each of these objects, since files change.
        self._run = uuid4().hex

    def __call__(
        self,
        recording: Recording | None = None,
        start_s: float | None = None,
        end_s: float | None = None,
        settings: ConnectivitySettings = DEFAULT_SETTINGS,
        progress: Progress | None = None,
    ) -> Connectivity:
        """The arguments are those of `reconstruct`. `recording` is the file, if already open."""
        recording, client = recording or self._source.open(), self._client
        segment = segment_of(recording, start_s, end_s)
        if not segment.overlaps(recording.stretches):
            return reconstruct(recording, start_s, end_s, settings, progress)
        check_workers(client)
        gatherer = _DelayedGatherer(recording, settings, self._source, self._run)
        result = reconstruct_with(gatherer, segment)
        futures = client.compute([*gatherer.milestones, result])
        for done, index in enumerate(finishing(client, futures), start=1):
            if futures[index].status == "error":
                result_of(client, futures[index])
            if progress:
                progress(done / len(futures))
        return result_of(client, futures[-1])


class _DelayedGatherer(Gatherer):
    """Builds a Dask graph of the steps instead of running them."""

    def __init__(
        self, recording: Recording, settings: ConnectivitySettings, source: Source, run: str
    ) -> None:
        super().__init__(recording, settings)
        self._reader = _Reader(source, run)
        self.milestones: list[Any] = []

    def spikes(self, segment: Span, progress: Progress | None = None) -> SpikeEvidence:
        return self.add_up(gather_spikes, segment, self.recording.stretches)

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        from dask.delayed import delayed

        step = delayed(function)(*arguments)
        # Waiting on the sums themselves would keep them all in the workers' memory.
        self.milestones.append(delayed(_forget)(step))
        return step

    def read(self, function: Callable[..., Any], *arguments: Any) -> Any:
        from dask.delayed import delayed

        return delayed(self._reader.call)(function, *arguments)


class _Reader:
    """Calls a function on the recording, in whichever worker it finds itself."""

    def __init__(self, source: Source, run: str) -> None:
        self._source, self._run = source, run

    def call(self, function: Callable[..., Any], *arguments: Any) -> Any:
        return function(_open(self._source, self._run), *arguments)


@lru_cache(maxsize=1)
def _open(source: Source, _run: str) -> Recording:
    return source.open()


def _forget(_evidence: object) -> None:
    """Marks a step as done, and holds nothing."""
