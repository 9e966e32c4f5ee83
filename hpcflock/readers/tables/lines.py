"""The lines of a table, a piece at a time: which are rows, and which only stand between rows."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TextIO

import numpy as np

from hpcflock.readers.rows import Rows
from hpcflock.readers.text import MAX_LINE, Line, not_text

_CHARACTERS_PER_PIECE = 1 << 20
_MOST_LINES_IN_A_CELL = 50
_FILLER = r"[^\S\n]|[,;|\"\x1a]"
_BLANK = re.compile(rf"({_FILLER})*")
_COMMENT = re.compile(r"\s*([#%!]|//)")
_SPREADSHEET_ERROR = re.compile(r"\s*#((N/?[ADV]|¡?[A-Z/0]+[!?])[,;|\s]|#+[,;|\t])")
_OPEN_QUOTE = re.compile(r'(^|[,;|\s])"([^"]|"")*+$')


class Piece(NamedTuple):
    rows: Rows
    # The lines that are no rows, each with the number of rows before it.
    breaks: list[tuple[int, Line]]
    next_line: int


def is_blank(text: str) -> bool:
    return _BLANK.fullmatch(text) is not None


def is_comment(text: str) -> bool:
    return _COMMENT.match(text) is not None and not _SPREADSHEET_ERROR.match(text)


def uncommented(text: str) -> str:
    return text.lstrip("#%!/ ")


def records(lines: Sequence[Line]) -> Iterator[Line]:
    """The lines, with those joined that a line break in a quoted cell has parted."""
    index = 0
    while index < len(lines):
        number, text = lines[index]
        index += 1
        if text.count('"') % 2 and _OPEN_QUOTE.search(text) and not is_comment(text):
            following = [line.text for line in lines[index : index + _MOST_LINES_IN_A_CELL]]
            more = next((count for count, each in enumerate(following, 1) if each.count('"') % 2), 0)
            text, index = " ".join([text, *following[:more]]), index + more
        yield Line(number, text)


class PieceReader:
    """A line that has the form of one of the `headings` above the first row is no row either."""

    def __init__(self, headings: Sequence[str]) -> None:
        forms = "|".join(map(_form, headings)) or "(?!)"
        self._heading = re.compile(forms)
        self._maybe_no_row = re.compile(rf"\n((?:{_FILLER})*+[\n#%!/]|(?:{forms})\n)")

    def read(self, file: TextIO, first_line: int, is_plain: bool = False) -> Piece | None:
        text, rest = file.read(_CHARACTERS_PER_PIECE), file.readline(MAX_LINE)
        if not text:
            return None
        text += rest
        if '"' in text and text.count('"') % 2:
            text += _rest_of_cell(file)
        if len(rest) == MAX_LINE or "\0" in text:
            raise not_text(first_line + text.partition("\0")[0].count("\n"))
        text = text.removesuffix("\n")
        next_line = first_line + text.count("\n") + 1
        rows = Rows(text, np.arange(first_line, next_line))
        if is_plain:
            return Piece(rows, [], next_line)
        is_parted = '"' in text and any(row.count('"') % 2 for row in text.split("\n"))
        if not is_parted and not self._maybe_no_row.search(f"\n{text}\n"):
            return Piece(rows, [], next_line)
        kept: list[Line] = []
        breaks = []
        for line in records(rows.each()) if is_parted else rows.each():
            if self._maybe_no_row.match(f"\n{line.text}\n") and self._is_no_row(line.text):
                breaks.append((len(kept), line))
            else:
                kept.append(line)
        rows = Rows("\n".join(line.text for line in kept), np.array([line.number for line in kept], int))
        return Piece(rows, breaks, next_line)

    def _is_no_row(self, text: str) -> bool:
        return is_blank(text) or is_comment(text) or self._heading.fullmatch(text) is not None


def _rest_of_cell(file: TextIO) -> str:
    text = ""
    for _ in range(_MOST_LINES_IN_A_CELL):
        text += file.readline(MAX_LINE)
        if text.count('"') % 2:
            break
    return text


def _form(heading: str) -> str:
    """A pattern for this line with any other numbers in it. A count at its start stays a whole number."""
    words = re.split(r"(\d[\d.]*(?:[eE][-+]?\d+)?)", heading.strip()[:500])
    parts = [r"\d[\d.eE+-]*+" if index % 2 else _spaced(word) for index, word in enumerate(words)]
    if not words[0] and words[1:] and words[1].isdecimal():
        parts[1] = r"\d++"
    return rf"[^\S\n]*+{''.join(parts)}[^\S\n]*+"


def _spaced(text: str) -> str:
    return r"[^\S\n]++".join(map(re.escape, re.split(r"\s+", text)))
