"""Sample numbers for a rig that only stamps its samples with the time.

Rounding each stamp to a sample would not do. Stamps jitter, often by many samples, and no rig
runs at exactly its nominal rate, so an unbroken recording would be cut by thousands of false gaps.
Samples are counted instead, and the stamps only tell where some are missing.

A sample's offset is its stamp minus its count, both in samples. Jitter and stalls raise the offset
for a while, and drift moves it slowly. Only a loss raises it at once and for good. So a rise is
held until it has lasted, and is a gap if it is well beyond the jitter seen around it.
"""

import math

import numpy as np

from synshift.arrays import Array, Floats
from synshift.spec import StreamSpec
from synshift_client.rigs.rig import Packet

# Long enough to span several of a sender's writes, and short enough that drift within it is small.
_WINDOW_S = 0.5
_LEAST_WINDOW_SAMPLES = 8
# Jitter is the median over this many windows, which a few losses among them do not move.
_JITTER_WINDOWS = 16
# A sender that catches up steps back by the length of one write. A longer step is another clock.
_RESTART_S = 1.0


class SampleCounter:
    """Turns stamped samples into packets. Numbers jump where, and only where, the stamps do."""

    def __init__(self, spec: StreamSpec) -> None:
        self.spec = spec
        self._window = max(_LEAST_WINDOW_SAMPLES, spec.samples_before(_WINDOW_S))
        self._restart = max(_LEAST_WINDOW_SAMPLES, spec.samples_before(_RESTART_S)) + 1
        self._first_stamp_s: float | None = None
        self._next_sample = 0
        self._past_offsets: Floats = np.zeros(1)
        self._stamps: Floats = np.empty(0)
        self._voltage: Array = np.empty((0, spec.channels))

    def add(self, stamps_s: Floats, voltage: Array) -> list[Packet]:
        """The packets that these samples settle. Stamps must be finite."""
        if self._first_stamp_s is None:
            self._first_stamp_s = float(stamps_s[0])
        stamps = (stamps_s - self._first_stamp_s) * self.spec.sample_rate_hz
        self._voltage = np.concatenate((self._voltage, voltage)) if len(self._stamps) else voltage
        self._stamps = np.concatenate((self._stamps, stamps))
        return self._settle(ended=False)

    def drain(self) -> list[Packet]:
        """The samples that were held, judged by what is known."""
        return self._settle(ended=True)

    def _settle(self, ended: bool) -> list[Packet]:
        packets = []
        while len(self._stamps):
            offsets = self._stamps - self._next_sample - np.arange(len(self._stamps))
            level = self._past_offsets[-self._window :].min()
            lowest_before = np.minimum.accumulate(np.append(level, offsets[:-1]))
            restarts = np.flatnonzero(offsets < lowest_before - self._restart)
            if len(restarts):
                offsets = offsets[: restarts[0]]
            if not len(offsets):
                self._skip(self._stamps[0] - self._next_sample - level)
                continue
            # Nothing was lost before a sample that is followed by one on time.
            lowest_after = np.minimum.accumulate(offsets[::-1])[::-1]
            tolerance = 0.5
            if lowest_after[-1] > level + tolerance:
                tolerance += 2 * self._jitter(offsets)
            if on_time := int(np.searchsorted(lowest_after, level + tolerance, "right")):
                packets.append(self._count(offsets[:on_time]))
            elif ended or len(restarts) or self._has_lasted(offsets, tolerance):
                self._skip(lowest_after[0] - level)
            else:
                break
        return packets

    def _jitter(self, offsets: Floats) -> float:
        """The range that offsets usually span within a window, or the size of their steps back.

        A loss never steps back, so those steps show the jitter even where writes are rarer than
        windows. The second largest is taken, since one garbled stamp makes one.
        """
        known = np.concatenate((self._past_offsets, offsets))
        windows = known[len(known) % self._window :].reshape(-1, self._window)
        if len(windows) < 3:
            return 0.0
        usual_range = np.quantile(np.ptp(windows, axis=1), 0.5, method="lower")
        return float(max(usual_range, -np.partition(np.diff(known), 1)[1]))

    def _has_lasted(self, offsets: Floats, tolerance: float) -> bool:
        """Whether raised offsets have stopped falling, as they do while a sender catches up."""
        if len(offsets) < 3 * self._window:
            return False
        newest, before = offsets[-self._window :], offsets[-2 * self._window : -self._window]
        return bool(newest.min() >= before.min() - min(tolerance, self._window / 4))

    def _skip(self, samples: float) -> None:
        self._next_sample += math.ceil(samples - 0.5)
        # What rounding left over moves the level, so that it is not mistaken for a further rise.
        self._past_offsets = self._past_offsets + (samples - math.ceil(samples - 0.5))

    def _count(self, offsets: Floats) -> Packet:
        count, start = len(offsets), self._next_sample
        packet = Packet(self.spec, start, start + count, self._voltage[:count])
        self._stamps, self._voltage = self._stamps[count:], self._voltage[count:]
        self._next_sample += count
        kept = _JITTER_WINDOWS * self._window
        self._past_offsets = np.concatenate((self._past_offsets, offsets))[-kept:]
        return packet
