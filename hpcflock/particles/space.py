"""Positions as integers. See the number formats in docs/architecture.md."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcflock.boundaries.base import Boundary
from hpcflock.compiler.formats import Geometry
from hpcflock.errors import InputError
from hpcflock.fixed_point import FAR, ORIGIN, RADIUS

# In radii. The number formats set these.
LONGEST_BOX, SHORTEST_BOX, LONGEST_STEP = 1e7, 1e-2, 100


@dataclass(frozen=True)
class Space:
    dimensions: int
    box: tuple[float, ...] | None
    # The radius of a local rule; for other rules, any length of about the right size.
    length: float
    boundary: Boundary

    @property
    def unit(self) -> float:
        return self.length / RADIUS

    @cached_property
    def side(self) -> np.ndarray:
        sides = self.box or [0] * self.dimensions
        return np.array([math.floor(side / self.unit) for side in sides], np.int64)

    @cached_property
    def period(self) -> np.ndarray:
        return self.side * self.boundary.periodic_axes(self.dimensions)

    @cached_property
    def local_bits(self) -> np.ndarray:
        return np.array([(int(side) + 2 * ORIGIN).bit_length() for side in self.side], np.int64)

    @cached_property
    def local_mask(self) -> np.ndarray:
        return (1 << self.local_bits) - 1 if self.box else np.full(self.dimensions, -1, np.int64)

    @cached_property
    def corners(self) -> np.ndarray:
        """By (low or high, axis)."""
        low = np.full(self.dimensions, ORIGIN if self.box else -FAR, np.int64)
        return np.array([low, low + self.side if self.box else -low])

    def geometry(self) -> Geometry:
        geometry = Geometry(dimensions=self.dimensions, unit=self.unit)
        geometry.boundary_table = self.boundary.table(self.box)
        for name in ("side", "period", "local_mask"):
            getattr(geometry, name)[: self.dimensions] = getattr(self, name)
        return geometry

    def encode(self, position: np.ndarray, image: np.ndarray | int = 0) -> np.ndarray:
        if not self.box:
            return np.rint(position / self.unit).astype(np.int64)
        is_periodic = self.period > 0
        laps = np.floor(position / self.box) * is_periodic
        local = np.rint((position - laps * self.box) / self.unit).astype(np.int64)
        if not is_periodic.all():
            # A particle on a wall stays on this side of it.
            local = np.where(is_periodic, local, local.clip(0, self.side - 1))
        return ((laps.astype(np.int64) + image * is_periodic) << self.local_bits) + ORIGIN + local

    def decode(self, stored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Positions, inside the box if there is one, and how often they have crossed it."""
        local, image = self._wrapped(stored)
        return local * self.unit, image.astype(np.int32)

    def local(self, stored: np.ndarray) -> np.ndarray:
        """The coordinates that domains and cells are drawn in."""
        return self._wrapped(stored)[0] + ORIGIN if self.box else stored

    def unwrapped(self, stored: np.ndarray) -> np.ndarray:
        """In units, from the corner of the box."""
        local, image = self._wrapped(stored)
        return local + image * self.period

    def _wrapped(self, stored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if not self.box:
            return stored, np.zeros_like(stored)
        local, image = np.empty_like(stored), np.empty_like(stored)
        # Axis by axis, since NumPy is slow over a last axis this short.
        for axis, side in enumerate(self.side):
            inside = (stored[:, axis] & self.local_mask[axis]) - ORIGIN
            laps = inside // side
            local[:, axis] = inside - laps * side
            image[:, axis] = (stored[:, axis] >> self.local_bits[axis]) + laps
        return local, image


def check_box(box: tuple[float, ...] | None, radius: float, key: str) -> None:
    for side in box or ():
        if not SHORTEST_BOX * radius <= side <= LONGEST_BOX * radius:
            raise InputError(
                f"system.box has a side of {side:g}, but sides run from {SHORTEST_BOX:g} to "
                f"{LONGEST_BOX:g} times {key} ({radius:g})"
            )


def natural_length(box: tuple[float, ...] | None, particles: int, top_speed: float) -> float:
    """For a rule with no radius: a power of two near the particles' distance."""
    # Not times the time step: stored runs hold their positions in this unit.
    lengths = [top_speed / LONGEST_STEP]
    if box:
        distance = (math.prod(box) / particles) ** (1 / len(box))
        lengths += [min(distance, *box, 1), max(box) / LONGEST_BOX]
    else:
        lengths.append(1)
    return 2.0 ** math.ceil(math.log2(max(lengths)))
