"""Benchmarks print Markdown, so that the docs can quote them as they stand."""

from collections.abc import Iterable, Sequence


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table, each row as soon as it is known. Floats get three significant digits."""
    print(f"\n### {title}\n\n{_row(header)}\n{'|---' * len(header)}|", flush=True)
    for row in rows:
        print(_row(row), flush=True)


def _row(cells: Sequence[object]) -> str:
    return "| " + " | ".join(map(_cell, cells)) + " |"


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if abs(value) >= 999.5 else f"{value:.3g}"
