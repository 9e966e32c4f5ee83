"""Which columns of a table hold what: as the caller says, or the header, or else the values."""

from typing import NamedTuple

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.cells import MISSING, is_number, split
from hpcflock.readers.names import (
    POSITIONS,
    Columns,
    columns_by_name,
    expected_header,
    has_any,
    how_to_name,
    meaning,
)
from hpcflock.readers.rows import Kind, RowReader, Rows, kind_of_ids, kind_of_times
from hpcflock.readers.source import SPECIES, Request
from hpcflock.readers.tables.guessing import guess_names, likely_names
from hpcflock.readers.tables.heading import Heading
from hpcflock.readers.tables.lines import uncommented


class Layout(NamedTuple):
    names: list[str]
    columns: Columns
    kinds: dict[int, Kind]


def find_layout(heading: Heading, rows: Rows, request: Request) -> Layout:
    """`rows` are the first ones."""
    cells = heading.cells()
    if not cells:
        _numbers(heading, rows, [0], request)
        raise InputError("holds no particles; give one row for each")
    names = list(request.columns or heading.names) or _guessed(heading, rows, request)
    where = f"line {(heading.header or heading.rows[0]).number}: "
    if len(names) != heading.width:
        raise InputError(
            f"{request.key('columns')} has {len(names)} names, but line {heading.rows[0].number} has "
            f"{heading.width} values: {', '.join(cells[0])}"
        )
    try:
        columns = columns_by_name(names, request, one_direction=not request.columns)
    except InputError as error:
        raise InputError(f"{where}{error}") from None
    if not (request.columns or request.tracks) and _names_only_the_usual_order(heading, columns):
        columns["heading"] = columns.pop("velocity")
    columns.pop("image", None)
    if not has_any(columns, POSITIONS[:2]):
        raise InputError(where + lacking(heading, rows, names, request))

    kinds: dict[int, Kind] = {}
    for quantity in ("frame", "time"):
        if quantity in columns:
            (index,) = columns.pop(quantity)
            if kind := kind_of_times([row[index] for row in cells]):
                columns[quantity], kinds[index] = [index], kind
    label = columns.pop("label", None)
    clock = columns.get("frame") or columns.get("time")
    if label and clock and len({(row[label[0]], row[clock[0]]) for row in cells}) == len(cells):
        columns.setdefault("id", label)
    if "id" in columns:
        ids = [row[columns["id"][0]] for row in cells]
        if set(ids) <= MISSING:
            del columns["id"]
        else:
            kinds[columns["id"][0]] = kind_of_ids([cell for cell in ids if cell not in MISSING or not clock])
    kinds |= dict.fromkeys(columns.get(SPECIES, ()), "text")
    numbers: dict[int, Kind] = {index: "number" for indices in columns.values() for index in indices}
    return Layout(names, columns, numbers | kinds)


def lacking(heading: Heading, rows: Rows, names: list[str], request: Request) -> str:
    """Why these names will not do, and how else the table could be read."""
    first, dimensions = heading.cells()[0], request.dimensions or 2
    numeric = [index for index, cell in enumerate(first) if is_number(cell)]
    values = np.zeros((0, len(first)))
    try:
        found = _numbers(heading, rows, numeric, request._replace(tracks=True))
        values = np.zeros((len(found), len(first)))
        values[:, numeric] = found
    except InputError:
        pass
    advice = how_to_name(request, likely_names(first, values, request), first)
    wanted = "a position" if request.tracks else "a position and a heading"
    return (
        f"the columns {', '.join(filter(None, names))} do not give {wanted} in {dimensions} dimensions, "
        f"as {expected_header(dimensions)} would. {advice}"
    )


def _guessed(heading: Heading, rows: Rows, request: Request) -> list[str]:
    first = heading.cells()[0]
    filled = [index for index, cell in enumerate(first) if cell]
    labels = [index for index in filled if not any(is_number(row[index]) for row in heading.cells())]
    if labels:
        raise InputError(
            f"line {heading.rows[0].number}: {lacking(heading, rows, ['without names'], request)}"
        )
    values = _numbers(heading, rows, filled, request)
    try:
        with np.errstate(all="ignore"):
            guessed = iter(guess_names([first[index] for index in filled], values, request))
    except InputError as error:
        raise InputError(f"line {heading.rows[0].number}: {error}") from None
    return [next(guessed) if cell else "" for cell in first]


def _numbers(heading: Heading, rows: Rows, indices: list[int], request: Request) -> np.ndarray:
    if not indices:
        return np.zeros((0, 0))
    reader = primed_reader(heading, rows, dict.fromkeys(indices, "number"), request.tracks)
    return np.column_stack(list(reader.read(rows, indices).values()))


def primed_reader(heading: Heading, rows: Rows, kinds: dict[int, Kind], gaps: bool) -> RowReader:
    """One that has learnt the decimal mark from the first rows."""
    reader = RowReader(heading.delimiter, heading.width, kinds, gaps)
    reader.carefully(rows.each(slice(20)), dict(sorted(kinds.items())))
    return reader


def _names_only_the_usual_order(heading: Heading, columns: Columns) -> bool:
    """Version 0.1 passed over a header of unusual names, unless it was set out like the rows below it.

    It then read no speeds, and runs that began from such a file are known by those values.
    """
    if heading.header is None or set(columns) != {"position", "velocity"}:
        return False
    is_usual = [(found := meaning(name)) is not None and found.rank == 0 for name in heading.names]
    is_parted_alike = len(split(uncommented(heading.header.text), heading.delimiter)) == heading.width
    in_order = [*columns["position"], *columns["velocity"]] == list(range(heading.width))
    return in_order and sum(is_usual) < 2 and not (is_parted_alike and heading.header == heading.lines[-1])
