"""Tell a table's header from the titles above it and the data below it."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise, zip_longest

from synshift.formats.readers.numerals import is_number
from synshift.formats.timing import unit_named, words_of
from synshift.formats.voltage import is_voltage_unit

COMMENT_MARKS = "#%"
_TIME_WORDS = {"time", "times", "timestamp", "timestamps", "spiketime", "spiketimes", "t", "ts"}

Cells = list[str]


def is_time_name(name: str) -> bool:
    """Such as "Time (s)", "spike_times", "t" or "sample", but not "T3", which is an electrode."""
    words = words_of(name)
    only_a_unit = bool(words) and unit_named(words[0]) is not None and len(words[0]) > 1
    named = only_a_unit or unit_named(name) == "samples" or not _TIME_WORDS.isdisjoint(words)
    return named and not any(map(str.isdigit, words))


def is_comment(cells: Cells) -> bool:
    """But `#1` is an id, and `#N/A` a missing value, beside numbers."""
    first = cells[0]
    if not first or first[0] not in COMMENT_MARKS:
        return False
    return first[1:2] in " #%" or not any(map(is_number, cells))


def counts_rows(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(all(cell == str(n) for n, cell in enumerate(cells, first)) for first in (0, 1))


def find_header(rows: list[Cells]) -> tuple[int, Cells | None]:
    """The index of the first row of data, and the columns' names if the table has any."""
    body = _Body(rows)
    headers = [found for at in range(len(rows)) if (found := _header_at(at, rows, body))]
    for first, names in headers:
        if any(map(is_time_name, names)):
            return first, names
    # With no telling name, a row of words in the midst of data is a fault and not a header.
    full_rows = (
        at for at, cells in enumerate(rows) if body.fits(cells) and len(cells) >= body.width
    )
    if headers and headers[0][0] <= next(full_rows, len(rows)):
        return headers[0]
    first = next((at for at, cells in enumerate(rows) if body.fits(cells)), len(rows) - 1)
    if body.has_fractions and len(rows[first]) > 1 and counts_rows(list(filter(None, rows[first]))):
        # pandas heads unnamed columns with their positions.
        return first + 1, rows[first]
    return first, None


class _Body:
    """What a row of data looks like, judged by the later rows."""

    def __init__(self, rows: list[Cells]) -> None:
        with_numbers = [cells for cells in rows if any(map(is_number, filter(None, cells)))]
        with_numbers = [cells for cells in with_numbers if not is_comment(cells)] or with_numbers
        later = with_numbers[len(with_numbers) // 2 :]
        self.width = Counter(map(len, later)).most_common(1)[0][0]
        self.has_fractions = not any(cells[-1].lstrip("-").isdigit() for cells in later)
        self.first_is_an_index = all(
            a[0].isdigit() and b[0] == str(int(a[0]) + 1) for a, b in pairwise(later)
        )
        columns = zip_longest(*later, fillvalue="")
        self._numeric = [2 * sum(map(is_number, column)) > len(column) for column in columns]

    def fits(self, cells: Cells) -> bool:
        judged = [cell for cell, numeric in zip(cells, self._numeric, strict=False) if numeric]
        return any(judged) and all(map(is_number, judged)) and not is_comment(cells)


def _header_at(at: int, rows: list[Cells], body: _Body) -> tuple[int, Cells] | None:
    """Where the data starts and its names, if this row could be the header."""
    names = rows[at]
    if body.fits(names):
        return None
    if is_comment(names):
        # numpy writes a header as a comment.
        names = list(filter(None, [names[0].lstrip(f"{COMMENT_MARKS} "), *names[1:]]))
        if len(names) != body.width:
            return None
    elif len(names) == body.width - 1 > 1 and body.first_is_an_index:
        # R gives the column of row numbers no place in the header.
        names = ["", *names]
    below = (below for below in range(at + 1, len(rows)) if not is_comment(rows[below]))
    first = next(below, None)
    if is_comment(rows[at]) and first != at + 1:
        return None
    if first is not None and not body.fits(rows[first]) and _holds_units(rows[first]):
        pairs = zip_longest(names, rows[first], fillvalue="")
        names = [f"{name} ({unit.strip('()[]')})" if unit else name for name, unit in pairs]
        first = next(below, None)
    if first is None or len(names) < body.width or not body.fits(rows[first]):
        return None
    return first, names


def _holds_units(cells: Cells) -> bool:
    """Such as "s, mV, mV", or "-, ms"."""
    units = [cell.strip("()[]") for cell in cells]
    known = [is_voltage_unit(unit) or bool(unit.isalpha() and unit_named(unit)) for unit in units]
    return any(known) and all(ok or len(unit) <= 2 for ok, unit in zip(known, units, strict=True))
