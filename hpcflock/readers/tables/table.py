"""A table as frames. One quick pass finds them, and their values are read when they are asked for."""

from collections.abc import Iterator
from itertools import groupby, islice
from operator import itemgetter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.names import DIRECTIONS, has_any
from hpcflock.readers.quantities import Angles, gathered, standard
from hpcflock.readers.rows import Rows
from hpcflock.readers.source import Block, HeldRows, IdSet, Request, TextSource, joined, taken
from hpcflock.readers.tables.framing import Break, break_of, first_rows_of_frames
from hpcflock.readers.tables.guessing import has_one_length
from hpcflock.readers.tables.heading import Heading, read_heading
from hpcflock.readers.tables.layout import find_layout, lacking, primed_reader
from hpcflock.readers.tables.lines import Piece, PieceReader, is_blank, records
from hpcflock.readers.tables.summaries import refuse_labelled_summary, without_summary
from hpcflock.readers.text import numbered_lines, open_text

_SAMPLE_LINES = 200
_ROWS_NEAR_AN_END = 8


class _Place(NamedTuple):
    """Where a piece begins."""

    offset: int
    line: int
    row: int
    # Whether all its lines are known to be rows.
    is_plain: bool = False


class Table(TextSource):
    ids_may_change = True

    def __init__(self, path: Path, request: Request) -> None:
        super().__init__(request)
        self._path = path
        heading, top = _read_top(path, request)
        self._pieces = PieceReader(heading.repeatable())
        _, first = next(self._walk(top))
        if not len(first.rows.lines):
            raise InputError("holds no particles; give one row for each")
        self._adopt_layout(heading, first.rows)
        sample = self._values(first)
        if not (request.columns or heading.names):
            self._tell_of_guess(sample)
        self._find_frames(heading, top, sample)
        self._check_counts(heading)
        if len(self.times) == 1 and not (request.tracks or has_any(self._columns, DIRECTIONS)):
            line = (heading.header or heading.rows[0]).number
            raise InputError(f"line {line}: {lacking(heading, first.rows, self._names, request)}")
        # In a table of one frame, row order has always been particle order.
        self.ordered_by_id = len(self.times) > 1 or bool(request.columns)
        # Rows in the order of tracks spread each frame over the whole file, which is then read only once.
        self._held: HeldRows | None = None
        if request.tracks and any(a[1] > b[0] for a, b in zip(self._spans, self._spans[1:], strict=False)):
            self._held = HeldRows(joined(list(self.blocks(range(len(self.times))))))

    def blocks(self, frames: range) -> Iterator[Block]:
        if self._held:
            return self._held.blocks(frames)
        blocks = map(self._block, self._pieces_of(frames))
        if len(self.times) == 1:
            return without_summary(blocks)
        chosen = (_within(block, frames) for block in blocks)
        return (block for block in chosen if len(block["frame"]))

    def ids_in(self, frames: range) -> np.ndarray:
        are_known = self.request.tracks and len(frames) == len(self.times)
        return self._ids.distinct() if are_known else super().ids_in(frames)

    def _adopt_layout(self, heading: Heading, first: Rows) -> None:
        request = self.request
        self._names, self._columns, kinds = find_layout(heading, first, request)
        self._clock = next((name for name in ("frame", "time") if name in self._columns), None)
        self._has_dates = "time" in self._columns and kinds[self._columns["time"][0]] == "date"
        self._reader = primed_reader(heading, first, kinds, gaps=request.tracks or self._clock is not None)
        label = None
        if "angle" in self._columns:
            (index,) = self._columns["angle"]
            label = " ".join(row[index] for row in (heading.names, *heading.units) if index < len(row))
        self._angles = Angles(self, label)

    def _tell_of_guess(self, sample: Block) -> None:
        guess = f"its columns have no names, and are read as {', '.join(filter(None, self._names))}"
        direction = sample.get("heading", sample.get("velocity"))
        if direction is None or has_one_length(direction[np.isfinite(direction).all(axis=1)]):
            self.notes.append(guess)
        else:
            key = self.request.key("columns")
            self.doubts.append(
                f"{guess}, although these directions differ in length; {key} says what they are"
            )

    def _walk(self, start: _Place) -> Iterator[tuple[_Place, Piece]]:
        with open_text(self._path) as file:
            file.seek(start.offset)
            place = start
            while piece := self._pieces.read(file, place.line):
                yield place, piece
                place = _Place(file.tell(), piece.next_line, place.row + len(piece.rows.lines))

    def _pieces_of(self, frames: range) -> Iterator[tuple[_Place, Piece]]:
        with open_text(self._path) as file:
            for place, (low, high) in zip(self._places, self._spans, strict=True):
                if low < frames.stop and high >= frames.start:
                    file.seek(place.offset)
                    if (piece := self._pieces.read(file, place.line, place.is_plain)) is None:
                        raise InputError("has changed since it was opened")
                    yield place, piece

    def _values(self, piece: Piece, *only: str) -> Block:
        columns = {name: indices for name, indices in self._columns.items() if name in only or not only}
        wanted = {index for indices in columns.values() for index in indices}
        raw = gathered(self._reader.read(piece.rows, wanted), columns, self) | {"row": piece.rows.lines}
        return raw if only else standard(raw, self._angles)

    def _block(self, found: tuple[_Place, Piece]) -> Block:
        place, piece = found
        block = self._values(piece)
        marks = block[self._clock] if self._clock else place.row + np.arange(len(piece.rows.lines))
        block.pop("time", None)
        return block | {"frame": np.searchsorted(self._first_marks, marks, side="right") - 1}

    def _find_frames(self, heading: Heading, top: _Place, sample: Block) -> None:
        """Rows are marked by their clock, or else by their number. A frame begins at each of some marks."""
        self._places: list[_Place] = []
        self._ids = IdSet()
        spans, ticks, restarts = [], [], []
        breaks: list[Break] = [break_of(0, heading.lines)] if heading.lines else []
        for place, piece in self._walk(top):
            for rows_before, lines in groupby(piece.breaks, itemgetter(0)):
                breaks.append(break_of(place.row + rows_before, [line for _, line in lines]))
            if not len(piece.rows.lines):
                continue
            self._places.append(
                place._replace(is_plain=piece.next_line - place.line == len(piece.rows.lines))
            )
            total = place.row + len(piece.rows.lines)
            spans.append((place.row, total - 1))
            last_rows = piece.rows
            marks = self._values(piece, "frame", "time", "id")
            if self._clock:
                ticks.append(self._ticks(marks, self._clock))
            elif "id" in marks:
                restarts.append(place.row + np.flatnonzero(marks["id"] == sample["id"][0]))
            if "id" in marks and self.request.tracks:
                self._ids.add(marks["id"])
        refuse_labelled_summary(
            heading.rows[:_ROWS_NEAR_AN_END] + last_rows.each(slice(-_ROWS_NEAR_AN_END, None)),
            heading.delimiter,
        )

        if self._clock and self._frames_by_clock(joined(ticks), sample):
            spans = [(each["mark"][0], each["mark"][-1]) for each in ticks]
        else:
            self._clock = None
            again = np.concatenate(restarts or [np.zeros(1, int)])
            self._first_marks = first_rows_of_frames(
                self, total, breaks, again, sample, heading.stated_counts()
            )
            self.counts = np.diff(self._first_marks, append=total)
            stated = {each.rows_before: each.time for each in breaks if each.time is not None}
            is_timed = all(row in stated for row in self._first_marks.tolist())
            self.times = np.array(
                [stated[row] for row in self._first_marks] if is_timed else range(len(self.counts))
            )
        self._spans = (np.searchsorted(self._first_marks, spans, side="right") - 1).tolist()

    def _ticks(self, block: Block, clock: str) -> Block:
        """The values of the clock in some rows, with their times and numbers of rows."""
        if not (known := np.isfinite(block[clock])).all():
            raise InputError(
                f"{self.place(block, int(known.argmin()))}: the {clock} is missing; give a number"
            )
        marks, first, counts = np.unique(block[clock], return_index=True, return_counts=True)
        return {"mark": marks, "time": block.get("time", block[clock])[first], "count": counts}

    def _frames_by_clock(self, ticks: Block, sample: Block) -> bool:
        marks, first, frame = np.unique(ticks["mark"], return_index=True, return_inverse=True)
        self._first_marks, self.counts = marks, np.bincount(frame, ticks["count"]).astype(np.int64)
        times = ticks["time"][first]
        self.times = times - times[0] * self._has_dates if (np.diff(times) > 0).all() else marks
        if len(marks) == 1 or self.counts.max() > 1:
            return True
        if "id" in sample:
            return len(np.unique(sample["id"])) < len(sample["id"])
        if not self.request.framed:
            name = self._names[self._columns[str(self._clock)][0]]
            raise InputError(
                f"every row has another {name}, so it could be one track or {len(marks)} particles; "
                f"{self.request.key('frame')} = {len(marks) - 1} takes the last row, and "
                f'{self.request.key("columns")} with "skip" for {name} takes them all'
            )
        return True

    def _check_counts(self, heading: Heading) -> None:
        if heading.short_row and self.counts[0] not in heading.stated_counts():
            raise InputError(
                f"line {heading.short_row.number}: is neither a row of {heading.width} values nor the number "
                f"of rows, {self.counts[0]}; correct it, or make it a comment with #"
            )
        first, *others = (row[0] for row in heading.cells())
        is_count = first == str(self.counts.sum() - 1) and len(others) > 3
        if is_count and not heading.header and not any(cell.lstrip("-").isdecimal() for cell in others):
            raise InputError(
                f"line {heading.rows[0].number}: could be a particle, or give the number of rows below; "
                f"write {first}.0 for a particle, or make the line a comment with #"
            )


def _within(block: Block, frames: range) -> Block:
    is_wanted = (block["frame"] >= frames.start) & (block["frame"] < frames.stop)
    return block if is_wanted.all() else taken(block, is_wanted)


def _read_top(path: Path, request: Request) -> tuple[Heading, _Place]:
    """The heading, and where the first row begins."""
    with open_text(path) as file:
        filled = (line for line in numbered_lines(file) if not is_blank(line.text) or '"' in line.text)
        sample = [line for line in records(list(islice(filled, _SAMPLE_LINES))) if not is_blank(line.text)]
        heading = read_heading(sample, request)
        if not heading.rows:
            raise InputError("holds no particles; give one row for each")
        file.seek(0)
        for _ in range(heading.rows[0].number - 1):
            file.readline()
        return heading, _Place(file.tell(), heading.rows[0].number, 0)
