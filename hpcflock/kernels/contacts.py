"""Passes over sorted cells that serve observables and load balancing, not the rule."""

from hpcflock.kernels.cells import block_end, find_ranges, is_halo_line, within_radius
from hpcflock.kernels.memory import Pointer, helper, int32s, is_owned, record_at, workspace_at
from hpcflock.kernels.workspace import LANES, RADIUS
from hpcflock.models.trackers import TAGGED

# Costs in units of one candidate tested against a block, from profiles of the metric kernel.
_COST_OF_ROW, _COST_OF_RANGE = 10, 10


def meet_tagged(address: int, _a: int, _b: int) -> int:
    """Set a tagged particle's bit in all within its radius."""
    ws = workspace_at(address)
    apart = max(ws.particles // TAGGED, 1)
    for row in range(ws.sorted_count):
        record = record_at(ws, ws.sorted, row)
        particle = int32s(record)[ws.id_word]
        tag = particle // apart
        if tag * apart != particle or tag >= TAGGED:
            continue
        for index in range(find_ranges(ws, row, row, RADIUS)):
            for other_row in range(ws.ranges[2 * index], ws.ranges[2 * index + 1]):
                other = record_at(ws, ws.sorted, other_row)
                if int32s(other)[ws.id_word] != particle and within_radius(ws, record, other):
                    int32s(other)[ws.met_word + (tag >> 5)] |= 1 << (tag & 31)
    return 0


@helper
def _root(parents: Pointer, row: int) -> int:
    while parents[row] != row:
        parents[row] = parents[parents[row]]
        row = parents[row]
    return row


def label_clusters(address: int, labels: int, _b: int) -> int:
    """Give each sorted row the first row that a chain of contacts links it to."""
    ws = workspace_at(address)
    parents = int32s(labels)
    for row in range(ws.sorted_count):
        parents[row] = row
    for row in range(ws.sorted_count):
        record, root = record_at(ws, ws.sorted, row), row
        for index in range(find_ranges(ws, row, row, RADIUS)):
            for other in range(ws.ranges[2 * index], min(ws.ranges[2 * index + 1], row)):
                if parents[other] != root and within_radius(ws, record, record_at(ws, ws.sorted, other)):
                    other_root = _root(parents, other)
                    parents[max(root, other_root)] = min(root, other_root)
                    root = min(root, other_root)
    for row in range(ws.sorted_count):
        parents[row] = _root(parents, row)
    return 0


def sample_work(address: int, work_per_sample: int, _b: int) -> int:
    """List in `pending` one owned row for every so much work of the last step. Gives the total work."""
    ws = workspace_at(address)
    row, total, ws.sampled = 0, 0, 0
    while row < ws.sorted_count:
        stop = block_end(ws, row, LANES)
        if not is_halo_line(ws, row):
            work = _COST_OF_ROW * (stop - row)
            for index in range(find_ranges(ws, row, stop - 1, RADIUS)):
                work += _COST_OF_RANGE + ws.ranges[2 * index + 1] - ws.ranges[2 * index]
            for member in range(row, stop):
                if is_owned(ws, record_at(ws, ws.sorted, member)):
                    total += work // (stop - row)
                    while total > (ws.sampled + 0.5) * work_per_sample and ws.sampled < ws.capacity:
                        int32s(ws.pending)[ws.sampled] = member
                        ws.sampled += 1
        row = stop
    return total
