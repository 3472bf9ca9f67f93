"""The streams that a relay writes to: ID, ID-run2, ID-run3 and so on, one for each clock."""

from collections.abc import Callable
from typing import Any

import numpy as np

from synshift.chunk import Chunk
from synshift.errors import InputError
from synshift_client.blocking import Client, Stream
from synshift_client.errors import RefusedError
from synshift_client.replies import StreamInfo
from synshift_client.rigs.assembler import ClockStart, Delivery
from synshift_client.rigs.rig import RelayLog, Trigger

_INHERITED = ("voltage_retention", "detector", "connectivity")


class Destination:
    """Delivers to the service, one item at a time. Each new stream has the settings of the last.

    It asks the service at once, so that a wrong address or token shows before any data is taken.
    `announce` is given the id of each stream as it is opened.
    """

    def __init__(
        self,
        client: Client,
        stream_id: str,
        settings: dict[str, Any],
        log: RelayLog,
        announce: Callable[[str], None],
    ) -> None:
        self.stream: Stream | None = None
        self._announce = announce
        self._client = client
        self._first_id = stream_id
        self._settings = settings
        self._log = log
        self._number = 0
        self._newest: StreamInfo | None = None
        self._find_newest()
        if self._newest is not None and not self._newest.closed:
            for name, value in settings.items():
                if (held := getattr(self._newest, name)) != value:
                    raise InputError(name, f"is {held} in the stream {self._newest.id}, for good")

    def deliver(self, item: Delivery) -> None:
        if isinstance(item, ClockStart):
            self.stream = self._open(item)
            self._announce(self.stream.id)
        elif isinstance(item, Trigger):
            self._mark(item)
        else:
            self._send(item)

    def _find_newest(self) -> None:
        while True:
            try:
                self._newest = self._client.stream(self._id(self._number + 1)).info()
            except RefusedError as refusal:
                if refusal.status != 404 or refusal.code is None:
                    raise
                return
            self._number += 1

    def _id(self, number: int) -> str:
        return self._first_id if number == 1 else f"{self._first_id}-run{number}"

    def _open(self, start: ClockStart) -> Stream:
        if self.stream is not None:
            self.stream.close()
        self._find_newest()
        if self._newest is not None:
            previous = self._client.stream(self._newest.id)
            info = previous.info()
            obstacle = start.reason or _obstacle(previous, info, start)
            if not obstacle:
                self._log.say(f"Relaying to the existing stream {previous.id}.")
                return previous
            self._settings = {name: getattr(info, name) for name in _INHERITED} | self._settings
            self._log.say(f"The rig cannot go on in the stream {previous.id}: {obstacle}.")
        stream = self._client.create_stream(
            self._id(self._number + 1), **self._settings, **start.spec.model_dump()
        )
        self._log.say(f"Relaying to the new stream {stream.id}.")
        return stream

    def _send(self, chunk: Chunk) -> None:
        assert self.stream is not None
        spec = self.stream.spec
        if spec.unit_ids is not None and len(chunk.spike_units):
            wanted = np.isin(chunk.spike_units, np.array(spec.unit_ids, str))
            times_s, units = chunk.spike_times_s[wanted], chunk.spike_units[wanted]
            chunk = Chunk(chunk.start_sample, chunk.voltage, times_s, units, chunk.sample_count)
        self.stream.send_chunk(chunk)
        self._log.sent_s += chunk.sample_count / spec.sample_rate_hz
        self._log.sent_spikes += len(chunk.spike_units)

    def _mark(self, trigger: Trigger) -> None:
        assert self.stream is not None
        time_s = trigger.sample / self.stream.spec.sample_rate_hz
        try:
            self.stream.mark(trigger.label, time_s)
        except RefusedError as refusal:
            self._log.say(f"The mark {trigger.label!r} at {time_s:.4f} s was refused: {refusal}")
        else:
            self._log.marks += 1
            self._log.say(f"Marked {trigger.label!r} at {time_s:.4f} s.")


def _obstacle(stream: Stream, info: StreamInfo, start: ClockStart) -> str:
    """Why a stream that an earlier run or the user made cannot take this clock's data."""
    held, new = stream.spec, start.spec
    if info.closed:
        return "that stream is closed"
    if (held.sample_rate_hz, held.channels) != (new.sample_rate_hz, new.channels):
        return (
            f"it has {new.channels} channels at {new.sample_rate_hz:.9g} Hz, "
            f"and that stream has {held.channels} at {held.sample_rate_hz:.9g} Hz"
        )
    if start.first_sample < info.next_sample:
        return "its clock restarted"
    return ""
