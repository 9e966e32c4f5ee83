"""A tree of bounding boxes over particles in Morton order, for finding the nearest ones.

Each leaf is LANES consecutive rows. Node n has the children 2n and 2n + 1, and `boxes` holds its centre
and half-width along each axis.
"""

import numpy as np

from hpcflock.kernels.memory import (
    Workspace,
    coordinate,
    float64s,
    helper,
    int32s,
    int64s,
    record_at,
    workspace_at,
)
from hpcflock.kernels.sorting import RADIX_BITS, bounds, list_by_id, radix_sort
from hpcflock.kernels.workspace import LANES

_KEY_BITS = 4 * RADIX_BITS
# For 1, 2 and 3 dimensions: each byte with its bits moved apart, to make room for the other axes.
_SPREAD = np.array(
    [
        [sum((byte >> bit & 1) << bit * apart for bit in range(8)) for byte in range(256)]
        for apart in (1, 2, 3)
    ]
)


@helper
def _sort_in_morton_order(ws: Workspace) -> None:
    # Starting from the order of ids makes ties fall the same way on any number of ranks.
    list_by_id(ws)
    dimensions, bits = ws.dimensions, _KEY_BITS // ws.dimensions
    dropped = 0
    for axis in range(dimensions):
        low, high = bounds(ws, axis)
        ws.grid_origin[axis] = low
        while (high - low) >> dropped >> bits:
            dropped += 1
    for row in range(ws.count):
        record, key = record_at(ws, ws.current, int32s(ws.order)[row]), 0
        for axis in range(dimensions):
            cell = (coordinate(ws, record, axis) - ws.grid_origin[axis]) >> dropped
            for shift in range(0, bits, 8):
                key |= _SPREAD[dimensions - 1, (cell >> shift) & 255] << (shift * dimensions + axis)
        int64s(ws.wide_keys)[row] = key
    radix_sort(ws, ws.count, (1 << _KEY_BITS) - 1)


def build_tree(address: int, _a: int, _b: int) -> int:
    ws = workspace_at(address)
    _sort_in_morton_order(ws)
    count, leaves, node_size = ws.count, ws.leaves, 2 * ws.dimensions
    for axis in range(ws.dimensions):
        positions = float64s(ws.coordinates + 8 * axis * leaves * LANES)
        boxes = float64s(ws.boxes + 16 * axis)
        for leaf in range(leaves):
            low, high = np.inf, -np.inf
            for row in range(leaf * LANES, (leaf + 1) * LANES if leaf * LANES < count else 0):
                positions[row] = coordinate(ws, record_at(ws, ws.sorted, min(row, count - 1)), axis)
                low, high = min(low, positions[row]), max(high, positions[row])
            boxes[(leaves + leaf) * node_size], boxes[(leaves + leaf) * node_size + 1] = low, high
        for node in range(leaves - 1, 0, -1):
            left, right = 2 * node * node_size, (2 * node + 1) * node_size
            boxes[node * node_size] = min(boxes[left], boxes[right])
            boxes[node * node_size + 1] = max(boxes[left + 1], boxes[right + 1])
        for place in range(node_size, 2 * leaves * node_size, node_size):
            low, high = boxes[place], boxes[place + 1]
            # An empty box has a half-width of minus infinity, and is near nothing.
            boxes[place], boxes[place + 1] = (low + high) / 2 if low <= high else 0.0, (high - low) / 2
    return 0
