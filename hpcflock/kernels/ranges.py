"""For each block of a few sorted rows, the ranges of `order` that hold all who may be within a reach."""

import numpy as np

from hpcflock.compiler.formats import FAR, RADIUS, Geometry
from hpcflock.compiler.groups import Group, Int32s, Integer, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.kernels.cells import Cells, cell_along, cell_of, first_entry_from
from hpcflock.kernels.sorting import WideKeys
from hpcflock.kernels.state import CHUNK, Rows, is_ghost
from hpcflock.kernels.window import Window

BLOCK_BITS = 3
BLOCK = 1 << BLOCK_BITS
# The low words of positions repeat every 512 radii. Within this length they tell particles apart.
_UNAMBIGUOUS = 256 * RADIUS
_MOST_LINES = 25


class Ranges(Group):
    reach: Integer
    ends: Int32s  # start and stop of each range
    firsts: Int32s  # each block's first place in `ends`
    candidates: Int32s  # how many each block's ranges hold
    is_far: Int32s  # the low words of the block's candidates may mislead

    def __init__(self, reach: int = RADIUS) -> None:
        blocks = CHUNK // BLOCK + 1
        lists = {name: np.zeros(blocks, np.int32) for name in ("firsts", "candidates", "is_far")}
        super().__init__(reach=reach, ends=np.zeros(2 * _MOST_LINES * blocks, np.int32), **lists)


@kernel
def _cells_within(geometry: Geometry, cells: Cells, reach: int, axis: int) -> int:
    return ((reach - 1) >> cells.bits[axis]) + 1 if axis < geometry.dimensions else 0


@kernel
def list_ranges(
    geometry: Geometry,
    rows: Rows,
    cells: Cells,
    wide: WideKeys,
    ranges: Writes[Ranges],
    first_cell: int,
    last_cell: int,
    place: int,
) -> tuple[int, int]:
    """Put the ranges around a stretch of cells into `ends`. Gives the next place, and the candidates."""
    along_x, along_y = (
        _cells_within(geometry, cells, ranges.reach, 0),
        _cells_within(geometry, cells, ranges.reach, 1),
    )
    along_z = _cells_within(geometry, cells, ranges.reach, 2)
    stop = candidates = 0
    for z in range(-along_z, along_z + 1):
        for y in range(-along_y, along_y + 1):
            shift = (z * cells.counts[1] + y) * cells.counts[0]
            # A stretch may run over several lines, and then its ranges would overlap.
            start = max(stop, first_entry_from(rows, cells, wide, first_cell + shift - along_x))
            stop = max(stop, first_entry_from(rows, cells, wide, last_cell + shift + along_x + 1))
            ranges.ends[place], ranges.ends[place + 1] = start, stop
            place += 2 * (stop > start)
            candidates += stop - start
    return place, candidates


@kernel
def _has_owned(rows: Rows, entry: int, stop: int) -> bool:
    while entry < stop and is_ghost(rows, rows.order[entry]):
        entry += 1
    return entry < stop


@kernel
def find_ranges(
    geometry: Geometry,
    rows: Rows,
    cells: Cells,
    wide: WideKeys,
    ranges: Writes[Ranges],
    window: Writes[Window],
    first: int,
    stop: int,
) -> None:
    """For the blocks of a chunk. Asks the window for all that they hold."""
    is_long = max(cells.extent[0], cells.extent[1], cells.extent[2]) > _UNAMBIGUOUS
    place, low, high = 0, FAR, 0
    for block in range((stop - first + BLOCK - 1) >> BLOCK_BITS):
        entry = first + block * BLOCK
        ranges.candidates[block] = ranges.is_far[block] = 0
        if _has_owned(rows, entry, min(entry + BLOCK, stop)):
            one, other = rows.order[entry], rows.order[min(entry + BLOCK, stop) - 1]
            first_cell, last_cell = cell_of(geometry, rows, cells, one), cell_of(geometry, rows, cells, other)
            begun = place
            place, ranges.candidates[block] = list_ranges(
                geometry, rows, cells, wide, ranges, first_cell, last_cell, place
            )
            low, high = min(low, ranges.ends[begun]), max(high, ranges.ends[place - 1])
            if is_long:
                length = cell_along(geometry, rows, cells, other, 0) - cell_along(
                    geometry, rows, cells, one, 0
                )
                ranges.is_far[block] = (length != last_cell - first_cell) | (
                    length << cells.bits[0] > _UNAMBIGUOUS
                )
        ranges.firsts[block + 1] = place
    window.low, window.high = low, high
