"""Numbers as people write them: with a decimal point or comma, and perhaps grouped digits."""

import math
import re
import unicodedata
from collections.abc import Sequence

from synshift.errors import InputError

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_GROUPERS = " '\u2019"
# One mark before exactly three digits may be a decimal mark, or may group thousands.
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def _number_pattern(decimal: str) -> re.Pattern[str]:
    group = f"[{_GROUPERS}{'.' if decimal == ',' else ','}]"
    whole = rf"[1-9]\d{{0,2}}(?:{group}\d{{3}})+|\d*"
    return re.compile(rf"([+-]?)(?=[{decimal}]?\d)({whole})(?:[{decimal}](\d*))?([eE][+-]?\d+)?")


_NUMBER = {decimal: _number_pattern(decimal) for decimal in ".,"}


def to_number(cell: str, decimal: str) -> float | None:
    """The cell's value: NaN if it marks a missing one, None if it is no number.

    >>> to_number("1.234,5", ","), to_number("c1", ".")
    (1234.5, None)
    """
    text = unicodedata.normalize("NFKC", cell).strip().replace("\u2212", "-")
    if text.lower() in _MISSING:
        return math.nan
    if text.lower().lstrip("+-") in ("inf", "infinity"):
        return float(text)
    if match := _NUMBER[decimal].fullmatch(text):
        sign, whole, fraction, exponent = match.groups("")
        return float(f"{sign}{''.join(filter(str.isdigit, whole))}.{fraction}0{exponent}")
    return None


def is_number(cell: str) -> bool:
    """Whether the cell is a number, or a missing one, with either decimal mark."""
    return any(to_number(cell, decimal) is not None for decimal in _NUMBER)


def decimal_mark(columns: Sequence[Sequence[str]], *, points_in_doubt: bool) -> str:
    """The mark that these cells prove. An unproven point is decimal, unless it is in doubt."""
    doubtful = None
    for column in columns:
        for cell in column:
            fits = [mark for mark in _NUMBER if to_number(cell, mark) is not None]
            if len(fits) == 1:
                return fits[0]
        marked = [cell for cell in column if _EITHER_WAY.fullmatch(cell)]
        # Who writes 950 beside 1.200 does not pad fractions with zeros, and so groups thousands.
        grouped = any(map(str.isdigit, column)) and any(cell.endswith("0") for cell in marked)
        unsure = (cell for cell in marked if grouped or points_in_doubt or "," in cell)
        doubtful = doubtful or next(unsure, None)
    if doubtful:
        raise InputError(
            "decimal", f"{doubtful} could be read two ways; pass `decimal=','` or `decimal='.'`"
        )
    return "."
