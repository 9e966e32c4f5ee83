"""Rows of text into columns of values: by NumPy where it can, and else cell by cell."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, Literal

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.cells import MISSING, NumberReader, is_number, split

Kind = Literal["number", "whole", "text", "date"]

_DTYPES = {"number": np.float64, "whole": np.int64, "text": np.str_, "date": np.float64}
_EXACT_IN_A_FLOAT = 2**53


class RowReader:
    """`kinds` tells what the columns of interest hold. With `gaps`, a missing number is NaN."""

    def __init__(
        self, delimiter: str | None, width: int, kinds: Mapping[int, Kind], gaps: bool, mark: str = ""
    ) -> None:
        self._delimiter, self._width, self._kinds, self._gaps = delimiter, width, kinds, gaps
        self._number = NumberReader(mark)
        # Between spaces an empty cell leaves no trace, and would shift the ones after it.
        self._least = max(kinds) + 1 if delimiter else width

    def read(self, rows: list[str], lines: np.ndarray, wanted: Iterable[int]) -> dict[int, np.ndarray]:
        """Some columns of these rows, which stand on these lines."""
        kinds = {index: self._kinds[index] for index in sorted(wanted)}
        if not (rows and kinds):
            return {index: np.empty(0, _DTYPES[kind]) for index, kind in kinds.items()}
        try:
            return self._quickly(rows, lines, kinds)
        except InputError:
            raise
        except ValueError:
            return self.carefully(rows, lines, kinds)

    def carefully(
        self, rows: list[str], lines: np.ndarray, kinds: Mapping[int, Kind]
    ) -> dict[int, np.ndarray]:
        """Names the first line that is wrong, and learns the decimal mark."""
        readers = [(index, self._cell_reader(kind)) for index, kind in kinds.items()]
        values = []
        for text, line in zip(rows, lines.tolist(), strict=True):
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

    def _quickly(
        self, rows: list[str], lines: np.ndarray, kinds: Mapping[int, Kind]
    ) -> dict[int, np.ndarray]:
        """Raises ValueError for whatever needs care."""
        mark, has_text = self._number.mark, "text" in kinds.values()
        if mark != "." and any("." in row for row in rows):
            raise ValueError
        if mark == "," and self._delimiter != "," and not has_text:
            rows = [row.replace(",", ".") for row in rows]
        elif "D" in rows[0] and not has_text and "date" not in kinds.values():
            rows = [row.replace("D", "E") for row in rows]
        try:
            return self._loaded(rows, lines, kinds, ("number", "whole"))
        except ValueError:
            if mark != ".":
                raise
            return self._loaded(rows, lines, kinds, ())

    def _loaded(
        self, rows: list[str], lines: np.ndarray, kinds: Mapping[int, Kind], as_floats: tuple[str, ...]
    ) -> dict[int, np.ndarray]:
        width = len(split(rows[0], self._delimiter, trim=False))
        types = [("f8" if kinds[i] in as_floats else "O") if i in kinds else "U1" for i in range(width)]
        table = np.loadtxt(
            rows,
            [(str(i), each) for i, each in enumerate(types)],
            None,
            self._delimiter,
            ndmin=1,
            quotechar='"',
        )
        is_too_wide = any((table[str(index)] != "").any() for index in range(self._width, width))
        if len(table) != len(rows) or width < self._least or is_too_wide:
            raise ValueError
        return {index: self._converted(table[str(index)], lines, kind) for index, kind in kinds.items()}

    def _converted(self, column: np.ndarray, lines: np.ndarray, kind: Kind) -> np.ndarray:
        if column.dtype == object:
            cells = map(str.strip, column.tolist())
            return np.array(list(map(self._cell_reader(kind), cells, lines.tolist())), _DTYPES[kind])
        if kind == "whole" and not ((np.abs(column) < _EXACT_IN_A_FLOAT) & (column == np.rint(column))).all():
            raise ValueError
        return column.astype(_DTYPES[kind])

    def _cell_reader(self, kind: Kind) -> Callable[[str, int], Any]:
        if kind == "number":
            return self._number_or_gap if self._gaps else self._number
        return {"whole": self._whole, "date": _seconds, "text": lambda cell, _: cell}[kind]  # type: ignore[return-value]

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
    if kind_of_ids(cells) == "whole" and any(
        abs(whole_number(cell) or 0) >= _EXACT_IN_A_FLOAT for cell in cells
    ):
        return "whole"
    if 2 * sum(map(is_number, cells)) > len(cells):
        return "number"
    try:
        _seconds(cells[0], 0)
    except InputError:
        return None
    return "date"


def _seconds(cell: str, line: int) -> float:
    try:
        moment = datetime.fromisoformat(cell)
    except ValueError:
        raise InputError(f"line {line}: {cell[:40]!r} is not a date and time") from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
