"""Rows of text into columns of values: a column at a time where that works, and else cell by cell."""

import csv
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Literal, NamedTuple

import numpy as np
from fastnumbers import try_array

from hpcflock.errors import InputError
from hpcflock.readers.cells import MISSING, NumberReader, TimeReader, as_numbers, is_number, split
from hpcflock.readers.text import Line

Kind = Literal["number", "whole", "text", "date"]

_DTYPES = {"number": np.float64, "whole": np.int64, "text": np.str_, "date": np.float64}
_EXACT_IN_A_FLOAT = 2**53
_ROW_END = "\x01"


class Rows(NamedTuple):
    # One row on each line, and no line end after the last.
    text: str
    # The number of each row's line in the file.
    lines: np.ndarray

    def each(self, some: slice = slice(None)) -> list[Line]:
        return list(map(Line, self.lines[some].tolist(), self.text.split("\n")[some]))


class RowReader:
    """`kinds` tells what the columns of interest hold. With `gaps`, a missing number is NaN."""

    def __init__(
        self, delimiter: str | None, width: int, kinds: Mapping[int, Kind], gaps: bool, mark: str = ""
    ) -> None:
        self._delimiter, self._width, self._kinds, self._gaps = delimiter, width, kinds, gaps
        self._number, self._time = NumberReader(mark), TimeReader()
        # Between spaces an empty cell leaves no trace, and would shift the ones after it.
        self._least = max(kinds) + 1 if delimiter else width

    def read(self, rows: Rows, wanted: Iterable[int]) -> dict[int, np.ndarray]:
        kinds = {index: self._kinds[index] for index in sorted(wanted)}
        if not kinds:
            return {}
        try:
            cells, stride = self._cells(rows)
            return {index: self._column(cells[index::stride], kind) for index, kind in kinds.items()}
        except (ValueError, OverflowError, csv.Error):
            return self.carefully(rows.each(), kinds)

    def carefully(self, rows: Sequence[Line], kinds: Mapping[int, Kind]) -> dict[int, np.ndarray]:
        """Names the first line that is wrong, and learns the decimal mark."""
        readers = [(index, self._cell_reader(kind)) for index, kind in kinds.items()]
        values = []
        for line, text in rows:
            cells = split(text, self._delimiter)
            count = len(cells)
            if count < self._least and self._delimiter:
                cells = split(text, self._delimiter, trim=False)
            if len(cells) < self._least or count > self._width:
                raise InputError(
                    f"line {line}: has {count} values where {self._width} are expected; "
                    "give every row the same columns (decimal commas need ; between the values)"
                )
            values.append([read(cells[index], line) for index, read in readers])
        return {
            index: np.array([row[place] for row in values], _DTYPES[kind])
            for place, (index, kind) in enumerate(kinds.items())
        }

    def _cells(self, rows: Rows) -> tuple[list[str], int]:
        """All cells in one list, and how far it is from a row to the next. ValueError if that varies."""
        delimiter, count = self._delimiter, len(rows.lines)
        between = delimiter or " "
        text = rows.text.replace("\n", between + _ROW_END + between)
        cells = split(text, delimiter, trim=False) if '"' in text else text.split(delimiter)
        stride = (len(cells) + 1) // max(count, 1)
        is_even = len(cells) + 1 == stride * count and cells[stride - 1 :: stride] == [_ROW_END] * (count - 1)
        if not is_even or stride <= self._least:
            raise ValueError
        if any("".join(cells[index::stride]).strip() for index in range(self._width, stride - 1)):
            raise ValueError
        return cells, stride

    def _column(self, cells: list[str], kind: Kind) -> np.ndarray:
        read = self._cell_reader(kind)
        if kind in ("text", "date"):
            known = {cell: read(cell.strip(), 0) for cell in dict.fromkeys(cells)}
            return np.array([known[cell] for cell in cells], _DTYPES[kind])
        if kind == "whole" and "." not in cells[0]:
            return try_array(cells, dtype=np.int64, on_fail=lambda cell: read(cell.strip(), 0))
        mark = self._number.mark
        if mark != "." or "D" in cells[0]:
            text = "\n".join(cells)
            if kind == "number" and mark != "." and ("." in text or (not mark and "," in text)):
                raise ValueError
            cells = text.replace(mark or ".", ".").replace("D", "E").split("\n")
        values = try_array(cells, on_fail=self._gap)
        if kind == "whole" and not ((np.abs(values) < _EXACT_IN_A_FLOAT) & (values == np.rint(values))).all():
            raise ValueError
        return values.astype(_DTYPES[kind], copy=False)

    def _gap(self, cell: str) -> float:
        if self._gaps and cell.strip() in MISSING:
            return math.nan
        raise ValueError

    def _cell_reader(self, kind: Kind) -> Callable[[str, int], object]:
        if kind == "number":
            return self._number_or_gap if self._gaps else self._number
        return {"whole": self._whole, "date": self._time, "text": lambda cell, _: cell}[kind]  # type: ignore[return-value]

    def _number_or_gap(self, cell: str, line: int) -> float:
        return math.nan if cell in MISSING else self._number(cell, line)

    def _whole(self, cell: str, line: int) -> int:
        if (value := whole_number(cell)) is None:
            raise InputError(f"line {line}: {cell[:40]!r} is not a whole number, as it is in the rows above")
        return value


def whole_number(cell: str) -> int | None:
    """Exactly, also beyond what a float holds; None for anything else."""
    if cell.isdecimal() and len(cell) < 19:
        return int(cell)
    try:
        value = Decimal(NumberReader().plain(cell, 0))
        return int(value) if abs(value) < 2**63 and value == value.to_integral_value() else None
    except (InputError, ArithmeticError):
        return None


def kind_of_ids(cells: Sequence[str]) -> Kind:
    return "text" if any(whole_number(cell) is None for cell in cells) else "whole"


def kind_of_times(cells: Sequence[str]) -> Kind | None:
    if (np.abs(as_numbers(cells)) >= _EXACT_IN_A_FLOAT).any() and kind_of_ids(cells) == "whole":
        return "whole"
    if 2 * sum(map(is_number, cells)) > len(cells):
        return "number"
    try:
        TimeReader()(cells[0], 0)
    except InputError:
        return None
    return "date"
