"""Axion's spike list: a table with the settings to the left of its first rows, and wells below."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice

from synshift.errors import InputError
from synshift.formats.readers.text.table import Row
from synshift.formats.timing import words_of

_SETTINGS_COLUMNS = 2
_MOST_TITLE_ROWS = 20


def without_side_notes(rows: Iterable[Row]) -> Iterator[Row]:
    """The rows with the settings blanked, and without the footer. Other tables pass unchanged."""
    rows = iter(rows)
    first = list(islice(rows, _MOST_TITLE_ROWS))
    header = next((at for at, row in enumerate(first) if _is_header(row.cells)), None)
    if header is None or not _has_settings(first[header:]):
        yield from chain(first, rows)
        return
    if "duration" in words_of(" ".join(first[header].cells)):
        raise InputError("path", "is Axion's list of bursts; give the _spike_list.csv")
    for line, cells in chain(first[header:], rows):
        if cells[0].casefold().startswith("well information"):
            return
        if len(cells) > _SETTINGS_COLUMNS:
            yield Row(line, [""] * _SETTINGS_COLUMNS + cells[_SETTINGS_COLUMNS:])


def _is_header(cells: list[str]) -> bool:
    names = [words_of(cell)[:1] for cell in cells[_SETTINGS_COLUMNS:][:3]]
    return names in ([["time"], ["electrode"], ["amplitude"]], [["time"], ["electrode"], ["size"]])


def _has_settings(rows: list[Row]) -> bool:
    """A plain table may have those names too, but no row of it is empty before them."""
    is_axions = rows[0].cells[0].casefold().startswith("investigator")
    return is_axions or any(not any(row.cells[:_SETTINGS_COLUMNS]) for row in rows)
