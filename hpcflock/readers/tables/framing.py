"""Frames in a table that has no column for them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.source import Block, Source
from hpcflock.readers.tables.lines import is_blank, is_comment
from hpcflock.readers.text import Line

_TIME = re.compile(
    r"(?i)\b(?:t|time|(?:time ?)?step|frame|iter(?:ation)?|snapshot)\b[\s=:#]*(-?\d+\.?\d*(?:e[-+]?\d+)?)"
)
_FEWEST_TO_RECOGNISE = 4


class Break(NamedTuple):
    """What stands between two rows."""

    rows_before: int
    line: int
    time: float | None
    repeats_header: bool


def break_of(rows_before: int, lines: Sequence[Line]) -> Break:
    repeats = any(not is_blank(line.text) and not is_comment(line.text) for line in lines)
    return Break(rows_before, lines[0].number, stated_time(" ".join(line.text for line in lines)), repeats)


def stated_time(text: str) -> float | None:
    return float(found[1]) if (found := _TIME.search(text)) else None


def first_rows_of_frames(
    source: Source, total: int, breaks: list[Break], restarts: np.ndarray, sample: Block, counts: set[int]
) -> np.ndarray:
    """`restarts` are the rows with the id of the first, and `counts` the whole numbers above the table."""
    request = source.request
    inner = [each for each in breaks if 0 < each.rows_before < total]
    if breaks and breaks[-1].rows_before == total and breaks[-1].repeats_header:
        raise InputError(f"line {breaks[-1].line}: no row follows; the file seems to be cut short")
    marked = [each.rows_before for each in inner if each.repeats_header or each.time is not None]
    sections = np.array([0, *(marked or [each.rows_before for each in inner])])
    if "id" in sample:
        if len(restarts) > 1 and len(sections) > 1 and (marked or len(sections) == len(restarts)):
            return sections
        return restarts if _are_even(restarts, total) else sections[:1]
    is_even = _are_even(sections, total)
    if marked and (is_even or any(each.repeats_header for each in inner)):
        return sections
    if request.in_series or (request.columns and not request.framed):
        return sections[:1]

    length = _recurrence(sample["position"], total)
    stated = [count for count in counts if 1 < count < total and total % count == 0]
    stated = [sections[1], *stated] if is_even else stated
    if not (size := length or next(iter(stated), 0)):
        return sections[:1]
    is_split = length in counts - {0} or (request.framed and (length or is_even or not request.tracks))
    readings = [f"{total} particles", f"{total // size} frames of {size} particles"]
    read, other = readings[::-1] if is_split else readings
    if is_split and (length in stated or not request.tracks):
        source.notes.append(f"its rows are read as {read}")
    else:
        keys = f"initial.frame = {total // size - 1} takes the last frame, and initial.columns all rows"
        advice = "a column named frame says which" if request.tracks else keys
        source.warn(f"its rows are read as {read}, but could be {other}; {advice}")
    return np.arange(0, total, size if is_split else total)


def _are_even(first_rows: np.ndarray, total: int) -> bool:
    lengths = np.diff(first_rows, append=total)
    return len(lengths) > 1 and bool(lengths[0] > 1 and (lengths == lengths[0]).all())


def _recurrence(position: np.ndarray, total: int) -> int:
    """After how many rows the particles come again, each far nearer to itself than to the next; or 0."""

    def distances(rows_apart: int) -> np.ndarray:
        count = min(len(position) - rows_apart, 200)
        return np.abs(position[rows_apart : rows_apart + count] - position[:count]).max(axis=1)

    lengths = np.arange(_FEWEST_TO_RECOGNISE, len(position) - _FEWEST_TO_RECOGNISE + 1)
    for length in lengths[total % lengths == 0].tolist():
        if np.quantile(distances(length), 0.7) < 0.15 * np.median(distances(1)):
            return length
    return 0
