"""Analyze many recordings, here or on a Dask cluster. A bad one does not stop the rest."""

import json
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from synshift.analysis import analyze_into
from synshift.connectivity import ConnectivitySettings
from synshift.detection import DetectorSettings
from synshift.errors import InputError, SynshiftError
from synshift.formats import Source
from synshift.results import DETAILS, RESULT
from synshift_cli.options.recording import as_flags
from synshift_cli.output.console import out, progress_bar, status

if TYPE_CHECKING:
    from distributed import Client

Outcome = str | Exception


@dataclass(frozen=True)
class Job:
    """One recording of a batch, and the folder for its results."""

    source: Source
    folder: Path
    detector: DetectorSettings
    connectivity: ConnectivitySettings

    def run(self) -> str:
        """Analyze and save, and return a line of summary."""
        analysis = analyze_into(self.source, self.folder, self.detector, self.connectivity)
        return f"{len(analysis.alarms)} alarm(s), {len(analysis.segments)} segment(s)"

    def is_finished(self) -> bool:
        """Whether the folder holds a whole result, newer than the file, with these settings."""
        try:
            details = json.loads((self.folder / DETAILS).read_bytes())
            return (
                (self.folder / RESULT).stat().st_mtime >= self.source.path.stat().st_mtime
                and details["recording"]["name"] == str(self.source.path)
                and details["recording"]["options"] == self.source.options.model_dump(mode="json")
                and details["detector"] == self.detector.model_dump(mode="json")
                and details["connectivity"] == self.connectivity.model_dump(mode="json")
            )
        except (OSError, ValueError, KeyError):
            return False


def portable(source: Source) -> Source:
    """The source by absolute paths, which mean the same in a worker's working directory."""
    spikes = source.options.spikes
    options = source.options.model_copy(update={"spikes": spikes and spikes.resolve()})
    return Source(Path(os.path.abspath(source.path)), options)  # noqa: PTH100 (keeps links' names)


def plan_batch(
    sources: Sequence[Source],
    root: Path,
    detector: DetectorSettings,
    connectivity: ConnectivitySettings,
) -> list[Job]:
    """A job for each recording. Their folders under `root` are laid out as the recordings are."""
    if sources[0].options.spikes:
        raise InputError("--spikes", "belongs to one recording; analyze these one at a time")
    distinct = {source.path: source for source in map(portable, sources)}
    common = os.path.commonpath([path.parent for path in distinct])
    stems = Counter(path.with_suffix("") for path in distinct)

    def folder(path: Path) -> Path:
        stem = path.with_suffix("")
        return root.resolve() / (path if stems[stem] > 1 else stem).relative_to(common)

    return [Job(source, folder(path), detector, connectivity) for path, source in distinct.items()]


def run_batch(jobs: Sequence[Job], cluster: "Client | None") -> None:
    """Run the jobs that are not finished. If any fails, raise once the others are done."""
    waiting = []
    for job in jobs:
        if job.is_finished():
            out.print(f"{job.source.path}: finished earlier, in {job.folder}")
        else:
            waiting.append(job)
    failures = 0
    with progress_bar(f"Analyzing {len(waiting)} recording(s)") as progress:
        for done, (job, outcome) in enumerate(_outcomes(waiting, cluster), start=1):
            if isinstance(outcome, str):
                out.print(f"{job.source.path}: {outcome}, in {job.folder}")
            else:
                failures += 1
                cause = as_flags(str(outcome) or repr(outcome))
                status.print(f"{job.source.path}: failed: {cause}")
            progress(done / len(waiting))
    if failures:
        raise SynshiftError(
            f"{failures} of {len(jobs)} recordings failed; running again repeats only those"
        )


def _outcomes(jobs: Sequence[Job], cluster: "Client | None") -> Iterator[tuple[Job, Outcome]]:
    if cluster is None:
        yield from ((job, _attempt(job.run)) for job in jobs)
        return
    from distributed import as_completed

    submitted = {cluster.submit(job.run, pure=False): job for job in jobs}
    for future in as_completed(submitted, loop=cluster.loop):
        yield submitted.pop(future), _attempt(future.result)


def _attempt(work: Callable[[], str]) -> Outcome:
    try:
        return work()
    except Exception as error:
        return error
