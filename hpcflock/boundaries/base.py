"""What every boundary answers. The defaults are those of a rectangular box with no walls."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hpcflock.fixed_point import ORIGIN

if TYPE_CHECKING:
    from hpcflock.compiler.tracing import Trace
    from hpcflock.rules.random import CounterRandom
    from hpcflock.rules.values import Value

Sides = tuple[float, ...]


@dataclass(frozen=True)
class Boundary:
    """The box runs from 0 to its sides, and particles fill all of it or a region inside it."""

    name: ClassVar[str]
    has_box: ClassVar[bool] = True
    has_walls: ClassVar[bool] = False
    # Only then can a start be tiled, or a function of `stats` take the region for a box.
    fills_box: ClassVar[bool] = True

    def as_given(self) -> str | list[str]:
        """As `system.boundary` and the attributes of a dataset have it."""
        return self.name

    def check(self, dimensions: int, box: Sides | None) -> None:
        """Raise InputError if it does not fit. Without a box, a cubic one follows from the density."""

    def periodic_axes(self, dimensions: int) -> tuple[bool, ...]:
        return (False,) * dimensions

    def volume(self, box: Sides) -> float:
        return math.prod(box)

    def contains(self, position: np.ndarray, box: ArrayLike) -> np.ndarray:
        """For rows of positions. Along a periodic axis any coordinate is inside."""
        is_between = abs(2 * position / np.asarray(box) - 1) <= 1
        return np.all(is_between | self.periodic_axes(position.shape[-1]), axis=-1)

    def random_position(self, trace: Trace, extents: list[Value], random: CounterRandom) -> list[Value]:
        """In a kernel: uniform within the region, as integers."""
        return [random.below(extent) + ORIGIN for extent in extents]

    def reflect(
        self, trace: Trace, here: list[Value], move: list[Value], heading: list[Value], counts: Value
    ) -> tuple[list[Value], list[Value]]:
        """In a kernel: the move and the heading after all reflections, in the integers of a record.

        Only the lanes in `counts` hold particles.
        """
        return move, heading
