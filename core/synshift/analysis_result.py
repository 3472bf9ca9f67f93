"""What an analysis found: the plain data that the plots and the result folder are made from."""

from dataclasses import dataclass, field

from synshift.connectivity import Connectivity, ConnectivitySettings
from synshift.detection import DetectorSettings, Reading
from synshift.events import Alarm, Event, StateChanged
from synshift.formats.opened import provenance_of
from synshift.recording import Recording


@dataclass(frozen=True)
class Segment:
    """A stretch of unchanged wiring."""

    index: int
    start_s: float
    end_s: float
    connectivity: Connectivity | None = field(repr=False)
    """None for a recording without spikes."""


@dataclass(frozen=True, eq=False)
class AnalysisResult:
    """What `analyze` found. Times and channels are those of `recording`."""

    recording: Recording = field(repr=False)
    detector: DetectorSettings = field(repr=False)
    connectivity: ConnectivitySettings = field(repr=False)
    alarms: tuple[Alarm, ...]
    """Each with its final estimates."""
    segments: tuple[Segment, ...]
    events: tuple[Event, ...] = field(repr=False)
    readings: tuple[Reading, ...] = field(repr=False)

    @property
    def notes(self) -> list[str]:
        """How the recording was read, and what could not be done with it, a sentence each."""
        notes = [*provenance_of(self.recording).notes, *self._detection_notes()]
        if not len(self.recording.unit_ids):
            notes.append(
                "Reconstruction needs spikes; give them with --spikes, or pass --detect-spikes "
                "to find them in membrane voltage."
            )
        return notes

    def _detection_notes(self) -> list[str]:
        if not self.recording.voltage_stretches:
            return ["Detection needs voltage; with spikes alone the recording is one segment."]
        changes = [event for event in self.events if isinstance(event, StateChanged)]
        if any(change.state == "armed" for change in changes):
            return []
        unavailable = (change.reason for change in changes if change.state == "unavailable")
        reason = next(unavailable, "the recording ended before it had learnt a reference")
        return [f"The detector was never armed, so changes may have gone unseen: {reason}."]
