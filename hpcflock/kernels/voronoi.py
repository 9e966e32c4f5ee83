"""Listing Voronoi neighbours within the radius, judged among the particles within two radii."""

import numpy as np

from hpcflock.kernels.cells import find_ranges
from hpcflock.kernels.memory import (
    Workspace,
    call,
    float32s,
    helper,
    int32s,
    is_owned,
    record_at,
    workspace_at,
)
from hpcflock.kernels.workspace import LANES, RADIUS


@helper
def _collect(ws: Workspace, row: int, reach: int) -> tuple[int, int]:
    """Gives how many particles are within reach, and how many within the radius.

    `coordinates` gets their offsets in radii as four arrays: x and y of the former, then of the latter.
    """
    offsets, stride, near_rows = float32s(ws.coordinates), ws.capacity + LANES, int32s(ws.order)
    low_words, words, to_radii = int32s(ws.sorted), ws.words, np.float32(1 / RADIUS)
    x, y = low_words[row * words], low_words[row * words + 2]
    seen = near = 0
    for index in range(find_ranges(ws, row, row, reach)):
        for other in range(ws.ranges[2 * index], ws.ranges[2 * index + 1]):
            dx = np.int64(np.int32(low_words[other * words] - x))
            dy = np.int64(np.int32(low_words[other * words + 2] - y))
            offsets[seen] = offsets[2 * stride + near] = np.float32(dx) * to_radii
            offsets[stride + seen] = offsets[3 * stride + near] = np.float32(dy) * to_radii
            near_rows[near] = other
            seen += int(dx * dx + dy * dy <= reach * reach)
            near += int(dx * dx + dy * dy <= RADIUS * RADIUS)
    return seen, near


@helper
def _find_adjacent(ws: Workspace, address: int, row: int) -> int:
    """Gives the number of near rows in `order`. `spare_order` gets a word of bits for each LANES of them."""
    near = 0
    # Inside a flock the particles within one radius close the cell, and the rest need no look.
    for reach in (RADIUS, 2 * RADIUS):
        seen, near = _collect(ws, row, reach)
        is_open = 0
        for group in range(0, near, LANES):
            found = call(ws.adjacent, address, group, seen)
            present = (1 << min(near - group, LANES)) - 1
            int32s(ws.spare_order)[group // LANES] = found & present
            is_open |= (found >> LANES) & present
        if not is_open:
            break
    return near


def list_voronoi_neighbors(address: int, first: int, stop: int) -> int:
    ws = workspace_at(address)
    table, near_rows, adjacent = int32s(ws.table), int32s(ws.order), int32s(ws.spare_order)
    slots = 0
    for row in range(first, stop):
        if not is_owned(ws, record_at(ws, ws.sorted, row)):
            continue
        used = 0
        for index in range(_find_adjacent(ws, address, row)):
            if used == slots:
                for lane in range(LANES):
                    table[slots * LANES + lane] = -1
                slots += 1
            is_adjacent = (adjacent[index // LANES] >> (index % LANES)) & 1
            table[used * LANES + row - first] = near_rows[index] if is_adjacent else -1
            used += is_adjacent
    return slots
