"""Analyze many recordings, here or on a Dask cluster. A bad one does not stop the rest."""

import json
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from synshift.analysis import Analysis, Progress, Reconstruct, analyze
from synshift.connectivity import ConnectivitySettings, reconstruct
from synshift.detection import DetectorSettings
from synshift.errors import InputError, SynshiftError
from synshift.formats import ReadOptions, Source
from synshift.formats.plates import PlateError
from synshift.parallel import run_each
from synshift.results import DETAILS, RESULT, check_folder
from synshift_cli.console import out, progress_bar, status
from synshift_cli.options.marks import on_clock_of
from synshift_cli.options.recording import as_flags
from synshift_cli.output.analysis_summary import in_one_line

if TYPE_CHECKING:
    from distributed import Client

Outcome = str | Exception


@dataclass(frozen=True)
class AnalysisJob:
    """One recording, how to analyze it, and the folder for its results."""

    source: Source
    folder: Path
    detector: DetectorSettings
    connectivity: ConnectivitySettings
    marks: Mapping[float, str] = field(default_factory=dict)
    """Labels by time, in order, on the file's clock."""

    @property
    def name(self) -> str:
        well = self.source.options.well
        return f"{self.source.path}, well {well}" if well else str(self.source.path)

    def analyze(self, progress: Progress | None = None, how: Reconstruct = reconstruct) -> Analysis:
        """Open, analyze and save. The folder has a result.json exactly when a run finished."""
        check_folder(self.folder)
        recording = self.source.open()
        marks = on_clock_of(recording, self.marks)
        analysis = analyze(recording, self.detector, self.connectivity, progress, how, marks=marks)
        analysis.save(self.folder)
        return analysis

    def run(self) -> str:
        """Analyze, and return a line of summary, which is all that a worker sends back."""
        return in_one_line(self.analyze())

    def by_well(self, wells: Sequence[str]) -> list["AnalysisJob"]:
        source = portable(self.source)
        folder = self.folder.resolve()
        return [replace(self, source=source.in_well(well), folder=folder / well) for well in wells]

    def is_finished(self) -> bool:
        """Whether the folder holds a whole result, newer than the file, with these settings."""
        try:
            details = json.loads((self.folder / DETAILS).read_bytes())
            marks = [event for event in details["events"] if event.get("reason") == "mark"]
            period_s = 1 / details["spec"]["sample_rate_hz"]
            return (
                (self.folder / RESULT).stat().st_mtime >= self.source.path.stat().st_mtime
                and details["recording"]["name"] == str(self.source.path)
                and ReadOptions(**details["recording"]["options"]) == self.source.options
                and details["detector"] == self.detector.model_dump(mode="json")
                and details["connectivity"] == self.connectivity.model_dump(mode="json")
                and all(
                    abs(mark["end_s"] - time_s) <= period_s and mark["label"] == label
                    for mark, (time_s, label) in zip(marks, self.marks.items(), strict=True)
                )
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
    marks: Mapping[float, str] | None = None,
) -> list[AnalysisJob]:
    """A job for each recording. Their folders under `root` are laid out as the recordings are."""
    if sources[0].options.spikes:
        raise InputError("--spikes", "belongs to one recording; analyze these one at a time")
    distinct = {source.path: source for source in map(portable, sources)}
    common = os.path.commonpath([path.parent for path in distinct])
    stems = Counter(path.with_suffix("") for path in distinct)

    def folder(path: Path) -> Path:
        stem = path.with_suffix("")
        return root.resolve() / (path if stems[stem] > 1 else stem).relative_to(common)

    return [
        AnalysisJob(source, folder(path), detector, connectivity, marks or {})
        for path, source in distinct.items()
    ]


def run_batch(jobs: Sequence[AnalysisJob], cluster: "Client | None") -> None:
    """Run the jobs that are not finished. If any fails, raise once the others are done."""
    outcomes = _run_round(jobs, cluster)
    plates = [(job, error) for job, error in outcomes if isinstance(error, PlateError)]
    wells = [well for job, error in plates for well in job.by_well(error.wells)]
    outcomes += _run_round(wells, cluster)
    if failures := sum(isinstance(outcome, Exception) for _, outcome in outcomes) - len(plates):
        count = len(jobs) - len(plates) + len(wells)
        raise SynshiftError(
            f"{failures} of {count} recordings failed; running again repeats only those"
        )


def _run_round(
    jobs: Sequence[AnalysisJob], cluster: "Client | None"
) -> list[tuple[AnalysisJob, Outcome]]:
    waiting, outcomes = [], list[tuple[AnalysisJob, Outcome]]()
    for job in jobs:
        if job.is_finished():
            out.print(f"{job.name}: finished earlier, in {job.folder}")
        else:
            waiting.append(job)
    if not waiting:
        return outcomes
    with progress_bar(f"Analyzing {len(waiting)} recording(s)") as progress:
        for index, outcome in _outcomes([job.run for job in waiting], cluster):
            job = waiting[index]
            if isinstance(outcome, str):
                out.print(f"{job.name}: {outcome}, in {job.folder}")
            elif not isinstance(outcome, PlateError):
                status.print(f"{job.name}: failed: {as_flags(str(outcome) or repr(outcome))}")
            outcomes.append((job, outcome))
            progress(len(outcomes) / len(waiting))
    return outcomes


def _outcomes(
    work: Sequence[Callable[[], str]], cluster: "Client | None"
) -> Iterator[tuple[int, Outcome]]:
    return enumerate(map(_attempt, work)) if cluster is None else run_each(cluster, work)


def _attempt(work: Callable[[], str]) -> Outcome:
    try:
        return work()
    except Exception as error:
        return error
