"""CSV files and their relatives, as programs and spreadsheets save them."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from statistics import mode
from typing import NamedTuple, TextIO

import numpy as np

from hpcflock.errors import InputError
from hpcflock.job.limits import MAX_CSV_LINE
from hpcflock.job.starts.block import ROWS_PER_BLOCK, Block, checked
from hpcflock.job.starts.cells import NumberReader, choose_delimiter, is_number, split
from hpcflock.job.starts.columns import Columns, columns_by_name, columns_by_order, expected_header, meaning
from hpcflock.job.text import open_text

_SAMPLE_LINES = 200
_NOT_BLANK = re.compile(r"[^\s,;|\"\x1a]")
_SPREADSHEET_ERROR = re.compile(r"\s*#((N/?[ADV]|¡?[A-Z/0]+[!?])[,;|\s]|#+[,;|\t])")


class _Line(NamedTuple):
    number: int
    text: str

    @property
    def is_comment(self) -> bool:
        return self.text.lstrip().startswith("#") and not _SPREADSHEET_ERROR.match(self.text)


class _Layout(NamedTuple):
    delimiter: str | None
    columns: Columns
    width: int
    first_row: int


def read_table(path: Path, dimensions: int) -> Iterator[Block]:
    with open_text(path) as file:
        lines = _filled_lines(file)
        sample = list(islice(lines, _SAMPLE_LINES))
        layout = _find_layout(sample, dimensions)
        rows = (line for line in chain(sample[layout.first_row :], lines) if not line.is_comment)
        read_number = NumberReader()
        while batch := list(islice(rows, ROWS_PER_BLOCK)):
            yield _parse(batch, layout, read_number)


def _filled_lines(file: TextIO) -> Iterator[_Line]:
    for number, text in enumerate(iter(lambda: file.readline(MAX_CSV_LINE), ""), 1):
        if len(text) == MAX_CSV_LINE or "\0" in text:
            raise InputError(f"line {number} is binary or too long; give text with one particle on each line")
        if _NOT_BLANK.search(text):
            yield _Line(number, text)


def _find_layout(sample: Sequence[_Line], dimensions: int) -> _Layout:
    delimiter = choose_delimiter([line.text for line in sample if not line.is_comment])
    rows = [[] if line.is_comment else split(line.text, delimiter) for line in sample]
    counts = [sum(map(is_number, cells)) for cells in rows]
    if not any(counts):
        raise InputError(
            f"holds no rows of numbers; give one for each particle: {expected_header(dimensions)}"
        )
    # A first row with a typing error in it must be reported, and not passed over as a title.
    usual = mode([count for count in reversed(counts) if count])
    first = next(index for index, count in enumerate(counts) if 2 * count >= usual)
    header = _find_header(sample[:first], delimiter, len(rows[first]))
    try:
        if header:
            names = _names(header, delimiter)
            return _Layout(
                delimiter, columns_by_name(names, dimensions), len(names), sample.index(header) + 1
            )
        return _Layout(delimiter, columns_by_order(rows[first], dimensions), len(rows[first]), first)
    except InputError as error:
        raise InputError(f"line {(header or sample[first]).number}: {error}") from None


def _find_header(preamble: Sequence[_Line], delimiter: str | None, width: int) -> _Line | None:
    """The line of column names among the titles and comments, if there is one."""
    for line in reversed(preamble):
        if sum(meaning(name) is not None for name in _names(line, delimiter)) >= 2:
            return line
    # Names that are not understood must not be passed over: the columns may be in any order.
    if preamble and len(split(preamble[-1].text.lstrip("# "), delimiter)) == width:
        return preamble[-1]
    return None


def _names(line: _Line, delimiter: str | None) -> list[str]:
    text = line.text.lstrip("# ")
    names = split(text, delimiter)
    # numpy.savetxt writes its header as typed, which need not be with the delimiter of the rows.
    return names if len(names) > 1 else re.split(r"[,;\s]+", text.strip())


def _parse(batch: Sequence[_Line], layout: _Layout, read_number: NumberReader) -> Block:
    used = list(chain(*layout.columns.values()))
    # Between spaces an empty cell leaves no trace, and would shift the ones after it.
    least = max(used) + 1 if layout.delimiter else layout.width
    values = np.empty((len(batch), layout.width))
    for row, (number, text) in zip(values, batch, strict=True):
        cells = split(text, layout.delimiter)
        if not least <= len(cells) <= layout.width:
            raise InputError(
                f"line {number}: has {len(cells)} values where {layout.width} are expected; "
                "give every row the same columns (decimal commas need ; between the values)"
            )
        for index in used:
            row[index] = read_number(cells[index], number)

    def name_row(row: int) -> str:
        return f"line {batch[row].number}"

    raw = {quantity: values[:, indices] for quantity, indices in layout.columns.items()}
    if "angle" in raw:
        angle = raw.pop("angle")
        if (beyond := np.abs(angle) > 2.01 * np.pi).any():
            raise InputError(
                f"{name_row(int(beyond.argmax()))}: the angle is beyond a full turn; give radians"
            )
        raw["heading"] = np.hstack([np.cos(angle), np.sin(angle)])
    return checked(raw, name_row)
