"""Text files in the encodings that editors and spreadsheets really write."""

import codecs
import gzip
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple, TextIO

from hpcflock.errors import InputError

WINDOWS_CODE_PAGE = "cp1252"
MAX_LINE = 1 << 16

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Line(NamedTuple):
    number: int
    text: str


def open_unpacked(path: Path, mode: str = "rb", **options: str) -> IO[Any]:
    with path.open("rb") as file:
        is_packed = file.read(3) == b"\x1f\x8b\x08"
    opener: Any = gzip.open if is_packed else open
    return opener(path, mode, **options)


def open_text(path: Path) -> TextIO:
    """Open for reading, without the byte-order mark and with every kind of line end as a newline."""
    try:
        return open_unpacked(path, "rt", encoding=_encoding(path), errors="replace")  # type: ignore[return-value]
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def numbered_lines(file: TextIO, first: int = 1) -> Iterator[Line]:
    for number, text in enumerate(iter(lambda: file.readline(MAX_LINE), ""), first):
        if len(text) == MAX_LINE or "\0" in text:
            raise not_text(number)
        yield Line(number, text.removesuffix("\n"))


def not_text(line: int) -> InputError:
    return InputError(f"line {line} is binary or too long; give text with one particle on each line")


def _encoding(path: Path) -> str:
    with open_unpacked(path) as file:
        head = file.read(1 << 20)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows in the zero byte that goes with each ASCII character.
    if head[1::2].count(0) > len(head) / 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) / 4:
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return WINDOWS_CODE_PAGE
    return "utf-8-sig"
