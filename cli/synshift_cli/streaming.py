"""What the commands that talk to a service share: addresses, flags, and sending with progress."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime
from typing import Annotated, Any, NamedTuple
from urllib.parse import unquote

import typer

from synshift.chunk import Chunk
from synshift.errors import InputError
from synshift.spec import StreamSpec
from synshift_cli.console import out, progress_bar, status
from synshift_cli.event_sentences import describe_alarm, describe_state
from synshift_client import Client, RefusedError, Stream, StreamInfo

_STREAMS = "/v1/streams"

StreamOption = Annotated[
    str | None,
    typer.Option("--stream", metavar="ID", help="The stream's id, if the URL does not end in it."),
]
RetentionOption = Annotated[
    str | None,
    typer.Option(
        "--voltage-retention",
        metavar="all|none|SECONDS",
        help="How much voltage the service keeps. By default, all.",
    ),
]


class Address(NamedTuple):
    """A service, and perhaps one of its streams."""

    service: str
    stream: str | None

    @classmethod
    def parse(cls, url: str, stream: str | None = None) -> "Address":
        """From http://host:8000, or from http://host:8000/v1/streams/ID and what lies below it."""
        if url.startswith(("ws://", "wss://")):
            url = "http" + url.removeprefix("ws")
        service, _, path = url.rstrip("/").partition(_STREAMS)
        in_url = unquote(path.lstrip("/").partition("/")[0]) or None
        if in_url and stream and in_url != stream:
            raise InputError("--stream", f"is {stream!r} but the URL names {in_url!r}; give one")
        return cls(service, in_url or stream)

    def url_of(self, stream_id: str) -> str:
        return f"{self.service}{_STREAMS}/{stream_id}"


def find_stream(client: Client, stream_id: str) -> Stream | None:
    try:
        return client.stream(stream_id)
    except RefusedError as refusal:
        if refusal.status != 404:
            raise
        return None


def send_chunks(
    url: str,
    spec: StreamSpec,
    chunks: Iterable[Chunk],
    total_samples: int,
    *,
    stream: str | None = None,
    default_stream: str | None = None,
    voltage_retention: str | None = None,
    close: bool = True,
    marks: Mapping[float, str] | None = None,
) -> None:
    """Send a recording to a stream, which is created or resumed, and print the stream's URL."""
    address = Address.parse(url, stream)
    stream_id = address.stream or default_stream or f"simulation-{datetime.now():%Y%m%d-%H%M%S}"
    with Client(address.service) as client:
        target = _open_stream(client, stream_id, spec, voltage_retention)
        out.print(address.url_of(target.id))
        if target.next_sample:
            status.print(f"The stream already holds data up to sample {target.next_sample}.")
        held = {mark.time_s for mark in target.marks()} if marks else ()
        for time_s, label in sorted((marks or {}).items()):
            if time_s not in held:
                target.mark(label, time_s)
        with progress_bar("Sending") as show:
            target.send_all(reporting(chunks, total_samples, show))
        _show_findings(target, target.close() if close else target.info())


def _show_findings(stream: Stream, info: StreamInfo) -> None:
    alarms = stream.alarms()
    for alarm in alarms:
        status.print(describe_alarm(dict(alarm), info))
    state = describe_state(dict(info))
    status.print(f"{'' if alarms else 'No alarm. '}At the end, the detector was {state}")


def _open_stream(client: Client, stream_id: str, spec: StreamSpec, retention: str | None) -> Stream:
    # A stream that was made beforehand keeps its detector and retention settings.
    existing = find_stream(client, stream_id)
    if existing is not None and existing.spec == spec and retention is None:
        return existing
    return client.create_stream(
        stream_id, voltage_retention=parse_retention(retention or "all"), **spec.model_dump()
    )


def parse_retention(text: str) -> Any:
    if text in ("all", "none"):
        return text
    try:
        if 0 < float(text) < float("inf"):
            return float(text)
    except ValueError:
        pass
    raise InputError("--voltage-retention", f"is {text!r}; give all, none or a number of seconds")


def reporting(
    chunks: Iterable[Chunk], total_samples: int, show: Callable[[float], None]
) -> Iterator[Chunk]:
    done = 0
    for chunk in chunks:
        yield chunk
        done += chunk.sample_count
        show(done / max(total_samples, 1))


def paced(chunks: Iterable[Chunk], sample_rate_hz: float) -> Iterator[Chunk]:
    """The chunks, each no sooner than a rig would have recorded it. Gaps take no time."""
    due = time.monotonic()
    for chunk in chunks:
        due += chunk.sample_count / sample_rate_hz
        time.sleep(max(0.0, due - time.monotonic()))
        yield chunk
