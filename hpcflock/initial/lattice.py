"""Particles spread over a box as far from one another as a lattice allows."""

import math

import numpy as np

# The sites of a cell, in halves of its sides: simple, centred, and in 3D centred on the faces.
_BASES = {
    1: [[[0]]],
    2: [[[0, 0]], [[0, 0], [1, 1]]],
    3: [[[0, 0, 0]], [[0, 0, 0], [1, 1, 1]], [[0, 0, 0], [0, 1, 1], [1, 0, 1], [1, 1, 0]]],
}


class Lattice:
    """It fits a periodic box. Each particle's place follows from its id, and vacancies are evenly spread."""

    def __init__(self, particles: int, box: tuple[float, ...]) -> None:
        self._particles, self._box = particles, np.array(box)
        choices = (_best_cells(particles, self._box, np.array(basis) / 2) for basis in _BASES[len(box)])
        self.spacing, self._cells, self._basis = max(choices, key=lambda choice: choice[0])

    def positions(self, ids: np.ndarray) -> np.ndarray:
        shape = (*self._cells.tolist(), len(self._basis))
        vacancies = math.prod(shape) - self._particles
        *cell, site = np.unravel_index(ids + ids * vacancies // self._particles, shape)
        # As far from one side of the box as from the other.
        margin = (1 - self._basis.max()) / 2
        return (np.column_stack(cell) + self._basis[site] + margin) * self._box / self._cells


def _best_cells(particles: int, box: np.ndarray, basis: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
    """The largest distance between nearest sites, and the cells along each axis that give it."""
    needed, order = -(-particles // len(basis)), np.argsort(box, kind="stable")
    sides = box[order]
    # Up to twice what cubic cells would give along the shorter axes; the longest takes the rest.
    most = [
        2 * side * (needed / sides[i:].prod()) ** (1 / len(sides[i:])) for i, side in enumerate(sides[:-1])
    ]
    shorter = [each.ravel() + 1 for each in np.indices([round(each) + 1 for each in most])]
    cells = np.column_stack([*shorter, -(-needed // np.prod(shorter, axis=0, dtype=np.int64))])[
        :, order.argsort()
    ]
    steps = [*np.eye(len(box)), *basis[1:]]
    squares = np.min([((step * box / cells) ** 2).sum(axis=1) for step in steps], axis=0)
    # Of equals, the one with the fewest vacancies.
    best = np.lexsort((cells.prod(axis=1), -squares))[0]
    return math.sqrt(squares[best]), cells[best], basis
