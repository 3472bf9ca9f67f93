"""What is known of a stream at one moment. All of it is immutable, so any thread may look."""

from dataclasses import dataclass
from typing import Literal

from synshift.connectivity import ConnectivitySettings
from synshift.events import DetectorState
from synshift.model import Model
from synshift.recording import Span
from synshift_service.storage.journal.writer import Head
from synshift_service.storage.location import Location

JobKind = Literal["segment", "reconstruction"]
JobStatus = Literal["pending", "done", "failed", "no_spikes"]


class Job(Model):
    """A closed segment, or a reconstruction that a user asked for."""

    kind: JobKind
    index: int
    start: int
    stop: int
    settings: ConnectivitySettings
    provisional: bool = False
    status: JobStatus = "pending"
    error: str | None = None
    """Why it failed, or what it is waiting for."""
    folded_sample: int = 0
    """The voltage before this sample is summed in the segment's evidence file."""
    local: bool = False
    """Whether its Zarr group is in the data folder."""
    archive: Location | None = None
    """Its Zarr group in the archive, once that is complete."""
    has_voltage: bool = False

    @property
    def span(self) -> Span:
        return Span(self.start, self.stop)

    @property
    def sealed(self) -> bool:
        """Whether its data has moved from the journal to a Zarr group."""
        return self.local or self.archive is not None


class CheckpointPosition(Model):
    """How far the saved `Monitor` had come. At 0 chunks none is saved."""

    chunks: int = 0
    sample: int = 0
    events: int = 0
    checksum: int = 0


class Progress(Model):
    state: DetectorState
    settled_sample: int = 0
    folded_sample: int = 0
    """As in `Job`, for the open segment."""
    alarms: int = 0
    detector_events: int = 0
    """How many of the logged events came from the `Monitor`. A replay leaves these out."""
    checkpoint: CheckpointPosition = CheckpointPosition()
    closed: bool = False
    ended: bool = False
    """Whether `stream_closed` is in the log."""


@dataclass(frozen=True)
class Snapshot:
    head: Head
    progress: Progress
    segments: tuple[Job, ...]
    reconstructions: tuple[Job, ...]

    @property
    def open_start(self) -> int:
        """The first sample of the segment that is still open."""
        return self.segments[-1].stop if self.segments else self.head.first_sample or 0
