"""A stream's events, numbered from 1 with no gaps. A number that anyone has seen never changes."""

import json
from collections.abc import Callable
from typing import Any, NamedTuple

from synshift.events import Alarm, AlarmRefined
from synshift.model import Model
from synshift_service.storage.catalogue import Catalogue


class Entry(NamedTuple):
    seq: int
    type: str
    json: str


class EventLog:
    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        self._news: list[Entry] = []
        self.last_seq: int = catalogue.first("SELECT coalesce(max(seq), 0) FROM events")[0]
        """Of the last event that was published."""
        self.on_publish: Callable[[Entry], object] = lambda _: None

    @property
    def has_news(self) -> bool:
        return bool(self._news)

    def add(self, event: Model, *, replayable: bool = False) -> None:
        """An event is published once it is committed.

        One that a replay of the journal would raise again, with the same number, need not wait.
        """
        seq = (self._news[-1].seq if self._news else self.last_seq) + 1
        fields = {"seq": seq} | json.loads(event.model_dump_json())
        self._news.append(Entry(seq, fields["type"], json.dumps(fields)))
        if replayable and seq == self.last_seq + 1:
            self._publish()

    def stage(self) -> None:
        self._catalogue.executemany("INSERT INTO events VALUES (?, ?, ?)", self._news)

    def committed(self) -> None:
        self._publish()
        self._news = []

    def after(self, seq: int, limit: int) -> list[Entry]:
        query = "SELECT * FROM events WHERE seq > ? ORDER BY seq LIMIT ?"
        stored = [Entry(*row) for row in self._catalogue.execute(query, (seq, limit))]
        return (stored + [entry for entry in self._news if seq < entry.seq <= self.last_seq])[
            :limit
        ]

    def last_of_detector(self, count: int) -> list[dict[str, Any]]:
        """The fields of the last committed events that came from the `Monitor`, oldest first."""
        rows = self._catalogue.execute(
            "SELECT json FROM events WHERE type NOT IN "
            "('reconstructed', 'reconstruction_failed', 'stream_closed') ORDER BY seq DESC LIMIT ?",
            (max(0, count),),
        )
        return [json.loads(text) for (text,) in rows][::-1]

    def has_unrefined_alarm(self) -> bool:
        """Whether the last committed alarm still waits for its final estimates."""
        query = "SELECT type FROM events WHERE type IN ('alarm', 'alarm_refined') ORDER BY seq DESC"
        return self._catalogue.first(query) == ("alarm",)

    def alarms(self) -> list[Alarm]:
        """Every alarm, refined if it has been."""
        query = "SELECT * FROM events WHERE type IN ('alarm', 'alarm_refined') ORDER BY seq"
        alarms = {}
        for seq, kind, text in [*self._catalogue.execute(query), *self._news]:
            if seq <= self.last_seq and kind in ("alarm", "alarm_refined"):
                fields = json.loads(text)
                del fields["seq"]
                alarm = Alarm(**fields) if kind == "alarm" else AlarmRefined(**fields).alarm
                alarms[alarm.index] = alarm
        return list(alarms.values())

    def _publish(self) -> None:
        for entry in self._news:
            if entry.seq > self.last_seq:
                self.last_seq = entry.seq
                self.on_publish(entry)
