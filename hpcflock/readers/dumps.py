"""Text files in which each frame is a few lines about it and then a known number of rows."""

from abc import abstractmethod
from collections import deque
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.cells import split
from hpcflock.readers.names import (
    DIRECTIONS,
    NOT_OF_A_PARTICLE,
    POSITIONS,
    check_width,
    columns_by_name,
)
from hpcflock.readers.quantities import Angles, gathered, quantities_in_use, standard
from hpcflock.readers.rows import Kind, RowReader, Rows, kind_of_ids, whole_number
from hpcflock.readers.source import ROWS_PER_BLOCK, SPECIES, Block, Box, Request, TextSource
from hpcflock.readers.text import MAX_LINE, Line, numbered_lines, open_text


class FrameHeader(NamedTuple):
    count: int  # type: ignore[assignment]
    time: float | None
    box: Box | None
    # None if the frame does not name its columns.
    names: tuple[str, ...] | None
    last_line: int


class Dump(TextSource):
    def __init__(self, path: Path, request: Request) -> None:
        super().__init__(request)
        self._path = path
        self._headers: list[FrameHeader] = []
        self._offsets: list[int] = []
        with open_text(path) as file:
            self._index(file)
        self.counts = np.array([head.count for head in self._headers])
        if not self.counts.any():
            raise InputError("holds no particles")
        self.set_times([head.time for head in self._headers])
        self._adopt_columns(int(np.flatnonzero(self.counts)[-1]))

    @abstractmethod
    def _read_header(self, first: Line, more: Iterator[Line]) -> FrameHeader:
        """Takes the lines above a frame's rows. StopIteration means that the file ends among them."""

    def _unnamed_columns(self, cells: list[str]) -> list[str]:
        raise InputError(f"does not name its columns; give {self.request.key('columns')}")

    def box(self, frame: int) -> Box | None:
        return self._headers[frame].box

    def blocks(self, frames: range) -> Iterator[Block]:
        for frame, rows in self._rows(frames):
            raw = gathered(self._reader.read(rows, self._wanted), self._columns, self.request)
            yield standard(
                raw | {"frame": np.full(len(rows.lines), frame), "row": rows.lines},
                self._angles,
                self.box(frame),
            )

    def _index(self, file: TextIO) -> None:
        line = 1
        while first := next(
            (each for each in numbered_lines(file, line) if each.text.strip(" \t\x1a")), None
        ):
            try:
                head = self._read_header(first, numbered_lines(file, first.number + 1))
            except StopIteration:
                return self._cut_short(first.number)
            offset = file.tell()
            last = deque(enumerate(islice(_lines(file), head.count), 1), maxlen=2)
            found, row = last[-1] if last else (0, "\n")
            # A program that is killed leaves part of a line.
            is_open = bool(self._headers) and not row.endswith("\n")
            if found < head.count or (is_open and len(row.split()) < len(head.names or last[0][1].split())):
                return self._cut_short(first.number)
            if is_open:
                self.warn("its last line has no end: if the file is cut short, so is its last number")
            if self._headers and head.names != self._headers[0].names:
                raise InputError(f"line {head.last_line}: the columns are not those of the first frame")
            self._headers.append(head)
            self._offsets.append(offset)
            line = head.last_line + head.count + 1
        return None

    def _cut_short(self, line: int) -> None:
        problem = f"line {line}: the file ends within the frame that begins here"
        if not self._headers:
            raise InputError(f"{problem}; it has fewer rows than it says")
        self.warn(f"{problem}, which is left out")

    def _rows(self, frames: range) -> Iterator[tuple[int, Rows]]:
        with open_text(self._path) as file:
            for frame in frames:
                head = self._headers[frame]
                file.seek(self._offsets[frame])
                for first in range(0, head.count, ROWS_PER_BLOCK):
                    lines = head.last_line + 1 + np.arange(first, min(first + ROWS_PER_BLOCK, head.count))
                    rows = list(islice(_lines(file), len(lines)))
                    if len(rows) < len(lines):
                        raise InputError("has changed since it was opened")
                    yield frame, Rows("".join(rows).removesuffix("\n"), lines)

    def _adopt_columns(self, frame: int) -> None:
        request = self.request
        _, rows = next(self._rows(range(frame, frame + 1)))
        cells = split(rows.text.partition("\n")[0], None)
        written = self._headers[frame].names
        names = list(request.columns or written or self._unnamed_columns(cells))
        check_width(len(names))
        if request.columns and len(names) != len(cells):
            raise InputError(
                f"{request.key('columns')} has {len(names)} names, but line {rows.lines[0]} has "
                f"{len(cells)} values: {' '.join(cells)}"
            )
        columns = columns_by_name(names, request)
        columns = {name: found for name, found in columns.items() if name not in NOT_OF_A_PARTICLE}
        if columns.keys().isdisjoint(POSITIONS):
            raise InputError(
                f"the columns {' '.join(names)} do not give a position in {request.dimensions or 2} "
                f"dimensions; {request.key('columns')} gives them other names"
            )
        kinds: dict[int, Kind] = {index: "number" for indices in columns.values() for index in indices}
        if "id" in columns:
            kinds[columns["id"][0]] = kind_of_ids(cells[columns["id"][0] :][:1])
        kinds |= dict.fromkeys(columns.get(SPECIES, ()), "text")
        self._reader = RowReader(None, len(names), kinds, gaps=False, mark=".")
        self.quantities = quantities_in_use(
            gathered(self._reader.read(rows, kinds), columns, request), request
        )
        columns = {
            name: found
            for name, found in columns.items()
            if name in self.quantities or name not in DIRECTIONS
        }
        self._columns, self._wanted = columns, {index for indices in columns.values() for index in indices}
        self._angles = Angles(self, names[columns["angle"][0]] if "angle" in columns else None)


def count_on(line: Line) -> int:
    count = whole_number(line.text.strip())
    if count is None or count < 0:
        raise InputError(f"line {line.number}: {line.text[:40]!r} is not the number of particles of a frame")
    return count


def numbers_on(line: Line, text: str, counts: tuple[int, ...]) -> list[float]:
    try:
        numbers = [float(cell) for cell in text.split()]
    except ValueError:
        numbers = []
    if len(numbers) not in counts or not np.isfinite(numbers).all():
        raise InputError(
            f"line {line.number}: expected {counts[0]} number{'s' * (counts[0] > 1)} in {text[:80]!r}"
        )
    return numbers


def _lines(file: TextIO) -> Iterator[str]:
    return iter(partial(file.readline, MAX_LINE), "")
