"""Flat walls, which mirror the rest of a move and the heading as often as the move meets one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from hpcflock.boundaries.base import Boundary, Reflection
from hpcflock.fixed_point import ORIGIN
from hpcflock.rules.elements import FLOAT64, INT32, INT64
from hpcflock.rules.values import Value

if TYPE_CHECKING:
    from hpcflock.compiler.tracing import Trace


@dataclass(frozen=True)
class Reflecting(Boundary):
    name = "reflecting"
    has_walls = True

    # In a channel, whether each axis is periodic.
    periodic: tuple[bool, ...] = ()

    def as_given(self) -> str | list[str]:
        return ["periodic" if is_periodic else self.name for is_periodic in self.periodic] or self.name

    def periodic_axes(self, dimensions: int) -> tuple[bool, ...]:
        return self.periodic or (False,) * dimensions

    def reflect(
        self, trace: Trace, here: list[Value], move: list[Value], heading: list[Value], counts: Value
    ) -> Reflection:
        moves, headings = list(move), list(heading)
        impulse = counts.like(0, FLOAT64)
        for axis, is_periodic in enumerate(self.periodic_axes(len(here))):
            if is_periodic:
                continue
            # Mirror images of the box tile the axis. The move ends in one of them.
            end, side = here[axis] + move[axis] - ORIGIN, trace.sides[axis]
            boxes = (end.to(FLOAT64) / side.to(FLOAT64)).intrinsic("floor").to(INT32).to(INT64)
            inside, is_mirrored = end - boxes * side, (boxes & 1) != 0
            moves[axis] = is_mirrored.select(side - 1 - inside, inside) + ORIGIN - here[axis]
            headings[axis] = is_mirrored.select(-heading[axis], heading[axis])
            impulse += 2 * abs(move[axis].to(FLOAT64) * boxes.to(FLOAT64))
        return Reflection(moves, headings, impulse)
