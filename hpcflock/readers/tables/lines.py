"""The lines of a table, a piece at a time: which are rows, and which only stand between rows."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.rows import Rows
from hpcflock.readers.text import MAX_LINE, Line, not_text, numbered_lines, open_text

_CHARACTERS_PER_PIECE = 1 << 20
_MOST_LINES_IN_A_CELL = 50
_MOST_REPEATED = 20
_TOP_LINES, _TOP_CHARACTERS = 200, 1 << 19
_FILLER = r"[^\S\n]|[,;|\"\x1a]"
_BLANK = re.compile(rf"({_FILLER})*")
_COMMENT = re.compile(r"\s*([#%!]|//)")
_SPREADSHEET_ERROR = re.compile(r"\s*#((N/?[ADV]|¡?[A-Z/0]+[!?])[,;|\s]|#+[,;|\t])")
_OPEN_QUOTE = re.compile(r'(^|[,;|\s])"([^"]|"")*+$')


class Place(NamedTuple):
    """Where a piece begins."""

    offset: int
    line: int
    row: int
    # Whether all its lines are known to be rows.
    is_plain: bool = False


class Piece(NamedTuple):
    place: Place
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


def top_lines(path: Path) -> list[Line]:
    """The first ones that are not blank, among which the first row must be."""
    lines, size = [], 0
    with open_text(path) as file:
        top = islice(numbered_lines(file), 100 * _TOP_LINES)
        for line in (each for each in top if '"' in each.text or not is_blank(each.text)):
            lines.append(line)
            if (size := size + len(line.text)) > _TOP_CHARACTERS or len(lines) == _TOP_LINES:
                break
    return [line for line in _records(lines) if not is_blank(line.text)]


def _records(lines: Sequence[Line]) -> Iterator[Line]:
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
    """A line that has the form of one of the `titles` above the first row is no row either."""

    def __init__(self, path: Path, first_line: int, titles: Sequence[str]) -> None:
        self._path, self._first_line = path, first_line
        forms = "|".join(map(_form, titles[-_MOST_REPEATED:])) or "(?!)"
        self._title = re.compile(forms)
        self._maybe_no_row = re.compile(rf"\n((?:{_FILLER})*+[\n#%!/]|(?:{forms})\n)")

    def walk(self) -> Iterator[Piece]:
        with open_text(self._path) as file:
            for _ in range(self._first_line - 1):
                file.readline()
            place = Place(file.tell(), self._first_line, 0)
            while piece := self._read(file, place):
                yield piece
                place = Place(file.tell(), piece.next_line, place.row + len(piece.rows.lines))

    def again(self, places: Iterable[Place]) -> Iterator[Piece]:
        with open_text(self._path) as file:
            for place in places:
                file.seek(place.offset)
                if (piece := self._read(file, place)) is None:
                    raise InputError("has changed since it was opened")
                yield piece

    def _read(self, file: TextIO, place: Place) -> Piece | None:
        text, rest = file.read(_CHARACTERS_PER_PIECE), file.readline(MAX_LINE)
        if not text:
            return None
        text += rest
        if '"' in text and text.count('"') % 2:
            text += _rest_of_cell(file)
        if len(rest) == MAX_LINE or "\0" in text:
            raise not_text(place.line + text.partition("\0")[0].count("\n"))
        text = text.removesuffix("\n")
        next_line = place.line + text.count("\n") + 1
        rows = Rows(text, np.arange(place.line, next_line))
        is_parted = not place.is_plain and '"' in text and any(row.count('"') % 2 for row in text.split("\n"))
        if place.is_plain or not (is_parted or self._maybe_no_row.search(f"\n{text}\n")):
            return Piece(place._replace(is_plain=True), rows, [], next_line)
        kept: list[Line] = []
        breaks = []
        for line in _records(rows.each()) if is_parted else rows.each():
            if self._maybe_no_row.match(f"\n{line.text}\n") and self._is_no_row(line.text):
                breaks.append((place.row + len(kept), line))
            else:
                kept.append(line)
        rows = Rows("\n".join(line.text for line in kept), np.array([line.number for line in kept], int))
        return Piece(place._replace(is_plain=len(kept) == next_line - place.line), rows, breaks, next_line)

    def _is_no_row(self, text: str) -> bool:
        return is_blank(text) or is_comment(text) or self._title.fullmatch(text) is not None


def _rest_of_cell(file: TextIO) -> str:
    text = ""
    for _ in range(_MOST_LINES_IN_A_CELL):
        text += file.readline(MAX_LINE)
        if text.count('"') % 2:
            break
    return text


def _form(title: str) -> str:
    """A pattern for this line with any other numbers in it. A count at its start stays a whole number."""
    words = re.split(r"(\d[\d.]*(?:[eE][-+]?\d+)?)", title.strip()[:500])
    parts = [r"\d[\d.eE+-]*+" if index % 2 else _spaced(word) for index, word in enumerate(words)]
    if not words[0] and words[1:] and words[1].isdecimal():
        parts[1] = r"\d++"
    return rf"[^\S\n]*+{''.join(parts)}[^\S\n]*+"


def _spaced(text: str) -> str:
    return r"[^\S\n]++".join(map(re.escape, re.split(r"\s+", text)))
