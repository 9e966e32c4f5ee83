"""Updating particles whose neighbours are all those within the radius."""

from hpcflock.kernels.cells import block_end, find_ranges, is_halo_line
from hpcflock.kernels.memory import call, workspace_at
from hpcflock.kernels.workspace import CHUNK, RADIUS


def update_metric(address: int, _a: int, _b: int) -> int:
    ws = workspace_at(address)
    row, lanes = 0, ws.block_lanes
    while row < ws.stop_row:
        chunk = row
        while row < ws.stop_row and row + lanes <= chunk + CHUNK:
            stop = block_end(ws, row, lanes)
            if not is_halo_line(ws, row):
                ws.sum_column = row - chunk
                call(ws.gather, address, row, find_ranges(ws, row, stop - 1, RADIUS))
            row = stop
        call(ws.respond, address, chunk, row)
    return 0
