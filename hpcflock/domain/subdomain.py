"""A rank's subdomain, and the halo around it."""

import math
import operator
from functools import reduce
from typing import NamedTuple

from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.groups import Group, Integer, PerAxis, Real
from hpcflock.rules.elements import FLOAT64
from hpcflock.rules.functions import maximum, minimum
from hpcflock.rules.values import Value


class Halo(NamedTuple):
    """How far beyond its subdomain a neighbour search needs ghosts."""

    width: int
    # Periodic images are ghosts too. Otherwise the search applies the minimum image convention itself.
    has_images: bool = False
    # The search notes in `HaloDemand` how far it had to look, and the width follows that.
    adapts: bool = False


class Subdomain(Group):
    """Three boxes, each from its low corner up to its high one."""

    low: PerAxis  # what this rank owns
    high: PerAxis
    inner_low: PerAxis  # the part of that which nobody else sees
    inner_high: PerAxis
    halo_low: PerAxis  # that and its halo
    halo_high: PerAxis


class Box:
    """A box in a traced kernel."""

    def __init__(self, low: PerAxis, high: PerAxis, dimensions: int, first: Value | int = 0) -> None:
        self._sides = [(low[first + axis], high[first + axis]) for axis in range(dimensions)]

    def holds(self, position: list[Value]) -> Value:
        """No gap to a side is negative. Signs cost less than comparisons of 64 bits."""
        gaps = [(x - low) | (high - 1 - x) for x, (low, high) in zip(position, self._sides, strict=True)]
        return reduce(operator.or_, gaps) >= 0


class HaloDemand(Group):
    """What the steps so far asked of the halo exchange. If that was more than it gave, they are repeated."""

    displacement: Integer  # the farthest that a particle lay outside the subdomain
    width: Real  # the farthest beyond the subdomain that a search had to look


def note_halo_width(
    geometry: Geometry,
    domain: Subdomain,
    demand: HaloDemand,
    position: list[Value],
    radius: Value,
    counts: Value,
) -> None:
    """Each lane's answer is certain only if the rank sees the whole ball of that radius."""
    depth = radius.like(math.inf)
    for axis, x in enumerate(position):
        low, high = domain.low[axis], domain.high[axis]
        to_face = minimum(x - low.to(FLOAT64), high.to(FLOAT64) - x)
        depth = (high - low == geometry.period[axis]).select(depth, minimum(depth, to_face))
    need = (counts & (radius > depth)).select(radius - depth, 0)
    demand.width = maximum(demand.width, need.folded(maximum, 1).lane(0))
