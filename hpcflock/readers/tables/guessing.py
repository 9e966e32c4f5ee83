"""Columns that have no names. A reading is taken only if the values do not speak against it."""

from itertools import combinations

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.cells import is_number
from hpcflock.readers.names import expected_header, how_to_name
from hpcflock.readers.quantities import FULL_TURN
from hpcflock.readers.source import Request
from hpcflock.readers.tables.heading import is_numbering

# Fewer rows show no pattern.
_ENOUGH_ROWS = 4


def guess_names(cells: list[str], values: np.ndarray, request: Request) -> list[str]:
    """`cells` is the first row without its empty ones, and `values` has these columns of the first rows."""
    values = values[np.isfinite(values).all(axis=1)]
    width = len(cells)
    dimensions = request.dimensions or (3 if width in (6, 7) and has_one_length(values[:, -3:]) else 2)
    usual = expected_header(dimensions).split(",")
    names, doubt = likely_names(cells, values, request._replace(dimensions=dimensions)), None
    if is_numbering(cells):
        doubt = "could be a particle or numbered columns"
    elif width == len(usual):
        doubt = _against_position_and_heading(values, dimensions, request)
        if doubt is None:
            are_velocities = request.tracks and not np.allclose(
                np.linalg.norm(values[:, dimensions:], axis=1), 1, atol=0.01
            )
            return [name.replace("heading_", "v") for name in usual] if are_velocities else usual
        if names == ["id", "x", "y", "angle"] and _is_wider_than_angles(values[:, 1:3]):
            doubt = _against_angle(values[:, 1:], request)
        else:
            doubt = f"could be {','.join(usual)}, but {doubt}"
    elif names == ["x", "y", "angle"]:
        doubt = _against_angle(values, request)
    elif not (
        (names == ["id", *usual] and has_one_length(values[:, -dimensions:]))
        or (names == usual[:dimensions] and request.tracks)
    ):
        doubt = f"has {width} values and no names, where {','.join(usual)} would be {len(usual)}"
    if doubt:
        raise InputError(f"{doubt}. {how_to_name(request, names, cells)}")
    return names


def likely_names(cells: list[str], values: np.ndarray, request: Request) -> list[str]:
    """A reading to propose: counters first, then the position, then a direction."""
    dimensions = request.dimensions or 2
    names = ["" if is_number(cell) else "skip" for cell in cells]
    for index, column in enumerate(values.T):
        if names[index] or len(column) < 2 or names.count("") <= dimensions:
            continue
        if "id" not in names and _counts(column):
            names[index] = "id"
        elif index == 0 and (np.diff(column) >= 0).all() and column[0] == column[1]:
            names[index] = "frame"
    free = [index for index, name in enumerate(names) if not name]
    rest = expected_header(dimensions).split(",")
    if dimensions == 2 and len(free) >= 3 and not (free[3:] and has_one_length(values[:, free[2:4]])):
        rest = ["x", "y", "angle"] if len(free) != 4 or _spans_a_turn(values[:, free[2]]) else rest
    for index, name in zip(free, rest, strict=False):
        names[index] = name
    return [name or "skip" for name in names]


def _against_position_and_heading(values: np.ndarray, dimensions: int, request: Request) -> str | None:
    if len(values) < _ENOUGH_ROWS - 1:
        return None
    heading, spread = values[:, dimensions:], np.ptp(values, axis=0)
    if dimensions == 2 and (constant := _constant_beside_an_angle(heading)):
        return f"column {constant} is the same in all rows, like a speed or a time"
    if has_one_length(heading):
        return None
    for index, column in enumerate(values.T):
        is_by_design = index < dimensions and not request.tracks and _is_arranged(values, dimensions, index)
        if (_counts(column) or (index == 0 and _rises_evenly(column))) and not is_by_design:
            return f"column {index + 1} counts the rows"
    if len(values) < _ENOUGH_ROWS or dimensions == 1:
        return None
    is_first_a_label = not spread[0] or (_is_whole(values[:, 0]) and spread[0] < 3)
    if is_first_a_label and not _is_whole(values[:, 1]) and spread[dimensions] > spread[1] / 2:
        return "column 1 looks like a time or a kind of particle"
    if dimensions == 2 and not heading[:, 0].any():
        return "column 3 looks like a flat z"
    for chosen in map(list, combinations(range(2 * dimensions), dimensions)):
        if has_one_length(values[:, chosen]) and 0 < spread[chosen].min() < spread[dimensions:].max() / 2:
            return f"columns {' and '.join(str(index + 1) for index in chosen)} look like the heading"
    for index in range(dimensions, 2 * dimensions):
        column, others = values[:, index], np.delete(heading, index - dimensions, axis=1)
        if not any(_could_be_partners(column, other, values[:, :dimensions]) for other in others.T):
            return f"column {index + 1} does not look like a component of a direction"
    return None


def _could_be_partners(column: np.ndarray, other: np.ndarray, position: np.ndarray) -> bool:
    """Whether `column` could be one component of the velocities that `other` is a component of."""
    if not other.any():
        return _is_whole(column) or not _spans_a_turn(column)
    if _have_one_range(column, other):
        return _is_whole(column) == _is_whole(other)
    is_wider = np.ptp(column) > 2 * np.ptp(other) or (_spans_a_turn(other) and column.min() >= 0)
    is_a_coordinate = is_wider and any(_have_one_range(column, x) for x in position.T)
    is_an_angle = _spans_a_turn(column) and np.ptp(other) < np.ptp(column) / 4
    is_a_kind = _is_whole(column) and not _is_whole(other) and np.ptp(column) > 0 and column.min() >= 0
    is_far_wider = np.ptp(column) > max(5 * np.ptp(other), FULL_TURN, np.ptp(position, axis=0).min() / 2)
    return not (is_a_coordinate or is_an_angle or is_a_kind or is_far_wider)


def _against_angle(values: np.ndarray, request: Request) -> str | None:
    """For x, y and a third column."""
    third = values[:, 2]
    if any(_counts(column) for column in values.T):
        return "has a column that counts the rows"
    if request.angle_unit:
        return None
    if np.abs(third).max(initial=0) > FULL_TURN:
        return f"has a last column that goes beyond a full turn (for degrees set {request.key('angle_unit')})"
    if len(third) and (_is_whole(third) or _have_one_range(third, values[:, 1])):
        return "has a last column that could be an angle, z or a kind of particle"
    return None


def has_one_length(vectors: np.ndarray) -> bool:
    lengths = np.linalg.norm(vectors, axis=1)
    if not vectors.size:
        return False
    # Large numbers that count up have nearly one length too, but they do not turn.
    return bool(np.ptp(lengths) <= min(0.02 * lengths.max(), np.ptp(vectors, axis=0).max() / 2))


def _is_whole(values: np.ndarray) -> bool:
    return bool((values == np.rint(values)).all())


def _counts(column: np.ndarray) -> bool:
    """Whether it has whole numbers that differ, at least until the first comes again."""
    again = np.flatnonzero(column[1:] == column[:1])
    lap = column[: again[0] + 1] if len(again) else column
    if len(lap) < 3 or not _is_whole(column) or lap.min() < 0 or len(np.unique(lap)) < len(lap):
        return False
    is_dense = np.ptp(lap) == len(lap) - 1
    return bool(is_dense and (column[len(lap) :] == column[: -len(lap)]).all()) or len(lap) > 1000


def _rises_evenly(column: np.ndarray) -> bool:
    steps = np.diff(column)
    return len(column) >= _ENOUGH_ROWS and bool(np.ptp(steps) < 1e-3 * steps.min())


def _is_arranged(values: np.ndarray, dimensions: int, axis: int) -> bool:
    """Whether the particles could be on a line along this axis, or on a lattice."""
    position, heading = values[:, :dimensions], values[:, dimensions:]
    is_a_line = not np.delete(np.ptp(position, axis=0), axis).any()
    is_a_grid = _is_whole(position) and len(np.unique(position[:, axis])) < len(position)
    return is_a_line or bool(is_a_grid and heading.min() < 0 and np.ptp(heading) < 2 * FULL_TURN)


def _constant_beside_an_angle(pair: np.ndarray) -> int | None:
    """Of columns 3 and 4. A heading of (1, a little noise) is none."""
    (third, fourth), (wide_third, wide_fourth) = pair[0], np.ptp(pair, axis=0)
    if not wide_fourth and fourth > 0 and wide_third > 0.1 * min(fourth, 1):
        return 4
    return 3 if not wide_third and third > 0 and wide_fourth > min(2 * third, np.pi) else None


def _is_wider_than_angles(position: np.ndarray) -> bool:
    return bool((np.ptp(position, axis=0) > FULL_TURN).all())


def _spans_a_turn(column: np.ndarray) -> bool:
    if not len(column):
        return False
    is_within = np.abs(column).max() <= FULL_TURN / 2 or (column.min() >= 0 and column.max() <= FULL_TURN)
    return bool(is_within and np.ptp(column) > np.pi)


def _have_one_range(first: np.ndarray, second: np.ndarray) -> bool:
    apart = max(abs(first.min() - second.min()), abs(first.max() - second.max()))
    return bool(apart < 0.3 * max(np.ptp(first), np.ptp(second)))
