"""Bringing the rows of `current` into `sorted`, in the order that a neighbour search needs."""

from hpcflock.kernels.cells import cell_of
from hpcflock.kernels.memory import (
    Workspace,
    coordinate,
    copy_record,
    helper,
    int32s,
    int64s,
    prefetch,
    record_at,
    workspace_at,
)
from hpcflock.kernels.workspace import FAR, GONE, RADIUS_BITS, TOO_SPREAD_OUT

RADIX_BITS = 11
# Rows move little in a step, so the sort writes in a few nearly sequential streams.
_AHEAD = 1024


@helper
def counting_sort(ws: Workspace, cell_count: int) -> None:
    """Sort by `keys`, dropping rows that are gone. Afterwards `starts` has each key's first row."""
    keys, count, size = int32s(ws.keys), ws.count, 4 * ws.words
    source, target = ws.current, ws.sorted
    # Shifted by one, so that the scatter leaves each cell's start in place.
    next_row = int32s(ws.starts + 4)
    for cell in range(GONE, cell_count):
        next_row[cell] = 0
    for row in range(count):
        next_row[keys[row]] += 1
    total = 0
    for cell in range(cell_count):
        next_row[cell], total = total, total + next_row[cell]
    for row in range(count):
        key = keys[row]
        if key >= 0:
            place = next_row[key]
            next_row[key] = place + 1
            prefetch(target + place * size + _AHEAD)
            prefetch(source + row * size + _AHEAD)
            copy_record(target + place * size, source + row * size, size)
    ws.sorted_count = total


@helper
def radix_sort(ws: Workspace, count: int, largest_key: int) -> None:
    """Sort the rows that `order` lists by `wide_keys`, stably. The keys end up sorted too."""
    bits = 1
    while largest_key >> bits:
        bits += 1
    # An even number of passes ends in the arrays that it began in.
    passes = 2 * ((bits - 1) // (2 * RADIX_BITS) + 1)
    digit_bits = (bits - 1) // passes + 1
    digit_mask = (1 << digit_bits) - 1
    keys, spare_keys = int64s(ws.wide_keys), int64s(ws.spare_wide_keys)
    order, spare_order, next_row = int32s(ws.order), int32s(ws.spare_order), int32s(ws.starts)
    for shift in range(0, passes * digit_bits, digit_bits):
        for digit in range(digit_mask + 1):
            next_row[digit] = 0
        for row in range(count):
            next_row[(keys[row] >> shift) & digit_mask] += 1
        total = 0
        for digit in range(digit_mask + 1):
            next_row[digit], total = total, total + next_row[digit]
        for row in range(count):
            digit = (keys[row] >> shift) & digit_mask
            place = next_row[digit]
            next_row[digit] = place + 1
            spare_keys[place], spare_order[place] = keys[row], order[row]
        keys, spare_keys, order, spare_order = spare_keys, keys, spare_order, order
    copy_in_order(ws, count)


@helper
def copy_in_order(ws: Workspace, count: int) -> None:
    order, size, source, target = int32s(ws.order), 4 * ws.words, ws.current, ws.sorted
    for row in range(count):
        copy_record(target + row * size, source + order[row] * size, size)
    ws.sorted_count = count


@helper
def list_by_id(ws: Workspace) -> None:
    """Fill `order`, on a rank that holds all particles."""
    order = int32s(ws.order)
    for row in range(ws.count):
        order[int32s(record_at(ws, ws.current, row))[ws.id_word]] = row


@helper
def bounds(ws: Workspace, axis: int) -> tuple[int, int]:
    keys = int32s(ws.keys)
    low, high = FAR, -FAR
    for row in range(ws.count):
        if keys[row] != GONE:
            position = coordinate(ws, record_at(ws, ws.current, row), axis)
            low, high = min(low, position), max(high, position)
    return min(low, high), high


@helper
def _fit_grid(ws: Workspace) -> int:
    """Lay the cells over the rows' bounding box. Gives their number, or 0 if it cannot be held."""
    cell_count = 1.0
    for axis in range(ws.dimensions):
        low, high = bounds(ws, axis)
        # Wide cells keep the number of a cell within 64 bits, whatever the box.
        ws.cell_bits[axis] = RADIUS_BITS + (5 if (high - low) >> (RADIUS_BITS + 20) else 0)
        ws.grid_origin[axis] = low
        ws.cells[axis] = ((high - low) >> ws.cell_bits[axis]) + 1
        cell_count *= ws.cells[axis]
    return ws.cells[0] * ws.cells[1] * ws.cells[2] if cell_count < FAR else 0


def sort_into_cells(address: int, _a: int, _b: int) -> int:
    ws = workspace_at(address)
    keys = int32s(ws.keys)
    cell_count = ws.cells[0] * ws.cells[1] * ws.cells[2] if ws.fixed_grid else _fit_grid(ws)
    ws.indexed = cell_count <= ws.most_cells
    if cell_count == 0:
        ws.failure |= TOO_SPREAD_OUT
        ws.sorted_count = 0
    elif ws.indexed:
        if not ws.fixed_grid:
            for row in range(ws.count):
                if keys[row] != GONE:
                    keys[row] = cell_of(ws, record_at(ws, ws.current, row))
        counting_sort(ws, cell_count)
    else:
        # A nearly empty space: the cost must follow the particles, not the cells.
        count = 0
        for row in range(ws.count):
            if keys[row] != GONE:
                int64s(ws.wide_keys)[count] = cell_of(ws, record_at(ws, ws.current, row))
                int32s(ws.order)[count] = row
                count += 1
        radix_sort(ws, count, cell_count)
    ws.first_row, ws.stop_row = 0, ws.sorted_count
    return 0


def sort_by_id(address: int, _a: int, _b: int) -> int:
    ws = workspace_at(address)
    list_by_id(ws)
    copy_in_order(ws, ws.count)
    return 0


def keep_order(address: int, _a: int, _b: int) -> int:
    ws = workspace_at(address)
    size, source, target = 4 * ws.words, ws.current, ws.sorted
    for row in range(ws.count):
        copy_record(target + row * size, source + row * size, size)
    ws.first_row, ws.stop_row = 0, ws.count
    return 0
