"""Open text as people's editors and spreadsheets save it."""

import codecs
import gzip
import io
import re
from pathlib import Path
from typing import IO

from synshift.errors import InputError

# UTF-32's mark begins with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_HEAD_BYTES = 4096
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def open_text(path: Path, encoding: str | None = None, errors: str = "strict") -> IO[str]:
    """The file, unpacked if it ends in .gz. A byte-order mark outranks `encoding`."""
    with _open_bytes(path) as stream:
        head = stream.read(_HEAD_BYTES)
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    name = marked or encoding or _unmarked_encoding(head, path)
    return io.TextIOWrapper(_open_bytes(path), name, errors)


def read_text(path: Path) -> str:
    """A small file in UTF-8 or UTF-16, with any line ends."""
    try:
        with open_text(path) as stream:
            return stream.read()
    except UnicodeError:
        raise InputError(str(path), "is not UTF-8 or UTF-16 text; save it as UTF-8") from None


def is_text(path: Path) -> bool:
    """Whether a file begins as text does, with no control characters."""
    try:
        with open_text(path, errors="replace") as stream:
            head = stream.read(_HEAD_BYTES)
    except InputError:
        return False
    return not _CONTROL.search(head) and head.count("\ufffd") <= len(head) / 10


def _open_bytes(path: Path) -> IO[bytes]:
    return gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb")  # type: ignore[return-value]


def _unmarked_encoding(head: bytes, path: Path) -> str:
    """Text holds no zero byte, but for UTF-16, where digits and Latin letters each have one."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if not even and not odd:
        return "utf-8"
    if abs(even - odd) < len(head) / 4:
        raise InputError(str(path), "holds zero bytes, so it is not text")
    return "utf-16-be" if even > odd else "utf-16-le"
