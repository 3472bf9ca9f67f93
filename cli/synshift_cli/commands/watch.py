"""`synshift watch`: follow a stream's events."""

import time
from typing import Annotated, Any

import typer

from synshift.errors import InputError
from synshift_cli.console import out, status
from synshift_cli.event_sentences import describe_event, describe_state, shortened
from synshift_cli.streaming import Address, StreamOption, find_stream
from synshift_client import Client, Stream

_POLL_S = 0.5


def command(
    url: Annotated[
        str, typer.Argument(help="A stream's URL, or the service's if it has one stream.")
    ],
    stream: StreamOption = None,
    after: Annotated[int, typer.Option(min=0, help="Skip the events up to this number.")] = 0,
    wait: Annotated[bool, typer.Option("--wait", help="Wait for the stream to exist.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print each event as JSON.")] = False,
) -> None:
    """Print a stream's events, past and live, until it is closed. Reads SYNSHIFT_TOKEN."""
    address = Address.parse(url, stream)
    with Client(address.service) as client:
        followed = _choose(client, address.stream, wait)
        info = followed.info()
        now = "It is closed." if info.closed else f"Now {describe_state(dict(info))}"
        status.print(f"Watching {followed.id}. {now}")
        for event in followed.events(after):
            if as_json:
                out.print(event.model_dump_json())
            else:
                sentence = _times(dict(event)) + describe_event(dict(event), info)
                out.print(f"{event.seq:>5}  {event.type:<17} {sentence}".rstrip())


def _times(event: dict[str, Any]) -> str:
    """Scripts read an alarm's times from its line, so they stand first as name=value."""
    alarm = event["alarm"] if event["type"] == "alarm_refined" else event
    if alarm["type"] != "alarm":
        return ""
    return "".join(f"{name}={round(alarm[name], 4)} " for name in ("onset_s", "detected_s"))


def _choose(client: Client, stream_id: str | None, wait: bool) -> Stream:
    while True:
        ids = [stream_id] if stream_id else [info.id for info in client.streams()]
        if len(ids) > 1:
            raise InputError("--stream", f"is needed to choose among {shortened(ids)}")
        if not wait:
            if not ids:
                raise InputError("url", "the service has no streams yet; add --wait")
            return client.stream(ids[0])
        if ids and (found := find_stream(client, ids[0])):
            return found
        time.sleep(_POLL_S)
