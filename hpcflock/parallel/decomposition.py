"""Dividing space among ranks: slabs along x, each cut along y, each of those cut along z."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from hpcflock.errors import InputError


def _factorings(ranks: int, axes: int) -> Iterator[tuple[int, ...]]:
    if axes == 1:
        yield (ranks,)
        return
    for first in range(1, ranks + 1):
        if ranks % first == 0:
            yield from ((first, *rest) for rest in _factorings(ranks // first, axes - 1))


def _fitting_grids(ranks: int, sides: Sequence[float], thinnest: float) -> list[tuple[int, ...]]:
    return [
        grid
        for grid in _factorings(ranks, len(sides))
        if all(parts == 1 or side >= parts * thinnest for side, parts in zip(sides, grid, strict=True))
    ]


def process_grid(ranks: int, sides: Sequence[float], radius: float) -> tuple[int, ...]:
    """Parts along each axis, for the least surface. Among equals, x stays whole: cells run along it."""
    grids = _fitting_grids(ranks, sides, radius) or _fitting_grids(ranks, sides, 0)
    return min(
        grids, key=lambda grid: math.fsum(parts / side for side, parts in zip(sides, grid, strict=True))
    )


def check_room(ranks: int, box: Sequence[float], radius: float) -> None:
    if not _fitting_grids(ranks, box, radius):
        most = next(fewer for fewer in range(ranks - 1, 0, -1) if _fitting_grids(fewer, box, radius))
        raise InputError(
            f"system.box = {list(box)} is too small for {ranks} ranks: each needs a part at least one "
            f"radius ({radius:g}) wide. Use {most} {'rank' if most == 1 else 'ranks'}, or a larger box."
        )


@dataclass(frozen=True)
class Decomposition:
    grid: tuple[int, ...]
    # Per axis, (parents, parts + 1): the edges of the parts of each piece that earlier axes made.
    edges: list[np.ndarray]

    def domain(self, rank: int) -> tuple[list[int], list[int]]:
        """The lower and the upper corner."""
        low, high = [], []
        for axis, edges in enumerate(self.edges):
            parent, part = divmod(rank // math.prod(self.grid[axis + 1 :]), self.grid[axis])
            low.append(int(edges[parent, part]))
            high.append(int(edges[parent, part + 1]))
        return low, high


def equal_boxes(grid: tuple[int, ...], low: Sequence[int], high: Sequence[int]) -> Decomposition:
    edges = []
    for axis, parts in enumerate(grid):
        line = [low[axis] + (high[axis] - low[axis]) * part // parts for part in range(parts + 1)]
        edges.append(np.tile(np.array(line, np.int64), (math.prod(grid[:axis]), 1)))
    return Decomposition(grid, edges)


def equal_shares(
    grid: tuple[int, ...], low: Sequence[int], high: Sequence[int], points: np.ndarray
) -> Decomposition:
    """Domains that hold equally many of the points."""
    result, pieces = equal_boxes(grid, low, high), [points]
    for axis, parts in enumerate(grid):
        smaller = []
        for edges, piece in zip(result.edges[axis], pieces, strict=True):
            piece = piece[np.argsort(piece[:, axis], kind="stable")]
            if len(piece):
                edges[1:-1] = piece[np.arange(1, parts) * len(piece) // parts, axis]
            smaller += np.split(piece, np.searchsorted(piece[:, axis], edges[1:-1]))
        pieces = smaller
    return result
