"""Lines of text into cells, and cells into numbers."""

import csv
import re
from collections.abc import Sequence

from hpcflock.errors import InputError

# None stands for runs of white space. Where two fit equally well the first wins.
_DELIMITERS = (";", "\t", ",", "|", None)
_NUMBER = re.compile(r"[-+−]?((\d+([.,]\d+)*\.?|[.,]\d+)([ed][-+−]?\d+)?|nan|inf)", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[-+−]?\d{{1,3}}(\{other}\d{{3}})+\{mark}\d+") for mark, other in (".,", ",.")}


def split(line: str, delimiter: str | None) -> list[str]:
    """The cells of a line, without quotes, padding or the empty ones at its end."""
    if '"' in line:
        text = line if delimiter else " ".join(line.split())
        cells = next(csv.reader([text], delimiter=delimiter or " ", skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def choose_delimiter(lines: Sequence[str]) -> str | None:
    def fit(delimiter: str | None) -> int:
        rows = [[is_number(cell) for cell in split(line, delimiter) if cell] for line in lines]
        return sum(2 * sum(row) - 1 for row in rows if len(row) > 1 and any(row)) - sum(
            row.count(False) for row in rows if any(row)
        )

    return max(_DELIMITERS, key=fit)


class NumberReader:
    """Reads decimal points or decimal commas, but only one of the two in a file."""

    def __init__(self) -> None:
        self._mark = ""
        self._first = ""

    def __call__(self, cell: str, line: int) -> float:
        if self._mark == ".":
            try:
                return float(cell)
            except ValueError:
                pass
        return self._read_carefully(cell, line)

    def _read_carefully(self, cell: str, line: int) -> float:
        marks = [character for character in cell if character in ".,"]
        mark = marks[-1] if marks else ""
        if not is_number(cell) or (marks[1:] and not _GROUPED[mark].fullmatch(cell)):
            problem = f"{cell!r} is not a number" if cell else "a cell is empty"
            raise InputError(f"line {line}: {problem}; give a number or remove the row")
        if mark and not self._mark:
            self._mark, self._first = mark, f"line {line} has {cell}"
        if mark and mark != self._mark:
            raise InputError(
                f"line {line}: {cell} is ambiguous, because {self._first}; "
                "use one decimal mark throughout, and no thousands separator"
            )
        whole, _, fraction = cell.rpartition(mark) if mark else (cell, "", "")
        plain = f"{re.sub('[.,]', '', whole)}.{fraction}" if mark else cell
        return float(plain.lower().replace("−", "-").replace("d", "e"))
