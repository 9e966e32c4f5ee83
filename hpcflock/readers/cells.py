"""Lines of text into cells, and cells into numbers and times."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np
from fastnumbers import try_array

from hpcflock.errors import InputError

# None stands for runs of white space. Where two fit equally well the first wins.
_DELIMITERS = (";", "\t", ",", "|", None)
# Fortran drops the letter from an exponent of three digits.
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[-+]\d{3}$)")
_NUMBER = re.compile(
    r"[-+−]?((\d+([.,]\d+)*\.?|[.,]\d+)([ed][-+−]?\d+)?|\d*\.\d+[-+]\d{3}|nan|inf|infinity)", re.IGNORECASE
)
_PLAIN = str.maketrans(",−Dd", ".-ee")
_GROUPED = {mark: re.compile(rf"[-+−]?\d{{1,3}}(\{other}\d{{3}})+\{mark}\d+") for mark, other in (".,", ",.")}
_MOMENT = re.compile(
    r"(?:(?P<date>\d{1,4}([-/.])\w{1,9}\2\d{1,4})|(?P<days>\d{1,9}) days?)?[ ,T]{0,2}"
    r"(?P<clock>\d{1,9}(?::\d\d){1,2}(?:[.,]\d+)?)? ?(?P<half>[AP]M)?",
    re.IGNORECASE,
)
MISSING = frozenset(("", "NA", "N/A", "n/a", "#N/A", "<NA>", "None", "null", "NULL"))


def split(line: str, delimiter: str | None, trim: bool = True) -> list[str]:
    """The cells of a line, without quotes, padding or, if trimmed, the empty ones at its end."""
    if '"' in line:
        text = line if delimiter else " ".join(line.split())
        cells = next(csv.reader([text], delimiter=delimiter or " ", skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while trim and cells and not cells[-1]:
        cells.pop()
    return cells


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_numbering(cells: Sequence[str]) -> bool:
    """Whether these are the names that pandas gives to columns that have none."""
    filled = [cell for cell in cells if cell]
    return filled == [str(number) for number in range(len(filled))]


def as_numbers(cells: Sequence[str]) -> np.ndarray:
    """For a look at some cells, without checks. Text is NaN."""
    return try_array([cell.translate(_PLAIN) for cell in cells], on_fail=np.nan)


def choose_delimiter(lines: Sequence[str]) -> str | None:
    def fit(delimiter: str | None) -> tuple[bool, int]:
        rows = [[is_number(cell) for cell in split(line, delimiter) if cell] for line in lines]
        rows = [row for row in rows if any(row)]
        return bool(rows), sum((2 * sum(row) - 1) * (len(row) > 1) - row.count(False) for row in rows)

    best = max(_DELIMITERS, key=fit)
    return "\t" if best is None and lines and _only_labels_have_spaces(lines[-1]) else best


def _only_labels_have_spaces(line: str) -> bool:
    """As in "fish 3", between tabs."""
    cells = split(line, "\t")
    spaced = [cell.split() for cell in cells if " " in cell]
    return sum(map(is_number, cells)) > 1 and bool(spaced) and not any(is_number(each[0]) for each in spaced)


class NumberReader:
    """Reads decimal points or decimal commas, but only one of the two in a file."""

    def __init__(self, mark: str = "") -> None:
        self.mark = mark
        self._first = "this format has decimal points"

    def __call__(self, cell: str, line: int) -> float:
        if self.mark == ".":
            try:
                return float(cell)
            except ValueError:
                pass
        return float(self.plain(cell, line))

    def plain(self, cell: str, line: int) -> str:
        """The number as Python spells it."""
        marks = [character for character in cell if character in ".,"]
        mark = marks[-1] if marks else ""
        if not is_number(cell) or (marks[1:] and not _GROUPED[mark].fullmatch(cell)):
            problem = f"{cell[:40]!r} is not a number" if cell else "a cell is empty"
            raise InputError(f"line {line}: {problem}; give a number or remove the row")
        if mark and not self.mark:
            self.mark, self._first = mark, f"line {line} has {cell}"
        if mark and mark != self.mark:
            raise InputError(
                f"line {line}: {cell} is ambiguous, because {self._first}; "
                "use one decimal mark throughout, and no thousands separator"
            )
        whole, _, fraction = cell.rpartition(mark) if mark else (cell, "", "")
        plain = f"{re.sub('[.,]', '', whole)}.{fraction}" if mark else cell
        return _BARE_EXPONENT.sub("e", plain.lower().replace("−", "-").replace("d", "e"))


class TimeReader:
    """Dates, times of day and durations in seconds.

    04/03/2021 could be in March or April, so a date in such a form must be the same in all rows.
    """

    _only_date = ""

    @staticmethod
    def fits(cell: str) -> bool:
        return (found := _MOMENT.fullmatch(cell)) is not None and bool(found["date"] or found["clock"])

    def __call__(self, cell: str, line: int) -> float:
        with suppress(ValueError):
            moment = datetime.fromisoformat(cell)
            return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
        if not (self.fits(cell) and (found := _MOMENT.fullmatch(cell))):
            raise InputError(f"line {line}: {cell[:40]!r} is not a time like 2021-03-04 09:30:00 or 09:30:00")
        clock = (found["clock"] or "0:00").replace(",", ".")
        parts = list(map(float, clock.split(":")))
        # Of two parts, only seconds have a fraction.
        hours, minutes, seconds = [0, *parts][-3:] if "." in clock else [*parts, 0][:3]
        if found["half"]:
            hours = hours % 12 + 12 * (found["half"].upper() == "PM")
        day = self._day(found["date"], line) if found["date"] else 86400 * int(found["days"] or 0)
        return day + 3600 * hours + 60 * minutes + seconds

    def _day(self, date: str, line: int) -> float:
        for form in ("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%d-%b-%Y"):
            with suppress(ValueError):
                return datetime.strptime(date, form).replace(tzinfo=UTC).timestamp()
        self._only_date = self._only_date or date
        if date != self._only_date:
            raise InputError(f"line {line}: the date {date} is ambiguous; write it like 2021-03-04")
        return 0
