"""A grid over the box, whose cells list the patches of all walls and obstacles that pass through them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from hpcflock.boundaries.base import Boundary, Sides
from hpcflock.boundaries.obstacles import patches

# A cell lists a surface that comes this near to it, in cells.
NEAR = 1e-3
# Where a table has what. The sections after the guards follow each other.
WIDTHS, COUNTS, SHAPE, PER_SHAPE, SCALE, SPANS, PATCHES, GUARD_STRIDE, GUARDS = 0, 3, 6, 9, *range(12, 17)
GUARD_WORDS = 8
_SAMPLES, _LEAST_SAMPLES, _AT_ONCE = 1 << 20, 4, 1 << 16
# Multiples of these fill a line, a square and a cube evenly: inverse powers of the roots of xⁿ⁺¹ = x + 1.
_STRIDES = (
    (),
    (0.6180339887498949,),
    (0.7548776662466927, 0.5698402909980532),
    (0.8191725133961645, 0.6710436067037893, 0.5497004779019703),
)


def scattered(numbers: np.ndarray, dimensions: int) -> np.ndarray:
    """Points of the unit cube, of which any consecutive ones are evenly spread."""
    return (0.5 + numbers[:, None] * np.array(_STRIDES[dimensions])) % 1


def balls_in_guard(dimensions: int) -> int:
    return min((GUARD_WORDS - 1) // (1 + dimensions), 2)


class Tiling:
    """Cell i lies around the point i·width, so that a mask's pixels have their centres at the corners.

    Lengths are in units of `scale`, the least width of a cell. Cells are numbered with x running fastest,
    which is the order that particles come in.
    """

    def __init__(self, box: Sides, periodic: tuple[bool, ...], counts: tuple[int, ...]) -> None:
        self.periodic, self.counts = np.array(periodic), np.array(counts)
        self.scale = float((box / self.counts).min())
        self.widths = box / self.counts / self.scale
        self.shape: tuple[int, ...] = tuple((self.counts + ~self.periodic).tolist())
        self.size, self.dimensions = math.prod(self.shape), len(box)

    def corners(self, cells: np.ndarray) -> np.ndarray:
        return (np.column_stack(np.unravel_index(cells, self.shape, order="F")) - 0.5) * self.widths

    def locate(self, position: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For rows of positions in the job's lengths: their cells, and where in them they lie."""
        place = position / (self.scale * self.widths) + 0.5
        index = np.floor(place)
        cells = np.ravel_multi_index(tuple(index.astype(np.int64).T), self.shape, mode="wrap", order="F")
        return cells, (place - index) * self.widths


class Cut(NamedTuple):
    """What obstacles make of a tiling."""

    # Each patch, and the number of its cell. No patch is steeper than 1 along an axis where it is zero.
    patches: np.ndarray
    cells: np.ndarray
    # By cell: whether all of it is blocked, and its guard. That is a clearance, alone or with the radii and
    # centres of the nearest balls. A move from the cell that is shorter than it meets nothing but those.
    solid: np.ndarray
    guards: np.ndarray


class Obstacles(ABC):
    """They compare by their content."""

    digest: str

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Obstacles) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @abstractmethod
    def as_given(self) -> Any:
        """A value for `system.obstacles` that needs no file."""

    @abstractmethod
    def describe(self) -> str: ...

    @abstractmethod
    def check(self, box: Sides) -> None:
        """Raise InputError if they do not fit it."""

    @abstractmethod
    def counts(self, box: Sides) -> tuple[int, ...]:
        """How many cells should span each side."""

    @abstractmethod
    def cut(self, tiling: Tiling) -> Cut: ...

    @abstractmethod
    def blocked_volume(self, cells: "Cells") -> float:
        """What they take up within the walls."""


class Cells:
    """`table` is all of it in one array, for the kernels."""

    def __init__(self, walls: Boundary, obstacles: Obstacles, box: Sides) -> None:
        self.walls, self.box, self._obstacles = walls, box, obstacles
        self.tiling = tiling = Tiling(box, walls.periodic_axes(len(box)), obstacles.counts(box))
        rows, cells, self.solid, guards = obstacles.cut(tiling)
        self.at_wall = np.zeros(tiling.size, bool)
        for square, linear, constant in walls.surfaces(box):
            wall = square * tiling.scale, np.array(linear, float), constant / tiling.scale
            lowest, highest = _range_in_cells(tiling, *wall)
            self.at_wall |= lowest < NEAR
            self.solid |= highest < -NEAR
            guards[:, 0] = np.minimum(guards[:, 0], lowest.clip(0))
            met = np.flatnonzero((lowest < NEAR) & ~self.solid)
            rows, cells = np.concatenate([rows, _moved(tiling.corners(met), *wall)]), np.append(cells, met)
        order = np.argsort(cells, kind="stable")
        order = order[~self.solid[cells[order]]]
        self._cell_of_patch = cells[order]
        self._pack(rows[order], guards)

    def _pack(self, rows: np.ndarray, guards: np.ndarray) -> None:
        tiling = self.tiling
        first_span = GUARDS + (guards.size + GUARD_WORDS) // 2
        first_patch = first_span + tiling.size
        self.table = table = _aligned_zeros(first_patch + rows.size + rows.shape[1])
        for place, numbers in {
            WIDTHS: tiling.widths,
            COUNTS: tiling.counts,
            SHAPE: tiling.shape,
            PER_SHAPE: np.divide(1, tiling.shape),
        }.items():
            table[place : place + tiling.dimensions] = numbers
        table[SCALE] = tiling.scale
        table.view(np.int64)[[SPANS, PATCHES, GUARD_STRIDE]] = first_span, first_patch, guards.shape[1]
        table[GUARDS:].view(np.float32)[: guards.size] = guards.ravel()
        # Solid cells share a last patch, which is negative everywhere.
        self._patches = table[first_patch:].reshape(-1, rows.shape[1])
        self._patches[:-1], self._patches[-1, 1] = rows, -1
        # By cell: its first patch, and the one after its last.
        self._spans = table[first_span:first_patch].view(np.int32).reshape(-1, 2)
        self._spans[:, 1] = np.bincount(self._cell_of_patch, minlength=tiling.size).cumsum()
        self._spans[1:, 0] = self._spans[:-1, 1]
        self._spans[self.solid] = len(rows), len(rows) + 1

    def are_free(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Points on a surface are."""
        (patch, stop), is_free = self._spans[cells].T, np.ones(len(cells), bool)
        left = np.flatnonzero(patch < stop)
        while len(left):
            is_free[left] = patches.value(self._patches[patch[left]].T, list(points[left].T)) > -1e-11
            patch[left] += 1
            left = left[is_free[left] & (patch[left] < stop[left])]
        return is_free

    def blocked_in(self, cells: np.ndarray) -> float:
        """The volume that obstacles take up within the walls in these cells."""
        tiling, is_whole = self.tiling, self.solid[cells] & ~self.at_wall[cells]
        blocked = float(is_whole.sum())
        for chosen, numbers, each in _samples(cells[~is_whole]):
            points = scattered(numbers, tiling.dimensions) * tiling.widths
            is_within = self.walls.contains((tiling.corners(chosen) + points) * tiling.scale, self.box)
            blocked += np.count_nonzero(is_within & ~self.are_free(chosen, points)) / each
        return blocked * math.prod(self.box) / math.prod(tiling.counts.tolist())

    @cached_property
    def volume(self) -> float:
        return self.walls.volume(self.box) - self._obstacles.blocked_volume(self)

    @cached_property
    def area(self) -> float:
        """Of all surfaces that border on free space.

        Lines along an axis meet a surface in proportion to that part of its normal. Each meeting counts
        with that part once more, and the squares of the parts add up to 1.
        """
        tiling, area = self.tiling, 0.0
        for chosen, numbers, each in _samples(np.arange(len(self._cell_of_patch))):
            across = scattered(numbers, tiling.dimensions - 1)
            for axis, move in enumerate(np.diag(tiling.widths)):
                start = np.insert(across, axis, 0, axis=1) * tiling.widths
                for share in _roots(*patches.along(self._patches[chosen].T, start.T, move)[:3]):
                    met = np.flatnonzero((share >= 0) & (share < 1))
                    points = start[met] + share[met, None] * move
                    slopes = np.array(patches.gradient(self._patches[chosen[met]].T, points.T))
                    normal = slopes / np.sqrt((slopes * slopes).sum(axis=0))
                    is_open = self.are_free(self._cell_of_patch[chosen[met]], points + 1e-7 * normal.T)
                    area += math.fsum(abs(normal[axis, is_open])) / each / tiling.widths[axis]
        return area * math.prod(tiling.widths) * tiling.scale ** (tiling.dimensions - 1)


def _aligned_zeros(length: int) -> np.ndarray:
    """So that no guard lies across two cache lines."""
    memory = np.zeros(length + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][:length]


def _samples(items: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, int]]:
    """In pieces: the item of each sample, the number of the sample, and how many an item has."""
    each = max(_LEAST_SAMPLES, _SAMPLES // max(len(items), 1))
    for first in range(0, each * len(items), _AT_ONCE):
        numbers = np.arange(first, min(first + _AT_ONCE, each * len(items)))
        yield items[numbers // each], numbers, each


def _roots(constant: np.ndarray, linear: np.ndarray, square: np.ndarray) -> list[np.ndarray]:
    """NaN or infinite where there is none."""
    with np.errstate(all="ignore"):
        half = -(linear + np.copysign(np.sqrt(linear * linear - 4 * square * constant), linear)) / 2
        return [constant / half, half / square]


def _range_in_cells(tiling: Tiling, square: float, linear: np.ndarray, constant: float) -> list[np.ndarray]:
    """The least and the greatest value of a wall's polynomial in each cell."""
    lowest, highest = [], []
    for count, width, slope in zip(tiling.shape, tiling.widths, linear, strict=True):
        low = (np.arange(count) - 0.5) * width
        x = np.array([low, low + width, np.clip(-slope / (2 * square) if square else 0, low, low + width)])
        lowest.append(((square * x + slope) * x).min(axis=0))
        highest.append(((square * x + slope) * x).max(axis=0))
    return [constant + reduce(np.add.outer, parts).ravel("F") for parts in (lowest, highest)]


def _moved(corners: np.ndarray, square: float, linear: np.ndarray, constant: float) -> np.ndarray:
    """A wall's polynomial as a patch for each of these corners."""
    at_corners = constant + ((square * corners + linear) * corners).sum(axis=1)
    return patches.quadric(square, linear + 2 * square * corners, at_corners)
