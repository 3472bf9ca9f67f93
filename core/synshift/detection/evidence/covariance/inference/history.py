"""The recent past at several resolutions, in constant memory.

Level k holds the last two buckets of 2**k epochs, aligned on multiples of their length. Their sum
is a window; every second one is also the next bucket of level k + 1. The top level holds up to six
buckets, and so gives three windows. A bucket too old for the longest window joins the reference.
"""

from functools import cached_property, reduce
from operator import add

from synshift.arrays import Bools
from synshift.checkpoint import Saved
from synshift.detection.evidence.covariance.patterns.reference import Reference
from synshift.detection.evidence.covariance.patterns.summary import Summary

WINDOW_EPOCHS = (2, 4, 8, 16, 32, 48)
"""A window's size is its place in this list."""
_TOP = 3
_TOP_EPOCHS = 1 << _TOP
_FIRST_REFERENCE_EPOCHS = 8


class Window:
    """The latest `WINDOW_EPOCHS[size]` epochs. Its buckets are added up only if that is needed."""

    def __init__(self, size: int, buckets: list[Summary]) -> None:
        self.size = size
        self.buckets = buckets
        self.start = buckets[0].start

    @cached_property
    def summary(self) -> Summary:
        return reduce(add, self.buckets)

    @property
    def period(self) -> int:
        """A window of this size ends once in this many epochs."""
        return 1 << min(self.size, _TOP)

    def split(self) -> tuple[Summary, Summary]:
        """Its earlier and its later half."""
        middle = len(self.buckets) // 2
        return reduce(add, self.buckets[:middle]), reduce(add, self.buckets[middle:])


class History(
    Saved, tag="covariance.history", fields="reference origin epochs levels _absorbed _gathered"
):
    """The epochs since the reference began. Given a `reference`, it carries on from its end."""

    def __init__(self, reference: Reference | None = None, origin: Reference | None = None) -> None:
        self.reference = reference
        self.origin = origin
        """The segment's first reference, if it was replaced: renewals must not hide a drift."""
        self.epochs = 0
        self.levels: list[list[Summary]] = [[] for _ in range(_TOP + 1)]
        self._absorbed = 0
        self._gathered: Summary | None = None

    def add(self, epoch: Summary) -> list[Window]:
        """The windows that end with this epoch, shortest first. They may overlap the reference."""
        self.epochs += 1
        windows: list[Window] = []
        bucket = epoch
        for level, buckets in enumerate(self.levels):
            buckets.append(bucket)
            if len(buckets) > self._capacity(level):
                self._retire(buckets.pop(0), level)
            pairs = range(len(buckets) // 2)
            windows += [Window(level + pair, buckets[-2 * pair - 2 :]) for pair in pairs]
            if level == _TOP or self.epochs % (2 << level):
                break
            bucket = windows[-1].summary
        return windows

    def summaries(self) -> list[Summary]:
        """Everything that is held, the references aside."""
        gathered = [] if self._gathered is None else [self._gathered]
        return [bucket for buckets in self.levels for bucket in buckets] + gathered

    def renewed(self, window: Window) -> "History":
        """A history whose reference is `window`, which must end with the latest epoch."""
        # Added up afresh, since the buckets may have forgotten channels in the meantime.
        summary, origin = reduce(add, window.buckets), self.origin
        if origin is None or origin.summary.blocks < summary.blocks:
            origin = self.reference
        return History(Reference(summary), origin)

    def forget(self, channels: Bools) -> None:
        references = [r.summary for r in (self.reference, self.origin) if r is not None]
        for summary in self.summaries() + references:
            summary.forget(channels)

    def _capacity(self, level: int) -> int:
        """No window is longer than the reference."""
        if level < _TOP:
            return 2
        return max(min(self._absorbed, WINDOW_EPOCHS[-1]) // _TOP_EPOCHS, 2)

    def _retire(self, bucket: Summary, level: int) -> None:
        """A short bucket joins the reference only until that is as long as the next window."""
        length = 1 << level
        start = self.epochs - (len(self.levels[level]) + 1) * length
        enough = max(WINDOW_EPOCHS[level + 1], _FIRST_REFERENCE_EPOCHS)
        if start != self._absorbed or (level < _TOP and self._absorbed >= enough):
            return
        self._absorbed += length
        if self.reference is not None:
            self.reference.extend(bucket)
            return
        self._gathered = bucket if self._gathered is None else self._gathered + bucket
        if self._absorbed == _FIRST_REFERENCE_EPOCHS:
            self.reference, self._gathered = Reference(self._gathered), None
