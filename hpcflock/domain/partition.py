"""Dividing space into subdomains: slabs along x, each cut along y, each of those cut along z."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hpcflock.domain.communicator import Communicator
from hpcflock.errors import InputError

_KEY_BITS = 36
# A cut is good enough when it misplaces at most this part of a share.
_PRECISION = 0.005
_HUGE = 1 << 62


def _most_parts(ranks: int, sides: Sequence[float], radius: float) -> list[int]:
    """Along each axis, if none may be thinner than the radius."""
    guesses = [int(min(side / radius, ranks)) + 1 for side in sides]
    return [
        next(parts for parts in range(guess, 0, -1) if parts == 1 or side >= parts * radius)
        for side, guess in zip(sides, guesses, strict=True)
    ]


def _grids(ranks: int, most: Sequence[int]) -> Iterator[tuple[int, ...]]:
    """The ways to factor `ranks`, with at most so many parts along each axis."""
    if not most:
        yield ()
        return
    for first in range(-(-ranks // math.prod(most[1:])), min(ranks, most[0]) + 1):
        if ranks % first == 0:
            yield from ((first, *rest) for rest in _grids(ranks // first, most[1:]))


def process_grid(ranks: int, sides: Sequence[float], radius: float) -> tuple[int, ...]:
    """Parts along each axis, for the least surface. Among equals, x stays whole: cells run along it."""
    grids = list(_grids(ranks, _most_parts(ranks, sides, radius))) or list(
        _grids(ranks, [ranks] * len(sides))
    )
    return min(
        grids, key=lambda grid: math.fsum(parts / side for side, parts in zip(sides, grid, strict=True))
    )


def check_room(ranks: int, box: Sequence[float], radius: float) -> None:
    parts = _most_parts(ranks, box, radius)
    most = next(each for each in range(min(ranks, math.prod(parts)), 0, -1) if any(_grids(each, parts)))
    if most < ranks:
        raise InputError(
            f"system.box = {list(box)} is too small for {ranks} ranks: each needs a part at least one "
            f"radius ({radius:g}) wide. Use {most} {'rank' if most == 1 else 'ranks'}, or a larger box."
        )


def equal_boxes(grid: tuple[int, ...], space: np.ndarray) -> np.ndarray:
    """The domains, by (rank, low or high, axis)."""
    edges = []
    for axis, (low, high) in enumerate(space.T.tolist()):
        line = [low + (high - low) * part // grid[axis] for part in range(grid[axis] + 1)]
        edges.append(np.tile(np.array(line, np.int64), (math.prod(grid[:axis]), 1)))
    return _domains(grid, edges)


def equal_shares(
    comm: Communicator, grid: tuple[int, ...], space: np.ndarray, points: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Domains that hold equal weights of all ranks' points. Only sums of weights travel."""
    extremes = comm.max(np.array([(-points).max(axis=0, initial=-_HUGE), points.max(axis=0, initial=-_HUGE)]))
    pieces, edges = np.zeros(len(points), np.int64), []
    for axis, parts in enumerate(grid):
        first, count = -int(extremes[0, axis]), math.prod(grid[:axis])
        dropped = max((int(extremes[1, axis]) - first).bit_length() - _KEY_BITS, 0)
        keys = pieces << _KEY_BITS | (points[:, axis] - first) >> dropped
        cuts = _quantiles(comm, keys, weights, count, parts)
        inner = np.minimum(first + ((cuts & ((1 << _KEY_BITS) - 1)) << dropped), space[1, axis])
        edges.append(np.column_stack([np.full(count, space[0, axis]), inner, np.full(count, space[1, axis])]))
        pieces += np.searchsorted(cuts.ravel(), keys, "right")
    return _domains(grid, edges)


def _quantiles(
    comm: Communicator, keys: np.ndarray, weights: np.ndarray, pieces: int, parts: int
) -> np.ndarray:
    """The keys at which each piece is cut. The upper bits of a key are its piece."""
    if parts == 1:
        return np.zeros((pieces, 0), np.int64)
    order = np.argsort(keys)
    keys, running = keys[order], np.concatenate([[0], np.cumsum(weights[order])])

    def weight_below(probes: np.ndarray) -> np.ndarray:
        return comm.sum(running[np.searchsorted(keys, probes)])

    starts = np.arange(pieces + 1) << _KEY_BITS
    before = weight_below(starts)
    share = np.diff(before)[:, None] / parts
    wanted = before[:-1, None] + share * np.arange(1, parts)
    cuts = np.repeat(starts[:-1, None], parts - 1, axis=1)
    below, above = (np.repeat(ends[:, None], parts - 1, axis=1) for ends in (before[:-1], before[1:]))
    # Each round settles the next bits of every cut. With few cuts the rounds cost, with many the bytes.
    bits = 3 if cuts.size < 256 else 1
    for bit in range(_KEY_BITS - bits, -1, -bits):
        found = weight_below(cuts + (np.arange(1, 1 << bits) << bit)[:, None, None])
        is_short = found <= wanted
        cuts += is_short.sum(axis=0) << bit
        below = np.maximum(below, (found * is_short).max(axis=0))
        above = np.minimum(above, np.where(is_short, _HUGE, found).min(axis=0))
        if np.all(above - below <= _PRECISION * share):
            break
    return cuts


def _domains(grid: tuple[int, ...], edges: list[np.ndarray]) -> np.ndarray:
    """`edges` has, per axis, a row for each piece that the earlier axes made."""
    ranks = math.prod(grid)
    sides = [np.column_stack([each[:, :-1].ravel(), each[:, 1:].ravel()]) for each in edges]
    return np.stack([np.repeat(side, ranks // len(side), axis=0) for side in sides], axis=-1)


class Partition(NamedTuple):
    grid: tuple[int, ...]  # the parts along each axis
    boxes: np.ndarray  # by (rank, low or high, axis)

    def owners(self, points: np.ndarray) -> np.ndarray:
        """The rank whose box holds each point, by bisection along one axis after another."""
        ranks = np.zeros(len(points), np.int64)
        for axis, parts in enumerate(self.grid):
            stride, part = math.prod(self.grid[axis + 1 :]), np.zeros_like(ranks)
            for bit in reversed(range((parts - 1).bit_length())):
                trial = np.minimum(part + (1 << bit), parts - 1)
                part = np.where(self.boxes[ranks + trial * stride, 0, axis] <= points[:, axis], trial, part)
            ranks += part * stride
        return ranks
