"""Listing Voronoi neighbours within the radius, judged among the particles within two radii."""

import numpy as np

from hpcflock.kernels.cells import find_ranges
from hpcflock.kernels.memory import call, coordinate, float32s, int32s, is_owned, record_at, workspace_at
from hpcflock.kernels.workspace import LANES, RADIUS


def list_voronoi_neighbors(address: int, first: int, stop: int) -> int:
    ws = workspace_at(address)
    table, near_rows, words = int32s(ws.table), int32s(ws.order), ws.words
    # Offsets in radii, in four arrays: x and y of all within two radii, then of those within one.
    offsets, stride = float32s(ws.coordinates), ws.capacity + LANES
    low_words, to_radii = int32s(ws.sorted), np.float32(1 / RADIUS)
    slots = 0
    for row in range(first, stop):
        record = record_at(ws, ws.sorted, row)
        if not is_owned(ws, record):
            continue
        x, y = coordinate(ws, record, 0), coordinate(ws, record, 1)
        seen = 0
        for index in range(find_ranges(ws, row, row, 2 * RADIUS)):
            for other in range(ws.ranges[2 * index], ws.ranges[2 * index + 1]):
                dx = np.int64(np.int32(low_words[other * words] - x))
                dy = np.int64(np.int32(low_words[other * words + 2] - y))
                offsets[seen], offsets[stride + seen] = np.float32(dx) * to_radii, np.float32(dy) * to_radii
                near_rows[seen] = other
                seen += dx * dx + dy * dy <= 4 * RADIUS * RADIUS
        near = 0
        for index in range(seen):
            ax, ay = offsets[index], offsets[stride + index]
            offsets[2 * stride + near], offsets[3 * stride + near] = ax, ay
            near_rows[near] = near_rows[index]
            near += ax * ax + ay * ay <= 1
        used = 0
        for group in range(0, near, LANES):
            adjacent = call(ws.adjacent, address, group, seen)
            for index in range(group, min(group + LANES, near)):
                if used == slots:
                    for lane in range(LANES):
                        table[slots * LANES + lane] = -1
                    slots += 1
                is_adjacent = (adjacent >> (index - group)) & 1
                table[used * LANES + row - first] = near_rows[index] if is_adjacent else -1
                used += is_adjacent
    return slots
