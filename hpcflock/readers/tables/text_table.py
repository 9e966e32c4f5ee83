"""A table as frames. One quick pass finds them, and their values are read when they are asked for."""

import re
from collections.abc import Iterator
from itertools import compress, groupby, pairwise
from operator import itemgetter
from pathlib import Path

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.cells import is_number, is_numbering, split
from hpcflock.readers.names import meaning, motion_in
from hpcflock.readers.quantities import standard
from hpcflock.readers.rows import RowReader, Rows, whole_number
from hpcflock.readers.source import Block, HeldRows, IdSet, Request, TextSource, joined, reading, taken
from hpcflock.readers.tables.framing import break_of, first_rows_of_frames
from hpcflock.readers.tables.header import Header, column_names, read_header
from hpcflock.readers.tables.layout import SAMPLE_ROWS, Layout, find_layout, lacking, report_unused
from hpcflock.readers.tables.lines import Piece, PieceReader, Place, is_comment, top_lines, uncommented
from hpcflock.readers.tables.summaries import refuse_labelled_summary, warn_of_summary
from hpcflock.readers.tables.unnamed import usual_names
from hpcflock.readers.tables.wide import pose_columns


class TextTable(TextSource):
    ids_may_change = True

    def __init__(self, path: Path, request: Request) -> None:
        super().__init__(request)
        header = read_header(top_lines(path), self)
        titles = [line.text for line in header.lines if not is_comment(line.text)]
        titles = [text for text in titles if not is_numbering(split(text, header.delimiter))]
        self._pieces = PieceReader(path, header.first_row.number, titles)
        first = next(self._pieces.walk())
        sample = _first_cells(first.rows, header)
        self._adopt_layout(header, sample, first.rows)
        values = self._values(first)
        self._find_frames(header, values, first.rows)
        # In a table of one frame row order is particle order, and an id of an unusual name changes no order.
        is_id_usual = all(meaning(self._layout.names[i]) for i in self._layout.columns.get("id", ()))
        self.ordered_by_id = is_id_usual and (len(self.times) > 1 or bool(request.columns))
        report_unused(self._layout, sample, self._frames(values)[: len(sample[0])], self)
        if len(sample[0]) == self.counts.sum() == self.counts[0] > 4 and not request.columns:
            warn_of_summary(sample, self)
        # Rows in the order of tracks spread each frame over the whole file, which is then read only once.
        self._held: HeldRows | None = None
        if request.tracks and any(one[1] > other[0] for one, other in pairwise(self._spans)):
            self._held = HeldRows(joined(list(self.blocks(range(len(self.times))))))

    def blocks(self, frames: range) -> Iterator[Block]:
        if self._held:
            yield from self._held.blocks(frames)
            return
        holds = [low < frames.stop and high >= frames.start for low, high in self._spans]
        for block in map(self._values, self._pieces.again(compress(self._places, holds))):
            block["frame"] = frame = self._frames(block)
            block = {name: each for name, each in block.items() if name not in ("time", "index")}
            if (is_wanted := (frame >= frames.start) & (frame < frames.stop)).any():
                yield block if is_wanted.all() else taken(block, is_wanted)

    def ids_in(self, frames: range) -> np.ndarray:
        are_known = self._ids and len(frames) == len(self.times)
        return self._ids.distinct() if are_known else super().ids_in(frames)

    def _adopt_layout(self, header: Header, sample: list[list[str]], rows: Rows) -> None:
        request, where = self.request, f"line {(header.line_of_names or header.first_row).number}"
        with reading(where):
            self._layout = layout = self._layout_of(header, sample)
        layout.columns.pop("image", None)
        if not (request.columns or request.tracks) and _gives_no_speeds(header, layout):
            layout.columns["heading"] = layout.columns.pop("velocity")
        if not (request.tracks or {"heading", "velocity", "angle", "quaternion"} & layout.columns.keys()):
            self.without_direction = f"{where}: {lacking(layout.names, sample, request)}"
        self._clock, self._angles = layout.clock, layout.angles(self, header.names, *header.units)
        kinds = {index: layout.kinds[index] for found in layout.columns.values() for index in found}
        self._reader = RowReader(header.delimiter, header.width, kinds, request.tracks or bool(self._clock))
        # From these it learns the decimal mark.
        self._reader.carefully(rows.each(slice(20)), dict(sorted(kinds.items())))

    def _layout_of(self, header: Header, sample: list[list[str]]) -> Layout:
        request, above = self.request, [column_names(line.text, header.delimiter) for line in header.lines]
        levels = {row[0]: row[1 : header.width] for row in above if row[1 : header.width]}
        if {"bodyparts", "coords"} <= levels.keys() and not request.columns:
            return find_layout([], sample, self, pose_columns(levels, request))
        if not (names := list(request.columns or header.names)):
            names, is_proven = usual_names(sample, request)
            told = f"its columns have no names, and are read as {', '.join(names)}"
            # A title or comment that was passed over may still tell of another order.
            if is_proven and not any(len(row) == header.width or motion_in(row)[1:] for row in above):
                self.notes.append(told)
            else:
                self.warn(told, names)
        return find_layout(names, sample, self)

    def _values(self, piece: Piece, *only: str) -> Block:
        columns, lines = self._layout.columns, piece.rows.lines
        values = self._reader.read(piece.rows, {i for name in only or columns for i in columns.get(name, ())})
        places = {"row": lines, "index": piece.place.row + np.arange(len(lines))}
        raw = self._layout.block(values, places, self.request)
        return raw if only else standard(raw, self._angles)

    def _frames(self, block: Block) -> np.ndarray:
        return np.searchsorted(self._first_marks, block[self._clock or "index"], side="right") - 1

    def _find_frames(self, header: Header, sample: Block, first: Rows) -> None:
        """Rows are marked by their clock, or else by their index. A frame begins at each of some marks."""
        self._places, self._ids = list[Place](), IdSet()
        spans, ticks, restarts = [], [], []
        breaks = [break_of(0, header.lines)] if header.lines else []
        for piece in self._pieces.walk():
            for rows_before, lines in groupby(piece.breaks, itemgetter(0)):
                breaks.append(break_of(rows_before, [line for _, line in lines]))
            if len(piece.rows.lines):
                total, last = piece.place.row + len(piece.rows.lines), piece.rows
                self._places.append(piece.place)
                spans.append((piece.place.row, total - 1))
                marks = self._values(piece, "frame", "time", "date", "id")
                if self._clock:
                    ticks.append(_ticks(marks, self._clock))
                elif "id" in marks:
                    restarts.append(marks["index"][marks["id"] == sample["id"][0]])
                if "id" in marks and self.request.tracks and not self.request.in_series:
                    self._ids.add(marks["id"])
        refuse_labelled_summary(first, last, header.delimiter)

        numbers = (re.split(r"[,;\s]+", line.text.strip()) for line in header.lines)
        counts = {whole_number(cell) or 0 for line in numbers if all(map(is_number, line)) for cell in line}
        if self._clock and self._frames_by_clock(self._clock, joined(ticks), sample):
            spans = [(each["mark"][0], each["mark"][-1]) for each in ticks]
        else:
            self._clock, again = None, np.concatenate(restarts or [np.zeros(1, int)])
            self._first_marks = first_rows_of_frames(self, total, breaks, again, sample, counts)
            self.counts = np.diff(self._first_marks, append=total)
            stated = {each.rows_before: each.time for each in breaks}
            self.set_times([stated.get(row) for row in self._first_marks.tolist()])
        self._spans = (np.searchsorted(self._first_marks, spans, side="right") - 1).tolist()
        if header.short_rows and self.counts[0] not in counts:
            raise InputError(
                f"line {header.short_rows[0].number}: is neither a row of {header.width} values nor the "
                f"number of rows, {self.counts[0]}; correct it, or make it a comment with #"
            )

    def _frames_by_clock(self, clock: str, ticks: Block, sample: Block) -> bool:
        """False if it is a property of each particle instead."""
        request, layout = self.request, self._layout
        marks, first, frame = np.unique(ticks["mark"], return_index=True, return_inverse=True)
        self._first_marks, self.counts = marks, np.bincount(frame, ticks["count"]).astype(np.int64)
        self.times, self.has_times = layout.times(marks, ticks["time"][first], self), clock != "index"
        if "id" in sample:
            are_frames = self.counts.max() > 1 or len(np.unique(sample["id"])) < len(sample["id"])
        else:
            is_mixed = np.count_nonzero(np.diff(sample[clock])) >= len(np.unique(sample[clock]))
            are_frames = self.counts.max() > 1 and not (is_mixed and np.ptp(self.counts))
            are_frames = are_frames or request.framed or bool(request.columns)
        if are_frames or len(marks) == 1:
            return True
        names = ["skip" if [i] == layout.columns[clock] else name for i, name in enumerate(layout.names)]
        self.warn(f"its {clock} makes no frames of the same particles, so each row is read as one", names)
        return False


def _ticks(block: Block, clock: str) -> Block:
    """The values of the clock in some rows, with their times and numbers of rows."""
    if not (known := np.isfinite(block[clock])).all():
        raise InputError(f"line {block['row'][known.argmin()]}: the {clock} is missing; give a number")
    marks, first, counts = np.unique(block[clock], return_index=True, return_counts=True)
    return {"mark": marks, "time": block.get("time", block[clock])[first], "count": counts}


def _first_cells(rows: Rows, header: Header) -> list[list[str]]:
    """Of each column, from the rows that are as wide as they should be if there are any."""
    if not (cells := [split(line.text, header.delimiter) for line in rows.each(slice(SAMPLE_ROWS))]):
        raise InputError("holds no particles; give one row for each")
    width = header.width
    cells = [row for row in cells if len(row) == width or (header.delimiter and len(row) < width)] or cells
    return list(map(list, zip(*((row + [""] * width)[:width] for row in cells), strict=True)))


def _gives_no_speeds(header: Header, layout: Layout) -> bool:
    """Version 0.1 passed over a header of unusual names, unless it was set out like the rows below it.

    It then read no speeds, and runs that began from such a file are known by those values.
    """
    line, columns = header.line_of_names, layout.columns
    if line is None or set(columns) != {"position", "velocity"} or layout.individuals is not None:
        return False
    is_usual = sum(each.rank == 0 for each in motion_in(header.names)) >= 2
    is_parted_alike = len(split(uncommented(line.text), header.delimiter)) == header.width
    in_order = [*columns["position"], *columns["velocity"]] == list(range(header.width))
    return in_order and not is_usual and not (is_parted_alike and line == header.lines[-1])
