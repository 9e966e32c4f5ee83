"""The boundary that walls and obstacles make together."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from hpcflock.boundaries.base import Boundary, Reflection, Sides
from hpcflock.boundaries.obstacles.billiard import Billiard
from hpcflock.boundaries.obstacles.cells import Cells, Obstacles, scattered
from hpcflock.errors import InputError

if TYPE_CHECKING:
    from hpcflock.compiler.tracing import Trace
    from hpcflock.rules.random import CounterRandom
    from hpcflock.rules.values import Value

# Of the volume within the walls. A random start takes as many tries for a particle as its inverse.
LEAST_FREE_SHARE = 1e-3
_PROBES, _DISTANCES = 1 << 15, 96

_cells_of = lru_cache(2)(Cells)


@dataclass(frozen=True)
class Obstructed(Boundary):
    """Its kernels are the same for any walls and obstacles, which they read from its table."""

    name = "box with obstacles"
    has_walls = True
    fills_box = False

    walls: Boundary
    within: Obstacles

    @property
    def obstacles(self) -> Obstacles:
        return self.within

    @property
    def without_obstacles(self) -> Boundary:
        return self.walls

    def as_given(self) -> str | list[str]:
        return self.walls.as_given()

    def check(self, dimensions: int, box: Sides | None) -> None:
        self.walls.check(dimensions, box)
        if box is None:
            raise InputError("system.obstacles needs system.box, since they have their places in it")
        try:
            self.obstacles.check(box)
        except InputError as error:
            raise InputError(f"system.obstacles: {error}") from None
        if self.volume(box) < LEAST_FREE_SHARE * self.walls.volume(box):
            raise InputError(
                f"system.obstacles leave no free space, or under {LEAST_FREE_SHARE:g} of the volume. "
                "In a mask, true or black is blocked"
            )

    def periodic_axes(self, dimensions: int) -> tuple[bool, ...]:
        return self.walls.periodic_axes(dimensions)

    def volume(self, box: Sides) -> float:
        return _volume(self, box)

    def area(self, box: Sides) -> float:
        return self._cells(box).area

    def contains(self, position: np.ndarray, box: ArrayLike) -> np.ndarray:
        cells = self._cells(box)
        is_inside = np.asarray(self.walls.contains(position, box) & np.isfinite(position).all(axis=-1))
        is_inside[is_inside] = cells.are_free(*cells.tiling.locate(position[is_inside]))
        return is_inside

    def describe(self, box: Sides) -> str:
        return f"{self.walls.describe(box)}, with {self.obstacles.describe()}"

    def overlap(self, offsets: np.ndarray, box: np.ndarray) -> np.ndarray:
        """The mean over directions, since in some of them an offset may fit nowhere."""
        distances = np.linalg.norm(offsets, axis=1)
        half = box.min() / 2
        reach = half / 2 ** math.floor(math.log2(half / distances.max(initial=1e-6 * half)))
        return np.interp(distances, *_overlaps(self, tuple(box), reach))

    def table(self, box: Sides | None) -> np.ndarray:
        return self._cells(box).table

    def random_position(self, trace: Trace, extents: list[Value], random: CounterRandom) -> list[Value]:
        return Billiard(trace).free_position(random)

    def reflect(
        self, trace: Trace, here: list[Value], move: list[Value], heading: list[Value], counts: Value
    ) -> Reflection:
        return Billiard(trace).reflect(here, move, heading, counts)

    def _cells(self, box: ArrayLike | None) -> Cells:
        return _cells_of(self.walls, self.obstacles, tuple(np.asarray(box, float).tolist()))


@lru_cache(1024)
def _volume(boundary: Obstructed, box: Sides) -> float:
    """A campaign asks often, for more boundaries than it can keep the cells of."""
    return float(boundary._cells(box).volume)


@lru_cache(8)
def _overlaps(boundary: Obstructed, box: Sides, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """Some distances, and how often a step of each length leads from a free point to a free point."""
    found, rng = list[np.ndarray](), np.random.default_rng(0)
    while sum(map(len, found)) < _PROBES:
        points = scattered(np.arange(_PROBES) + _PROBES * len(found), len(box)) * box
        found.append(points[boundary.contains(points, box)])
    points = np.concatenate(found)
    distances, shares = reach * np.linspace(0, 1, _DISTANCES) ** 1.5, []
    for distance in distances:
        steps = rng.standard_normal(points.shape)
        steps *= distance / np.linalg.norm(steps, axis=1, keepdims=True)
        shares.append(max(boundary.contains(points + steps, box).mean(), 1 / len(points)))
    return distances, np.array(shares)
