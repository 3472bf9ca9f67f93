"""From a rig's packets to the chunks of a stream: samples, gaps, and clocks that start again.

A packet that begins where the last one ended is taken at once. Any other is a jump of the clock,
and one garbled number must not be able to open a gap of years or a new stream. So a jump waits for
the next packet. If that goes on from the jump, a jump forwards is a gap and a jump backwards is a
new clock. If it does not, the packet that jumped is dropped as malformed.

Packets are then held for a short while, so that a spike which is reported late still travels in
the chunk that holds its time. There is no I/O here, and no wall clock.
"""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from synshift.chunk import Chunk
from synshift.spec import StreamSpec
from synshift_client.rigs.rig import READ_S, Packet, RelayLog, RigSpike, Trigger

# A leap beyond a whole experiment is another clock, and no gap.
_LONGEST_GAP_S = 30 * 86_400
# Rigs report an event within a buffer or two of its samples. One further ahead is garbled.
_FURTHEST_AHEAD_S = 10
_LONGEST_BUFFER_S = 0.2

Stamped = TypeVar("Stamped", RigSpike, Trigger)


class ClockStart(NamedTuple):
    """What follows belongs to a stream of its own."""

    spec: StreamSpec
    first_sample: int
    reason: str
    """Why the previous stream cannot go on; empty for the first."""


Delivery = ClockStart | Chunk | Trigger


class Assembler:
    """Give it packets with `add`, and collect what is to be sent with `take`."""

    def __init__(self, log: RelayLog, hold_s: float, count_from_zero: bool) -> None:
        self._log = log
        self._hold_s = hold_s
        self._count_from_zero = count_from_zero
        self._origin = 0
        self._last: Packet | None = None
        self._jump: Packet | None = None
        self._held: list[Packet] = []
        self._spikes: list[RigSpike] = []
        self._triggers: list[Trigger] = []
        self._ready: list[Delivery] = []

    def add(self, packet: Packet) -> None:
        if packet.follows_silence:
            packet = self._joined(packet)
        if packet.start == packet.stop:
            if self._jump is None:
                self._collect(packet)
            else:
                self._jump = _with_events_of(self._jump, packet)
            return
        if self._jump is not None:
            self._decide_jump(packet)
        last = self._last
        if last is not None and packet.spec == last.spec and packet.start == last.stop:
            self._accept(packet)
        else:
            self._jump = packet

    def take(self, everything: bool = False) -> list[Delivery]:
        """What is ready. `everything` is for a rig that has stopped, and will not add to it."""
        if everything and (jump := self._jump) and (not self._last or self._stands_alone(jump)):
            self._jump = None
            self._accept(jump)
        if last := self._last:
            self._release(last.stop - (0 if everything else last.spec.samples_before(self._hold_s)))
        ready, self._ready = self._ready, []
        return ready

    def _joined(self, packet: Packet) -> Packet:
        """Where spikes are the clock, a short step either way is a pause or a late spike."""
        nearby = packet.spec.samples_before(max(self._hold_s, READ_S))
        for earlier in (self._jump, self._last):
            if earlier is not None and abs(packet.start - earlier.stop) <= nearby:
                return replace(packet, start=earlier.stop, stop=max(packet.stop, earlier.stop))
        return packet

    def _stands_alone(self, jump: Packet) -> bool:
        """Whether a jump is believed with nothing to confirm it. One buffer is no new clock."""
        if _distance(self._last, jump) < np.inf:
            return True
        return jump.stop - jump.start > jump.spec.samples_before(_LONGEST_BUFFER_S)

    def _decide_jump(self, following: Packet) -> None:
        jump, self._jump = self._jump, None
        assert jump is not None
        without_it = _distance(self._last, following)
        uncontradicted = without_it == np.inf and self._stands_alone(jump)
        if uncontradicted or _distance(jump, following) < without_it:
            self._accept(jump)
        else:
            self._log.malformed(f"its sample number, {jump.start}, is out of order")
            self._collect(jump)

    def _accept(self, packet: Packet) -> None:
        last = self._last
        if last is None or _distance(last, packet) == np.inf:
            self._start_clock(packet)
        else:
            self._collect(packet)
            if packet.follows_silence:
                packet = replace(packet, start=last.stop)
            elif packet.start > last.stop:
                self._log.gaps += 1
                self._log.gap_s += (packet.start - last.stop) / packet.spec.sample_rate_hz
        self._held.append(packet)
        self._last = packet

    def _start_clock(self, first: Packet) -> None:
        self._collect(first)
        reason = ""
        if last := self._last:
            # Events that came between two clocks belong to the nearer.
            def is_new(event: RigSpike | Trigger) -> bool:
                within = min(max(event.sample, first.start), first.stop)
                return abs(event.sample - within) <= abs(event.sample - last.stop)

            spikes = set(filter(is_new, first.spikes))
            triggers = set(filter(is_new, first.triggers))
            self._spikes = [spike for spike in self._spikes if spike not in spikes]
            self._triggers = [trigger for trigger in self._triggers if trigger not in triggers]
            self._release(last.stop)
            self._log.dropped_spikes += len(self._spikes)
            self._spikes, self._triggers = list(spikes), list(triggers)
            same = first.spec == last.spec
            reason = "its clock restarted" if same else "its sample rate or channels changed"
        self._origin = first.start if self._count_from_zero else 0
        self._ready.append(ClockStart(first.spec, first.start - self._origin, reason))

    def _collect(self, packet: Packet) -> None:
        self._spikes += packet.spikes
        self._triggers += packet.triggers

    def _release(self, until: int) -> None:
        """Make chunks of the packets that end by sample `until`."""
        count = bisect_left(self._held, until + 1, key=lambda packet: packet.stop)
        if not count:
            return
        due, self._held = self._held[:count], self._held[count:]
        assert self._last is not None
        horizon = self._last.stop + self._last.spec.samples_before(_FURTHEST_AHEAD_S)
        spikes = sorted(self._spikes)
        self._spikes = _between(spikes, due[-1].stop, horizon)
        triggers = sorted(self._triggers)
        self._triggers = _between(triggers, due[-1].stop, horizon)
        # A mark goes ahead of its data, which no alarm can then have closed a segment in.
        self._ready += _between(triggers, 0, due[-1].stop)
        chunks = [self._chunk(run, spikes) for run in _unbroken_runs(due)]
        placed = sum(len(_between(spikes, *self._rig_span(chunk))) for chunk in chunks)
        self._log.dropped_spikes += len(spikes) - len(self._spikes) - placed
        self._ready += chunks

    def _rig_span(self, chunk: Chunk) -> tuple[int, int]:
        return chunk.start_sample + self._origin, chunk.end_sample + self._origin

    def _chunk(self, run: Sequence[Packet], spikes: list[RigSpike]) -> Chunk:
        spec, start, stop = run[0].spec, run[0].start, run[-1].stop
        parts = [packet.voltage for packet in run if packet.voltage is not None]
        own = _between(spikes, start, stop)
        samples = np.array([spike.sample - self._origin for spike in own])
        return Chunk(
            start - self._origin,
            np.concatenate(parts) if parts else None,
            samples / spec.sample_rate_hz if own else None,
            [spike.unit for spike in own] if own else None,
            stop - start,
        )


def _distance(earlier: Packet | None, later: Packet) -> float:
    """The samples between two packets; infinite if one clock cannot have made both."""
    if earlier is None or earlier.spec != later.spec:
        return np.inf
    samples = later.start - earlier.stop
    return samples if 0 <= samples <= _LONGEST_GAP_S * later.spec.sample_rate_hz else np.inf


def _with_events_of(packet: Packet, other: Packet) -> Packet:
    spikes, triggers = [*packet.spikes, *other.spikes], [*packet.triggers, *other.triggers]
    return replace(packet, spikes=spikes, triggers=triggers)


def _between(events: list[Stamped], start: int, stop: int) -> list[Stamped]:
    """Of events in order of time, those from sample `start` up to `stop`."""
    return events[bisect_left(events, (start,)) : bisect_left(events, (stop,))]


def _unbroken_runs(packets: Sequence[Packet]) -> Iterator[Sequence[Packet]]:
    first = 0
    for index in range(1, len(packets) + 1):
        if index == len(packets) or packets[index].start != packets[index - 1].stop:
            yield packets[first:index]
            first = index
