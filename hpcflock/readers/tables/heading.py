"""The top of a table: titles, counts, column names and units, down to the first row."""

import re
from collections.abc import Sequence
from statistics import mode
from typing import NamedTuple

from hpcflock.errors import InputError
from hpcflock.readers.cells import MISSING, choose_delimiter, is_number, split
from hpcflock.readers.names import DIRECTIONS, POSITIONS, expected_header, meaning
from hpcflock.readers.rows import whole_number
from hpcflock.readers.source import Request
from hpcflock.readers.tables.lines import is_comment, uncommented
from hpcflock.readers.text import Line

_MOST_LINES_OF_UNITS = 3


class Heading(NamedTuple):
    delimiter: str | None
    # All that stands above the first row.
    lines: list[Line]
    header: Line | None
    # Of the columns; without a header there are none.
    names: list[str]
    units: list[list[str]]
    # The first rows.
    rows: list[Line]
    width: int
    # A line of numbers that is a row cut short, unless it gives the number of particles.
    short_row: Line | None

    def cells(self) -> list[list[str]]:
        """Of the first rows that are as wide as they should be."""
        rows = (split(row.text, self.delimiter) for row in self.rows)
        padded = [row + [""] * (self.width - len(row)) if self.delimiter else row for row in rows]
        return [row for row in padded if len(row) == self.width]

    def repeatable(self) -> list[str]:
        """The lines that may stand above each frame."""
        plain = (line.text for line in self.lines if not is_comment(line.text))
        return [text for text in plain if not is_numbering(split(text, self.delimiter))]

    def stated_counts(self) -> set[int | None]:
        cells = (re.split(r"[,;\s]+", line.text.strip()) for line in self.lines)
        return {whole_number(cell) for line in cells if all(map(is_number, line)) for cell in line}


def read_heading(sample: Sequence[Line], request: Request) -> Heading:
    """From the first lines that are not blank."""
    delimiter = choose_delimiter([line.text for line in sample if not is_comment(line.text)])
    rows = [[] if is_comment(line.text) else split(line.text, delimiter) for line in sample]
    counts = [sum(map(is_number, cells)) for cells in rows]
    if not any(counts):
        raise InputError(
            f"holds no rows of numbers; give one for each particle: {expected_header(request.dimensions)}"
        )
    # A first row with a typing error in it must be reported, and not passed over as a title.
    usual = mode([count for count in reversed(counts) if count])
    likely = [index for index, count in enumerate(counts) if 2 * count >= usual]
    width = mode([len(rows[index]) for index in reversed(likely)])
    first = next(index for index in likely if len(rows[index]) == width)
    skipped = [index for index in likely if index < first and is_number(rows[index][0])]
    if request.columns and _are_numbered_columns(rows[first], rows[first + 1 :]):
        first += 1

    header = _find_header(sample[:first], delimiter, width)
    names: list[str] = []
    units: list[list[str]] = []
    if header:
        is_quoted = header.text.startswith('"') and sample[-1].text.startswith('"')
        names = _fitted(column_names(header.text, delimiter), rows[first:], is_quoted)
        width, first, skipped = len(names), sample.index(header) + 1, []
        while (
            first < len(sample) and len(units) < _MOST_LINES_OF_UNITS and _are_units(sample[first], delimiter)
        ):
            units.append(split(uncommented(sample[first].text), delimiter))
            first += 1
    body = [line for line in sample[first:] if not is_comment(line.text)]
    short_row = sample[skipped[0]] if skipped else None
    return Heading(delimiter, list(sample[:first]), header, names, units, body, width, short_row)


def is_numbering(cells: Sequence[str]) -> bool:
    """Whether these are the names that pandas gives to columns that have none."""
    filled = [cell for cell in cells if cell]
    return filled == [str(number) for number in range(len(filled))]


def _are_numbered_columns(cells: list[str], below: list[list[str]]) -> bool:
    return is_numbering(cells) and bool(below) and not any("".join(row).isdecimal() for row in below)


def _find_header(above: Sequence[Line], delimiter: str | None, width: int) -> Line | None:
    """The line of column names among the titles and comments, if there is one."""
    for only_usual in (True, False):
        for line in reversed(above):
            names = column_names(line.text, delimiter)
            found = [
                each for each in map(meaning, names) if each and each.quantity in (*POSITIONS, *DIRECTIONS)
            ]
            if only_usual:
                found = [
                    each
                    for each in found
                    if each.rank == 0 and each.quantity in ("position", *DIRECTIONS[:3])
                ]
            if len(found) >= 2 and (only_usual or abs(len(names) - width) <= 1):
                return line
    # Names that are not understood must not be passed over: the columns may be in any order.
    if above:
        names = split(uncommented(above[-1].text), delimiter)
        lacks_row_names = len(names) == width - 1 and above[-1].text.startswith('"') and width > 2
        if (len(names) == width or lacks_row_names) and not all(map(is_number, names)):
            return above[-1]
    return None


def column_names(line: str, delimiter: str | None) -> list[str]:
    text = uncommented(line)
    names = split(text, delimiter)
    # numpy.savetxt writes its header as typed, which need not be with the delimiter of the rows.
    if delimiter and len(names) > 1:
        return names
    # A unit belongs to the name before it.
    text = re.sub(r"\s*[(\[][^)\]]*[)\]]", lambda unit: re.sub(r"[\s,;]", "", unit[0]), text)
    names = split(text, None)
    return names if len(names) > 1 and not delimiter else re.split(r"[,;\s]+", text.strip())


def _fitted(names: list[str], rows: list[list[str]], is_quoted: bool) -> list[str]:
    width = len(rows[0]) if rows else len(names)
    if len(names) == width + 1 and names[0].endswith((":", "=")):
        return names[1:]
    # R gives no name to its column of row names, and between spaces neither does pandas.
    return ["", *names] if len(names) == width - 1 and _have_row_names(rows, names[0], is_quoted) else names


def _have_row_names(rows: list[list[str]], first_name: str, is_quoted: bool) -> bool:
    """And not an unnamed column at their end."""
    labels = [row[0] for row in rows if row]
    if is_quoted:
        return len(set(labels)) == len(labels)
    is_counted = any(labels == [str(first + row) for row in range(len(labels))] for first in (0, 1))
    found = meaning(first_name)
    is_second_a_value = is_number(rows[0][1]) and not rows[0][1].isdecimal()
    takes_a_value = found is not None and found.quantity not in ("id", "label", "frame")
    return (
        len(labels) > 1
        and (is_counted or not any(map(is_number, labels)))
        and (takes_a_value or not is_second_a_value)
    )


def _are_units(line: Line, delimiter: str | None) -> bool:
    cells = split(uncommented(line.text), delimiter)
    is_value = (is_number(cell) or cell.startswith("#") or (cell and cell in MISSING) for cell in cells)
    is_label_alone = len(cells) == 1 and cells[0][-1:].isdecimal()
    return not any(is_value) and not is_label_alone
