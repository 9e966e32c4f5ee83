"""Droplets and rings. Each particle's place follows from its id, so a rank makes only its own."""

import math

import numpy as np

# Off every symmetry of the lattice, so that a growing ball takes in one site at a time.
_BALL_CENTER = (0.0731, 0.0377, 0.0193)
_LINE_DISTANCE, _LAYER_DISTANCE = math.sqrt(3) / 2, math.sqrt(2 / 3)


class Droplet:
    """The sites nearest to the origin of a close-packed lattice of spacing 1, line by line along x."""

    def __init__(self, particles: int, dimensions: int) -> None:
        too_large = particles ** (1 / dimensions) + 2
        steps = np.arange(-2 * math.ceil(too_large), 2 * math.ceil(too_large) + 1) if dimensions > 1 else [0]
        line, layer = (each.ravel() for each in np.meshgrid(steps, steps if dimensions > 2 else [0]))
        lines = np.stack(
            [(line + layer) / 2, (line + layer / 3) * _LINE_DISTANCE, layer * _LAYER_DISTANCE], 1
        )
        self._lines = (lines - _BALL_CENTER)[:, :dimensions]
        too_small, self.radius = 0.0, too_large
        for _ in range(60):
            middle = (too_small + self.radius) / 2
            found = self._sites_within(middle)[1].sum()
            too_small, self.radius = (middle, self.radius) if found < particles else (too_small, middle)
            if found == particles:
                break
        self._first_site, counts = self._sites_within(self.radius)
        self._first_id = counts.cumsum() - counts

    def positions(self, ids: np.ndarray) -> np.ndarray:
        line = np.searchsorted(self._first_id, ids, side="right") - 1
        positions = self._lines[line]
        positions[:, 0] += self._first_site[line] + ids - self._first_id[line]
        return positions

    def _sites_within(self, radius: float) -> tuple[np.ndarray, np.ndarray]:
        room = radius**2 - (self._lines[:, 1:] ** 2).sum(axis=1)
        half_length = np.sqrt(np.maximum(room, 0))
        first, last = np.ceil(-half_length - self._lines[:, 0]), np.floor(half_length - self._lines[:, 0])
        return first, np.where(room > 0, last - first + 1, 0).astype(np.int64)


def ring(
    ids: np.ndarray, particles: int, dimensions: int, clockwise_share: float
) -> tuple[np.ndarray, np.ndarray]:
    """Points on the unit circle in the xy plane, and headings along it. Both senses are evenly spread."""
    # The scalar functions, since NumPy's may depend on where in an array an angle lies.
    angles = (2 * math.pi * ids / particles).tolist()
    outward = np.zeros((len(ids), dimensions))
    outward[:, 0], outward[:, 1] = [math.cos(a) for a in angles], [math.sin(a) for a in angles]
    clockwise = np.floor((ids + 1) * clockwise_share + 0.5) > np.floor(ids * clockwise_share + 0.5)
    along = np.zeros_like(outward)
    along[:, 0], along[:, 1] = -outward[:, 1], outward[:, 0]
    return outward, np.where(clockwise[:, None], -along, along)
