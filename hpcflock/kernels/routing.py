"""Rows near a border: wrapping them into the box, making their periodic images, finding their ranks.

A rank owns exactly the rows that lie in its domain. So one exchange, in which every row goes to all
ranks that can see it, is both migration and halo, at any speed.
"""

from hpcflock.kernels.cells import cell_of
from hpcflock.kernels.memory import (
    Workspace,
    coordinate,
    copy_record,
    helper,
    int32s,
    int64s,
    record_at,
    workspace_at,
)
from hpcflock.kernels.sorting import counting_sort
from hpcflock.kernels.workspace import GONE, LEAVING, ORIGIN, UNROUTED

MOST_IMAGES = 26


@helper
def _wrap(ws: Workspace, record: int) -> None:
    for axis in range(ws.dimensions):
        period, position = ws.period[axis], coordinate(ws, record, axis) - ORIGIN
        if period and not 0 <= position < period:
            int64s(record)[axis] += (position // period) * (ws.local_mask[axis] + 1 - period)


@helper
def _key_of(ws: Workspace, record: int) -> int:
    return cell_of(ws, record) if ws.fixed_grid else 0


@helper
def _mark(ws: Workspace, row: int) -> None:
    if ws.shared:
        int32s(ws.keys)[row] = LEAVING
        int32s(ws.pending)[ws.leaving] = row
        ws.leaving += 1
    else:
        int32s(ws.keys)[row] = _key_of(ws, record_at(ws, ws.current, row))


@helper
def _add_image(ws: Workspace, row: int, axis: int, shift: int) -> None:
    image = record_at(ws, ws.current, ws.count)
    copy_record(image, record_at(ws, ws.current, row), 4 * ws.words)
    int64s(image)[axis] += shift
    _mark(ws, ws.count)
    ws.count += 1


def wrap_and_mirror(address: int, _a: int, _b: int) -> int:
    """Gives 0 if it needs more room. It can then be run again."""
    ws = workspace_at(address)
    keys = int32s(ws.keys)
    for row in range(ws.count):
        if keys[row] != UNROUTED:
            continue
        if ws.count + MOST_IMAGES > ws.capacity:
            return 0
        record = record_at(ws, ws.current, row)
        _wrap(ws, record)
        _mark(ws, row)
        first_image = ws.count
        for axis in range(ws.dimensions):
            period, position, images_so_far = ws.period[axis], coordinate(ws, record, axis) - ORIGIN, ws.count
            for shift in (period, -period):
                if period and -ws.reach <= position + shift < period + ws.reach:
                    _add_image(ws, row, axis, shift)
                    for image in range(first_image, images_so_far):
                        _add_image(ws, image, axis, shift)
    return 1


@helper
def _parts_near(ws: Workspace, record: int, axis: int, parent: int, reach: int) -> tuple[int, int]:
    """The parts, numbered across all parents, into which `parent` is cut within reach of the record."""
    parts, position = ws.ranks[axis], coordinate(ws, record, axis)
    rank_count = ws.ranks[0] * ws.ranks[1] * ws.ranks[2]
    lower_edges = int64s(ws.cuts + 8 * (axis * rank_count + parent * parts))
    first, last = 0, 0
    for part in range(1, parts):
        first += lower_edges[part] <= position - reach
        last += lower_edges[part] <= position + reach
    return parent * parts + first, parent * parts + last + 1


def dispatch(address: int, packing: int, _b: int) -> int:
    """Count the leaving rows by rank in `rank_counts`; or, with those as offsets, pack them into `sorted`."""
    ws = workspace_at(address)
    keys, counts = int32s(ws.keys), int64s(ws.rank_counts)
    for entry in range(ws.leaving):
        row = int32s(ws.pending)[entry]
        record = record_at(ws, ws.current, row)
        keys[row] = GONE
        for slab in range(*_parts_near(ws, record, 0, 0, ws.reach)):
            for column in range(*_parts_near(ws, record, 1, slab, ws.reach)):
                for rank in range(*_parts_near(ws, record, 2, column, ws.reach)):
                    if rank == ws.rank:
                        keys[row] = _key_of(ws, record)
                        continue
                    if packing:
                        copy_record(record_at(ws, ws.sorted, counts[rank]), record, 4 * ws.words)
                    counts[rank] += 1
    if packing:
        ws.leaving = 0
    return 0


def admit(address: int, arrivals: int, _b: int) -> int:
    ws = workspace_at(address)
    for row in range(ws.count, ws.count + arrivals):
        int32s(ws.keys)[row] = _key_of(ws, record_at(ws, ws.current, row))
    ws.count += arrivals
    return 0


def sort_by_owner(address: int, _a: int, _b: int) -> int:
    ws = workspace_at(address)
    keys = int32s(ws.keys)
    for row in range(ws.count):
        if keys[row] != GONE:
            record = record_at(ws, ws.current, row)
            _wrap(ws, record)
            owner = 0
            for axis in range(3):
                owner = _parts_near(ws, record, axis, owner, 0)[0]
            keys[row] = owner
    counting_sort(ws, ws.ranks[0] * ws.ranks[1] * ws.ranks[2])
    return 0
