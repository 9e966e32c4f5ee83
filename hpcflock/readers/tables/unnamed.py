"""Columns without names, which are taken to be in the usual order: an id, the position, a direction."""

from itertools import combinations

import numpy as np

from hpcflock.errors import InputError
from hpcflock.readers.cells import as_numbers, is_numbering
from hpcflock.readers.names import expected_header
from hpcflock.readers.quantities import FULL_TURN
from hpcflock.readers.source import Request

# Fewer rows show no pattern.
_ENOUGH_ROWS = 4


def usual_names(sample: list[list[str]], request: Request) -> tuple[list[str], bool]:
    """The names, and whether the values prove them. `sample` has the first cells of each column."""
    filled = [cells for cells in sample if cells[0]]
    values = np.column_stack([as_numbers(cells) for cells in filled])
    is_text = np.isnan(values).all(axis=0).any()
    values, width = values[np.isfinite(values).all(axis=1)], len(filled)
    lengths = np.linalg.norm(values[:, -3:], axis=1)
    axes = request.dimensions or (3 if width in (6, 7) and np.allclose(lengths, lengths[:1], 0.02) else 2)
    names, lengths = expected_header(axes).split(","), np.linalg.norm(values[:, -axes:], axis=1)
    is_proven, has_id = _have_one_length(values[:, -axes:]), _counts(values[:, 0])
    if has_id and width == 2 * axes + 1 and np.allclose(lengths, lengths[0], 0.02):
        names = ["id", *names]
    elif axes == 2 and (width == 3 or (has_id and not is_proven and _end_in_angles(values, request))):
        names, is_proven = ["id", "x", "y", "angle"][-width:], False
    elif request.tracks and width == axes:
        names, is_proven = names[:axes], False
    elif request.tracks and not np.allclose(lengths, 1, atol=0.01):
        names = [name.replace("heading_", "v") for name in names]

    if is_numbering([cells[0] for cells in filled]):
        problem = "could be a particle or numbered columns"
    elif is_text or len(names) != width:
        problem = f"has {width} values and no names, where {','.join(names)} would be {len(names)} numbers"
    elif not is_proven and (reason := _contradiction(names, values, axes, request)):
        problem = f"could be {','.join(names)}, but {reason}"
    else:
        remaining = iter(names)
        return [next(remaining) if cells[0] else "skip" for cells in sample], is_proven
    raise InputError(f"{problem}. {proposal(sample, request)}")


def _contradiction(names: list[str], values: np.ndarray, axes: int, request: Request) -> str | None:
    if "angle" in names and not request.angle_unit and np.abs(values[:, -1]).max(initial=0) > FULL_TURN:
        return f"the last column goes beyond a full turn (for degrees set {request.key('angle_unit')})"
    if len(values) < _ENOUGH_ROWS:
        return None
    direction, has_vectors = values[:, -axes:], len(names) == 2 * axes and "id" not in names
    spread = np.ptp(direction, axis=0)
    # Coordinates that count up are a lattice, unless what follows them could be the real ones.
    could_follow = spread.any() if request.tracks else 0 <= direction.min() < direction.max() - np.pi
    for index, column in enumerate(values.T):
        if _counts(column) and names[index] != "id" and (index >= axes or not has_vectors or could_follow):
            return f"column {index + 1} counts the rows"
    if not has_vectors or axes == 1:
        return None
    for chosen in map(list, combinations(range(2 * axes), axes)):
        if _have_one_length(values[:, chosen]) and np.ptp(values[:, chosen]) < np.ptp(direction) / 2:
            return f"columns {' and '.join(str(index + 1) for index in chosen)} look like the heading"
    if axes == 2 and not spread.min() and spread.max() > np.pi and direction[0, spread.argmin()] > 0:
        return f"column {spread.argmin() + 3} is the same in all rows, like a speed or a time"
    return None


def proposal(sample: list[list[str]], request: Request) -> str:
    """The end of a refusal: a likely reading of the first row, and the key that says so."""
    axes, names = request.dimensions or 2, list[str]()
    for column in map(as_numbers, sample):
        is_frame = not names and column[2:].size and column[0] == column[1] and (np.diff(column) >= 0).all()
        is_id = "id" not in names and _counts(column)
        names.append("skip" if np.isnan(column[0]) else "id" if is_id else "frame" if is_frame else "")
    rest = iter(("x,y,angle" if (axes, names.count("")) == (2, 3) else expected_header(axes)).split(","))
    names = [name or next(rest, "skip") for name in names]
    reading = ", ".join(f"{name} = {cells[0]}" for name, cells in zip(names[:20], sample, strict=False))
    return f"The first row could be {reading}. {request.how_to_name(names)}"


def _end_in_angles(values: np.ndarray, request: Request) -> bool:
    """After an id and two coordinates."""
    is_within_a_turn = bool(request.angle_unit or np.abs(values[:, -1]).max() <= FULL_TURN)
    return (
        values.shape[1] == 4 and is_within_a_turn and bool((np.ptp(values[:, 1:3], axis=0) > FULL_TURN).all())
    )


def _have_one_length(vectors: np.ndarray) -> bool:
    """Unit vectors, or others that turn, whose length changes far less than any component that is in use."""
    lengths = np.linalg.norm(vectors, axis=1)
    least = min((np.ptp(component) for component in vectors.T if component.any()), default=-1)
    is_telling = np.allclose(lengths, 1, atol=0.01) or (least > 0 and len(vectors) >= _ENOUGH_ROWS)
    return bool(is_telling and least >= 0 and np.ptp(lengths) <= 0.02 * least)


def _counts(column: np.ndarray) -> bool:
    """Whether it has whole numbers that differ, at least until the first comes again."""
    again = np.flatnonzero(column[1:] == column[:1])
    lap = column[: again[0] + 1] if len(again) else column
    if len(lap) < 3 or (column != np.rint(column)).any() or lap.min() < 0 or len(np.unique(lap)) < len(lap):
        return False
    is_dense = np.ptp(lap) == len(lap) - 1
    return bool(is_dense and (column[len(lap) :] == column[: -len(lap)]).all()) or len(lap) >= 1000
