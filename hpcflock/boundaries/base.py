"""What every boundary answers. The defaults are those of a rectangular box with no walls."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hpcflock.errors import InputError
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

    def describe(self, box: Sides) -> str:
        """In words, for the report."""
        sides = f"box of {' × '.join(f'{side:.12g}' for side in box)}"
        if not self.fills_box:
            return f'the region "{self.name}" within a {sides}'
        walled = [axis for axis, wraps in zip("xyz", self.periodic_axes(len(box)), strict=False) if not wraps]
        return (
            f"a {sides} with {self.name} walls at the ends of {' and '.join(walled)}"
            if walled
            else f"a periodic {sides}"
        )

    def overlap(self, offsets: np.ndarray, box: np.ndarray) -> np.ndarray:
        """For g(r): the share of the region that a copy covers, if shifted by each row of offsets."""
        self._require_box("the pair correlation")
        return np.where(self.periodic_axes(len(box)), 1, 1 - abs(offsets) / box).prod(axis=1)

    def form_factor(self, wavevectors: np.ndarray, box: np.ndarray) -> np.ndarray:
        """For S(k): the mean of exp(ik·x) over the region, for rows of wavevectors that fit the box."""
        self._require_box("the structure factor")
        return np.zeros(len(wavevectors))

    def _require_box(self, purpose: str) -> None:
        if not self.fills_box:
            raise InputError(f'{purpose} is not available with the boundary "{self.name}"')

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
