"""Round obstacles: discs, balls in three dimensions, and stretches of a line in one."""

import hashlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from hpcflock.boundaries.base import Sides
from hpcflock.boundaries.obstacles import patches
from hpcflock.boundaries.obstacles.cells import (
    GUARD_WORDS,
    NEAR,
    Cells,
    Cut,
    Obstacles,
    Tiling,
    balls_in_guard,
)
from hpcflock.errors import InputError

MAX_DISCS = 100_000
# Of a radius, in longest sides of the box.
SMALLEST, LARGEST = 1e-8, 1e3
# By dimension: the cells from one disc to the next, and the volume of a ball of radius 1.
_CELLS_APART, _UNIT_BALL = {1: 6, 2: 6, 3: 3}, {1: 2, 2: math.pi, 3: 4 * math.pi / 3}
_PAIRS_AT_ONCE = 1 << 18
# The centre of a ball that is none, in cells.
_NOWHERE = 1e7


class _Pairs(NamedTuple):
    """Of a cell and a periodic image of a disc."""

    disc: np.ndarray
    cell: np.ndarray
    center: np.ndarray  # from the cell's corner
    radius: np.ndarray
    gap: np.ndarray


class Discs(Obstacles):
    """They may overlap one another and the walls."""

    def __init__(self, rows: np.ndarray) -> None:
        """Each row is a centre and a radius. Their order means nothing."""
        rows = np.unique(rows + 0.0, axis=0)
        self.centers, self.radii = rows[:, :-1], rows[:, -1]
        self.digest = hashlib.sha256(
            f"discs {rows.shape}".encode() + rows.astype("<f8").tobytes()
        ).hexdigest()

    @classmethod
    def from_tables(cls, tables: Sequence[Any]) -> Self:
        if len(tables) > MAX_DISCS:
            raise InputError(f"there are {len(tables):,} discs, and the limit is {MAX_DISCS:,}")
        rows = [_row(table, f"disc {number}") for number, table in enumerate(tables)]
        if len(set(map(len, rows))) > 1:
            raise InputError("the centres differ in length: give each a number for each axis")
        return cls(np.array(rows, float))

    def as_given(self) -> list[dict[str, Any]]:
        pairs = zip(self.centers.tolist(), self.radii.tolist(), strict=True)
        return [{"center": center, "radius": radius} for center, radius in pairs]

    def describe(self) -> str:
        return f"{len(self.radii):,} round obstacle{'s' * (len(self.radii) > 1)}"

    def check(self, box: Sides) -> None:
        if (given := self.centers.shape[1]) != len(box):
            raise InputError(f"a center has {given} numbers in {len(box)} dimensions: give one for each axis")
        outside = np.hypot.reduce(self.centers - self.centers.clip(0, box), axis=1, initial=0)
        least, most = SMALLEST * max(box), LARGEST * max(box)
        for is_wrong, problem in (
            ((self.radii < least) | (self.radii > most), f"must have a radius from {least:g} to {most:g}"),
            (outside >= self.radii, f"lies outside the box, which runs from 0 to {list(box)}"),
        ):
            if is_wrong.any():
                center, radius = self.centers[is_wrong][0].tolist(), self.radii[is_wrong][0]
                raise InputError(f"the disc at {center}, of radius {radius:g}, {problem}")

    def counts(self, box: Sides) -> tuple[int, ...]:
        apart, sides = _CELLS_APART[len(box)], np.array(box)
        most = min(max(len(self.radii), 256) * apart ** len(box), 1 << 22)
        spans = np.minimum(2 * self.radii[:, None], sides)
        # Roots would round differently on another machine. Large discs must not cover too many cells.
        width = sides.max()
        while (finer := width * 0.9) and np.ceil(sides / finer).prod() <= most:
            if np.ceil(spans / finer).prod(axis=1).sum() > 4 * most:
                break
            width = finer
        return tuple(np.ceil(sides / width).astype(int).tolist())

    def cut(self, tiling: Tiling) -> Cut:
        dimensions, rows, cells, solid = tiling.dimensions, [], [], np.zeros(tiling.size, bool)
        reach = max(2, int((_PAIRS_AT_ONCE / len(self.radii)) ** (1 / dimensions) / 2))
        # By nearness and cell: a gap, a radius and a centre. The last gap is the clearance.
        nearest = np.empty((balls_in_guard(dimensions) + 1, tiling.size, 2 + dimensions), np.float32)
        nearest[:] = reach, 0, *[_NOWHERE] * dimensions
        for _, cell, center, radius, gap in self._pairs(tiling, reach):
            _keep_nearest(nearest, cell, np.column_stack([gap, radius, center]))
            farthest = np.maximum(abs(center), abs(center - tiling.widths))
            solid[cell[np.sqrt((farthest * farthest).sum(axis=1)) < radius - NEAR]] = True
            is_cut = (gap < NEAR) & ~solid[cell]
            center, radius = center[is_cut], radius[is_cut]
            constant = ((center * center).sum(axis=1) - radius * radius) / (2 * radius)
            rows.append(patches.quadric(1 / (2 * radius), -center / radius[:, None], constant))
            cells.append(cell[is_cut])
        guards = np.column_stack([nearest[-1, :, 0].clip(0), *nearest[:-1, :, 1:]])
        guards = np.pad(guards, [(0, 0), (0, GUARD_WORDS - guards.shape[1])])
        return Cut(np.concatenate(rows), np.concatenate(cells), solid, guards)

    def blocked_volume(self, cells: Cells) -> float:
        """Exact for the discs that have their cells to themselves."""
        tiling = cells.tiling
        disc, cell = np.concatenate([(each.disc, each.cell) for each in self._pairs(tiling, NEAR)], axis=1)
        is_shared = np.bincount(cell, minlength=tiling.size) + cells.at_wall > 1
        is_alone = np.bincount(disc, is_shared[cell], len(self.radii)) == 0
        volumes = np.prod([self.radii[is_alone]] * tiling.dimensions, axis=0) * _UNIT_BALL[tiling.dimensions]
        return math.fsum(volumes) + cells.blocked_in(np.unique(cell[~is_alone[disc]]))

    def _pairs(self, tiling: Tiling, reach: float) -> Iterator[_Pairs]:
        """Those with a gap below `reach`, in pieces."""
        centers, radii, widths = self.centers / tiling.scale, self.radii / tiling.scale, tiling.widths
        # Beyond half a period, another image is nearer.
        half_period = np.where(tiling.periodic, tiling.counts * widths / 2, np.inf)
        extents = np.minimum(radii[:, None], half_period) + reach
        low, high = (np.floor((centers + sign * extents) / widths + 0.5).astype(np.int64) for sign in (-1, 1))
        low, high = (np.where(tiling.periodic, end, end.clip(0, tiling.counts)) for end in (low, high))
        sizes = high - low + 1
        starts = np.append(0, sizes.prod(axis=1).cumsum())
        for first in range(0, starts[-1], _PAIRS_AT_ONCE):
            rest = np.arange(first, min(first + _PAIRS_AT_ONCE, starts[-1]))
            disc = np.searchsorted(starts, rest, side="right") - 1
            rest, index = rest - starts[disc], low[disc]
            for axis in range(tiling.dimensions):
                rest, step = np.divmod(rest, sizes[disc, axis])
                index[:, axis] += step
            center = centers[disc] - (index - 0.5) * widths
            outside = center - center.clip(0, widths)
            gap = np.sqrt((outside * outside).sum(axis=1)) - radii[disc]
            cell = np.ravel_multi_index(tuple(index.T), tiling.shape, mode="wrap", order="F")
            yield _Pairs(*(each[gap < reach] for each in (disc, cell, center, radii[disc], gap)))


def _keep_nearest(nearest: np.ndarray, cells: np.ndarray, rows: np.ndarray) -> None:
    """Sort rows into each cell's list by their first number, and drop what no longer fits."""
    order = np.lexsort((rows[:, 0], cells))
    cells, rows = cells[order], rows[order]
    places = np.arange(len(cells)) - np.searchsorted(cells, cells)
    for place in range(len(nearest)):
        cell, row = cells[places == place], rows[places == place]
        for kept in nearest[place:]:
            is_nearer, old = row[:, :1] < kept[cell, :1], kept[cell]
            kept[cell], row = np.where(is_nearer, row, old), np.where(is_nearer, old, row)


def _row(table: Any, name: str) -> list[float]:
    if not isinstance(table, Mapping) or table.keys() != {"center", "radius"}:
        found = f", and has {', '.join(map(str, table))}" if isinstance(table, Mapping) and table else ""
        raise InputError(f"{name} needs just the keys center and radius{found}")
    center = table["center"]
    row = [*(center if isinstance(center, list | tuple | np.ndarray) else [center]), table["radius"]]
    if not all(
        isinstance(x, int | float | np.integer | np.floating)
        and not isinstance(x, bool)
        and -1e300 < x < 1e300
        for x in row
    ):
        raise InputError(f"{name}: give finite numbers, as in {{ center = [20, 10], radius = 4 }}")
    if row[-1] <= 0:
        raise InputError(f"{name} has the radius {row[-1]:g}, which must be above 0")
    return row
