"""The unit ids in a text table: numbers if every one is a whole number, and otherwise text."""

import re
from collections.abc import Sequence
from operator import itemgetter

import numpy as np

from synshift.arrays import Array
from synshift.errors import InputError
from synshift.formats.contents import listing
from synshift.formats.readers.text.columns import Roles, is_trial_name
from synshift.formats.readers.text.numerals import to_number
from synshift.formats.readers.text.table import Row, Table

_SUMMARY_LABELS = {"total", "totals", "sum", "mean", "average", "count"}
_CELL_ERROR = re.compile(r"#[A-Z/0]+[!?]")
_LONGEST_EXACT_ID = 2**53


class Labels:
    """Numbers each id as it first appears, and checks that rows with one id are one unit."""

    def __init__(self, table: Table, roles: Roles) -> None:
        self._table, self._roles = table, roles
        self._key = itemgetter(*roles.ids)
        self._codes: dict[str | tuple[str, ...], int] = {}
        self._groups: dict[int, dict[object, str]] = {column: {} for column in roles.groups}

    def codes(self, rows: Sequence[Row]) -> Array:
        keys = [self._key(row.cells) for row in rows]
        for key, row in zip(keys, rows, strict=True):
            if key not in self._codes:
                self._check_label(row)
                self._codes[key] = len(self._codes)
        for column, seen in self._groups.items():
            self._check_group(column, seen, keys, rows)
        return np.array([self._codes[key] for key in keys], np.int64)

    def ids(self, notes: list[str]) -> Array:
        """The id behind each code."""
        labels = [key if isinstance(key, str) else "-".join(key) for key in self._codes]
        numbers = [self._whole_number(label) for label in labels]
        # 01 and 1 are two units to whoever typed them; 1.0 and 1 are one.
        padded = {label for label in labels if label.isdecimal() and label.isascii()}
        if 0 < 2 * numbers.count(None) < len(numbers):
            odd = listing(label for label, n in zip(labels, numbers, strict=True) if n is None)
            notes.append(f"Unit ids are read as text, as not all are whole numbers: {odd}.")
        if None in numbers or len(set(map(int, padded))) < len(padded):
            return np.array(labels)
        return np.array(numbers, np.int64)

    def _whole_number(self, label: str) -> int | None:
        if label.isdecimal():
            return int(label) if int(label) < 2**63 else None
        value = to_number(label, self._table.decimal)
        if value is None or label.isalnum():
            # 1E2 is a well of a plate, and not 100.
            return None
        exact = abs(value) < _LONGEST_EXACT_ID and value.is_integer()
        return int(value) if exact else None

    def _check_label(self, row: Row) -> None:
        for column in self._roles.ids:
            label = row.cells[column]
            value = to_number(label, self._table.decimal)
            if (value is not None and not np.isfinite(value)) or _CELL_ERROR.fullmatch(label):
                raise self._table.error(
                    row.line, f"has no id in column {self._table.name_of(column)}"
                )
            if label.casefold().rstrip(":") in _SUMMARY_LABELS:
                raise self._table.error(row.line, f"is a summary ({label}), not data; remove it")

    def _check_group(
        self, column: int, seen: dict[object, str], keys: Sequence[object], rows: Sequence[Row]
    ) -> None:
        name = self._table.name_of(column)
        trials = is_trial_name(name)
        for key, (line, cells) in zip(keys, rows, strict=True):
            if seen.setdefault(None if trials else key, cells[column]) == cells[column]:
                continue
            if trials:
                raise self._table.error(
                    line,
                    f"starts another {name}; if all share one clock, say so with `time_column`, "
                    "or else keep one",
                )
            unit = self._table.name_of(self._roles.ids[0])
            raise InputError(
                "unit_columns",
                f"{unit} {key} stands under more than one {name}; pass "
                f"`unit_columns={f'{name},{unit}'!r}` if those are different units, or "
                f"`unit_columns={unit!r}` if they are one",
            )
