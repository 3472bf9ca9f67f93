"""What an analysis found: the plain data that the plots and the result folder are made from."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from synshift.blindness import blind_periods
from synshift.connectivity import Connectivity, ConnectivitySettings
from synshift.detection import DetectorSettings, Reading
from synshift.events import Alarm, Event, SegmentClosed, StateChanged
from synshift.formats.opened import provenance_of
from synshift.recording import Recording

# Every segment begins blind, which its `blind_s` tells. Beyond this fraction a note says so too.
_BLIND_FRACTION = 0.25


@dataclass(frozen=True)
class Segment:
    """A stretch between alarms or marks."""

    index: int
    start_s: float
    end_s: float
    connectivity: Connectivity | None = field(repr=False)
    """None for a recording without spikes."""
    expected_delay_s: float | None = None
    """About how long a full rewiring took to find at its end; None if none could be found."""
    blind_s: float = 0.0
    """The seconds of it in which the detector was not armed."""
    alarm: int | None = None
    """The index of the alarm that ended it."""
    label: str = ""
    """That of the mark that ended it."""


@dataclass(frozen=True, eq=False)
class AnalysisResult:
    """What `analyze` found. Times and channels are those of `recording`."""

    recording: Recording = field(repr=False)
    """What was analysed."""
    detector: DetectorSettings = field(repr=False)
    """The settings of detection."""
    connectivity: ConnectivitySettings = field(repr=False)
    """The settings of reconstruction."""
    alarms: tuple[Alarm, ...]
    """Each with its final estimates."""
    segments: tuple[Segment, ...]
    """In order of time. Each has `start_s`, `end_s`, its `connectivity` and its `blind_s`."""
    events: tuple[Event, ...] = field(repr=False)
    """Everything that the `Monitor` reported, in order."""
    readings: tuple[Reading, ...] = field(repr=False)
    """The detector's trace: each has a `time_s`, a `statistic` and a `threshold`."""

    @property
    def notes(self) -> list[str]:
        """How the recording was read, and what could not be done with it, a sentence each."""
        notes = [*provenance_of(self.recording).notes, *self._blindness_notes()]
        if not len(self.recording.unit_ids):
            notes.append(
                "Reconstruction needs spikes; give them with `spikes`, or set `detect_spikes` "
                "to find them in membrane voltage."
            )
        return notes

    def _blindness_notes(self) -> list[str]:
        start_s, end_s = (
            sample / self.recording.spec.sample_rate_hz for sample in self.recording.span
        )
        seconds: defaultdict[str, float] = defaultdict(float)
        for period in blind_periods(self.events, start_s, end_s):
            seconds[period.reason] += period.end_s - period.start_s
        if sum(seconds.values()) <= _BLIND_FRACTION * (end_s - start_s):
            return []
        reason = max(seconds, key=seconds.__getitem__)
        if not any(isinstance(e, StateChanged) and e.state == "armed" for e in self.events):
            return [f"The detector was never armed, so changes may have gone unseen: {reason}."]
        blind = f"{sum(seconds.values()) / (end_s - start_s):.0%} of the recording"
        return [f"The detector was blind for {blind}, so changes may have gone unseen: {reason}."]


def segment_of(
    closed: SegmentClosed, events: Iterable[Event], found: Connectivity | None
) -> Segment:
    """A closed segment with its reconstruction, given all of the recording's events."""
    periods = blind_periods(events, closed.start_s, closed.end_s)
    return Segment(
        closed.index,
        closed.start_s,
        closed.end_s,
        found,
        expected_delay_s=closed.expected_delay_s,
        blind_s=sum(period.end_s - period.start_s for period in periods),
        alarm=closed.alarm,
        label=closed.label,
    )
