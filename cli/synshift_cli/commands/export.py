"""`synshift export`: a result as an edge list or a graph."""

from typing import Annotated

import typer

from synshift_cli.wiring import FormatOption, OutOption, choose_format, read_result, write_result


def command(
    source: Annotated[
        str,
        typer.Argument(help="A connectivity .npz, a folder from `analyze`, or a stream's URL."),
    ],
    segment: Annotated[
        int | None, typer.Option(min=0, help="Which segment, if there are several.")
    ] = None,
    out: OutOption = None,
    form: FormatOption = None,
) -> None:
    """Write a segment's links as CSV or GraphML, or the whole result as .npz."""
    form = choose_format(out, form)
    write_result(read_result(source, segment, "--segment"), out, form)
