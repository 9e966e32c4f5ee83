"""The grid of cells, and the ranges of sorted rows that can hold a particle's neighbours.

Cells are numbered along x first, so the cells of one line along x are one range of rows.
"""

from hpcflock.kernels.memory import Workspace, coordinate, helper, int32s, int64s, record_at
from hpcflock.kernels.workspace import RADIUS

# The vector kernel compares the low 32 bits of positions, which repeat every 512 radii.
LONGEST_BLOCK = 128 * RADIUS


@helper
def cell_along(ws: Workspace, record: int, axis: int) -> int:
    return (coordinate(ws, record, axis) - ws.grid_origin[axis]) >> ws.cell_bits[axis]


@helper
def cell_of(ws: Workspace, record: int) -> int:
    line = cell_along(ws, record, 2) * ws.cells[1] + cell_along(ws, record, 1)
    return line * ws.cells[0] + cell_along(ws, record, 0)


@helper
def first_row_from(ws: Workspace, cell: int) -> int:
    if ws.indexed:
        return int32s(ws.starts)[cell]
    cells = int64s(ws.wide_keys)
    first, length = 0, ws.sorted_count
    while length > 1:
        half = length >> 1
        first += half * (cells[first + half - 1] < cell)
        length -= half
    return first + (cells[first] < cell)


@helper
def block_end(ws: Workspace, first: int, lanes: int) -> int:
    """Where the block of rows ends that starts at `first` and shares its line of cells."""
    record = record_at(ws, ws.sorted, first)
    remaining = min(ws.cells[0] - cell_along(ws, record, 0), LONGEST_BLOCK >> ws.cell_bits[0])
    return min(first + lanes, first_row_from(ws, cell_of(ws, record) + remaining))


@helper
def is_halo_line(ws: Workspace, row: int) -> bool:
    record = record_at(ws, ws.sorted, row)
    outside = False
    for axis in (1, 2):
        start = ws.grid_origin[axis] + (cell_along(ws, record, axis) << ws.cell_bits[axis])
        outside |= (start >= ws.high[axis]) | (start + (1 << ws.cell_bits[axis]) <= ws.low[axis])
    return outside


@helper
def _cells_within(ws: Workspace, first: int, last: int, axis: int, reach: int) -> tuple[int, int]:
    margin = ((reach - 1) >> ws.cell_bits[axis]) + 1
    low, high = cell_along(ws, first, axis) - margin, cell_along(ws, last, axis) + margin + 1
    return max(low, 0), min(high, ws.cells[axis])


@helper
def find_ranges(ws: Workspace, first_row: int, last_row: int, reach: int) -> int:
    """Put (start, stop) pairs into `ranges` that cover all within reach of a block. Gives their number."""
    first, last = record_at(ws, ws.sorted, first_row), record_at(ws, ws.sorted, last_row)
    x_low, x_high = _cells_within(ws, first, last, 0, reach)
    y_low, y_high = _cells_within(ws, first, first, 1, reach)
    z_low, z_high = _cells_within(ws, first, first, 2, reach)
    found = 0
    for z in range(z_low, z_high):
        for y in range(y_low, y_high):
            line = (z * ws.cells[1] + y) * ws.cells[0]
            start, stop = first_row_from(ws, line + x_low), first_row_from(ws, line + x_high)
            ws.ranges[2 * found], ws.ranges[2 * found + 1] = start, stop
            found += stop > start
    return found


@helper
def offset_between(ws: Workspace, record: int, other: int, axis: int) -> int:
    return coordinate(ws, other, axis) - coordinate(ws, record, axis)


@helper
def within_radius(ws: Workspace, record: int, other: int) -> bool:
    square = 0
    for axis in range(ws.dimensions):
        square += offset_between(ws, record, other, axis) ** 2
    return square <= RADIUS * RADIUS
