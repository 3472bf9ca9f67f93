"""`synshift diff`: the links that changed from one segment to another."""

import json
from collections import Counter
from typing import Annotated, get_args

import typer

from synshift.connectivity import compare
from synshift.connectivity.difference import Change
from synshift.formats.export.links import changes_csv
from synshift_cli.console import status
from synshift_cli.wiring import OutOption, check_destination, read_result, show_warnings, write


def command(
    first: Annotated[
        str,
        typer.Argument(help="A connectivity .npz, a folder from `analyze`, or a stream's URL."),
    ],
    second: Annotated[
        str | None, typer.Argument(help="Another, unless both segments are in the first.")
    ] = None,
    before: Annotated[
        int | None, typer.Option(min=0, help="The earlier segment. By default, 0 of one source.")
    ] = None,
    after: Annotated[
        int | None, typer.Option(min=0, help="The later segment. By default, the next.")
    ] = None,
    false_discovery_rate: Annotated[
        float, typer.Option(metavar="SHARE", help="The share of changes that may be false.")
    ] = 0.05,
    out: OutOption = None,
    as_json: Annotated[bool, typer.Option("--json", help="Write JSON, not CSV.")] = False,
) -> None:
    """List the links gained, lost, strengthened and weakened, each with its significance."""
    check_destination(out)
    if second is None:
        before = max((after or 0) - 1, 0) if before is None else before
        after = before + 1 if after is None else after
    old = read_result(first, before, "--before")
    new = read_result(second or first, after, "--after")
    changes = compare(old, new, false_discovery_rate)
    if as_json or (out and out.suffix == ".json"):
        text = json.dumps({"items": [change.model_dump() for change in changes]}, indent=2) + "\n"
    else:
        text = changes_csv(changes)
    write(text.encode(), out)
    for name, side in (("before", old), ("after", new)):
        show_warnings(side, f"{name}: ")
    if unshared := set(old.unit_ids.tolist()) ^ set(new.unit_ids.tolist()):
        status.print(f"note: {len(unshared)} unit(s) are in one result only, and were left out")
    counts = Counter(change.change for change in changes)
    status.print(", ".join(f"{counts[kind]} {kind}" for kind in get_args(Change)))
