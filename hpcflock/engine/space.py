"""Positions as integers. See the number formats in docs/architecture.md."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hpcflock.compiler.formats import FAR, ORIGIN, RADIUS, Geometry


@dataclass(frozen=True)
class Space:
    dimensions: int
    box: tuple[float, ...] | None
    # The radius of a local rule; for other rules, any length of about the right size.
    length: float

    @property
    def unit(self) -> float:
        return self.length / RADIUS

    @cached_property
    def period(self) -> np.ndarray:
        return np.array(
            [math.floor(side / self.unit) for side in self.box or [0] * self.dimensions], np.int64
        )

    @cached_property
    def local_bits(self) -> np.ndarray:
        return np.array([(int(period) + 2 * ORIGIN).bit_length() for period in self.period], np.int64)

    @cached_property
    def local_mask(self) -> np.ndarray:
        return (1 << self.local_bits) - 1 if self.box else np.full(self.dimensions, -1, np.int64)

    @cached_property
    def corners(self) -> np.ndarray:
        """By (low or high, axis)."""
        low = np.full(self.dimensions, ORIGIN if self.box else -FAR, np.int64)
        return np.array([low, low + self.period if self.box else -low])

    def geometry(self) -> Geometry:
        geometry = Geometry(dimensions=self.dimensions, unit=self.unit)
        geometry.period[: self.dimensions], geometry.local_mask[: self.dimensions] = (
            self.period,
            self.local_mask,
        )
        return geometry

    def encode(self, position: np.ndarray, image: np.ndarray | int = 0) -> np.ndarray:
        if not self.box:
            return np.rint(position / self.unit).astype(np.int64)
        laps = np.floor(position / self.box)
        local = np.rint((position - laps * self.box) / self.unit).astype(np.int64)
        return ((laps.astype(np.int64) + image) << self.local_bits) + ORIGIN + local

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
        for axis, period in enumerate(self.period):
            inside = (stored[:, axis] & self.local_mask[axis]) - ORIGIN
            laps = inside // period
            local[:, axis] = inside - laps * period
            image[:, axis] = (stored[:, axis] >> self.local_bits[axis]) + laps
        return local, image
