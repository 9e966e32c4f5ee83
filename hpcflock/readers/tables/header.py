"""The top of a table: titles, counts, column names and units, down to the first row."""

import re
from collections.abc import Sequence
from statistics import mode
from typing import NamedTuple

from hpcflock.errors import InputError
from hpcflock.readers.cells import MISSING, choose_delimiter, is_number, is_numbering, split
from hpcflock.readers.names import check_width, meaning, motion_in
from hpcflock.readers.source import Source
from hpcflock.readers.tables.lines import is_comment, uncommented
from hpcflock.readers.tables.wide import individual_and_name
from hpcflock.readers.text import Line

_MOST_LINES_OF_UNITS = 3
_PROSE = {"and", "are", "for", "in", "is", "of", "the", "with"}


class Header(NamedTuple):
    delimiter: str | None
    # All that stands above the first row.
    lines: list[Line]
    line_of_names: Line | None
    names: list[str]
    units: list[list[str]]
    first_row: Line
    width: int
    # Lines of numbers that are rows cut short, unless they give the number of particles.
    short_rows: list[Line]


def read_header(top: Sequence[Line], source: Source) -> Header:
    stated = source.request.columns
    check_width(max((len(re.split(r"[,;|\s]+", line.text.strip())) for line in top), default=0))
    delimiter = choose_delimiter([line.text for line in top if not is_comment(line.text)])
    rows = [[] if is_comment(line.text) else split(line.text, delimiter) for line in top]
    counts = [sum(map(is_number, cells)) for cells in rows]
    if not any(counts):
        raise InputError("has no rows of numbers in its first 200 lines; give one for each particle")
    # A first row with a typing error in it must be reported, and not passed over as a title.
    usual = mode([count for count in reversed(counts) if count])
    likely = [index for index, count in enumerate(counts) if 2 * count >= usual]
    width = mode([len(rows[index]) for index in reversed(likely)])
    first = next(index for index in likely if len(rows[index]) == width)
    short_rows = [top[index] for index in likely if index < first and is_number(rows[index][0])]
    below = ["".join(row) for row in rows[first + 1 :] if row]
    if stated and is_numbering(rows[first]) and below and not any(map(str.isdecimal, below)):
        source.warn(f"line {top[first].number} is taken to number the columns; 0.0 would make it a particle")
        first += 1

    line = _line_of_names(top[:first], delimiter, width)
    names = _fitted(column_names(line.text, delimiter), rows[first:], line, top[-1]) if line else []
    units: list[list[str]] = []
    if line is None or (stated and len(names) != len(stated)):
        line, names = None, []
    else:
        width, first, short_rows = len(names), top.index(line) + 1, []
        while top[first + 1 :] and len(units) < _MOST_LINES_OF_UNITS and _are_units(top[first], delimiter):
            units.append(split(uncommented(top[first].text), delimiter))
            first += 1
    first_row = next((each for each in top[first:] if not is_comment(each.text)), top[-1])
    if stated and len(stated) != width:
        key, found = source.request.key("columns"), f"line {first_row.number} has {width} values"
        raise InputError(f"{key} has {len(stated)} names, but {found}: {first_row.text[:200]}")
    return Header(delimiter, list(top[:first]), line, names, units, first_row, width, short_rows)


def _line_of_names(above: Sequence[Line], delimiter: str | None, width: int) -> Line | None:
    """Of the lines that name a position or direction, the nearest that fits the rows."""
    found = []
    for line in above:
        names = column_names(line.text, delimiter)
        motion = motion_in(names)
        usual = sum(each.rank == 0 for each in motion)
        known = motion[1:] or motion_in([individual_and_name(name)[1] for name in names[:8]])[1:]
        # Rows may leave out empty cells at their end.
        fits = abs(len(names) - width) <= 1 or bool(delimiter and len(split(line.text, delimiter)) > width)
        if usual > 2 or (_PROSE.isdisjoint(names) and (usual == 2 or (fits and known))):
            found.append((fits, len(set(motion)) == len(motion), usual >= 2, line))
    if found or not above or is_comment(above[-1].text):
        return max(found)[-1] if found else None
    # Names that are not understood must not be passed over: the columns may be in any order.
    names = split(above[-1].text, delimiter)
    fits = len(names) == width or (len(names) == width - 1 > 1 and above[-1].text.startswith('"'))
    return above[-1] if fits and not all(map(is_number, names)) else None


def column_names(line: str, delimiter: str | None) -> list[str]:
    text = uncommented(line)
    # numpy.savetxt writes its header as typed, which need not be with the delimiter of the rows.
    if delimiter and len(names := split(text, delimiter)) > 1:
        return names
    # A unit belongs to the name before it.
    text = re.sub(r"(?<!\s)\s*+[(\[][^)\]]{0,99}+[)\]]", lambda unit: re.sub(r"[\s,;]", "", unit[0]), text)
    names = split(text, None)
    return names if len(names) > 1 and not delimiter else re.split(r"[,;\s]+", text.strip())


def _fitted(names: list[str], rows: list[list[str]], line: Line, last_row: Line) -> list[str]:
    """R gives no name to its column of row names, and between spaces neither does pandas."""
    if len(names) != len(rows[0]) - 1:
        return names[1:] if len(names) == len(rows[0]) + 1 and names[0].endswith((":", "=")) else names
    labels = [row[0] for row in rows if row]
    if line.text.startswith('"') and last_row.text.startswith('"'):
        return [""] * (len(set(labels)) == len(labels)) + names
    is_counted = any(labels == [str(first + row) for row in range(len(labels))] for first in (0, 1))
    are_labels = len(labels) > 1 and (is_counted or not any(map(is_number, labels)))
    takes_a_value = (found := meaning(names[0])) and found.quantity not in ("id", "label", "frame")
    is_second_a_value = is_number(rows[0][1]) and not rows[0][1].isdecimal()
    return [""] * bool(are_labels and (takes_a_value or not is_second_a_value)) + names


def _are_units(line: Line, delimiter: str | None) -> bool:
    cells = split(uncommented(line.text), delimiter)
    is_value = (is_number(cell) or cell.startswith("#") or (cell and cell in MISSING) for cell in cells)
    return not any(is_value) and not (len(cells) == 1 and cells[0][-1:].isdecimal())
