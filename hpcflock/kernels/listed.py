"""Updating particles whose neighbours are listed by a search, or are everyone."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from hpcflock.kernels.memory import call, float32s, int32s, workspace_at
from hpcflock.kernels.workspace import CHUNK, LANES, SUMS_STRIDE
from hpcflock.rules.random import Random
from hpcflock.rules.values import FIXED_ONE, INT32, Value

# Beyond any draw that a rule makes.
_FIRST_DRAW = 1 << 24


def update_listed(address: int, _a: int, _b: int) -> int:
    """`search` fills `table` for LANES rows, with -1 in unused places, and gives the slots used."""
    ws = workspace_at(address)
    for chunk in range(ws.first_row, ws.stop_row, CHUNK):
        stop = min(chunk + CHUNK, ws.stop_row)
        for row in range(chunk, stop, LANES):
            ws.sum_column = row - chunk
            call(ws.gather, address, row, call(ws.search, address, row, min(row + LANES, stop)))
        call(ws.respond, address, chunk, stop)
    return 0


def update_with_totals(address: int, _a: int, _b: int) -> int:
    ws = workspace_at(address)
    for index in range(ws.sum_count):
        total = ws.totals[index] / FIXED_ONE
        for column in range(min(CHUNK, ws.stop_row)):
            float32s(ws.sums)[index * SUMS_STRIDE + column] = total
    for chunk in range(0, ws.stop_row, CHUNK):
        call(ws.respond, address, chunk, min(chunk + CHUNK, ws.stop_row))
    return 0


def _draw_below(_: Any, key: Any, salt: Any, step: Any, particle: Any, bound: Any) -> Any:
    def write(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        key, salt, step, particle, bound = (Value(builder, each) for each in arguments)
        return Random(key, salt, step, particle.to(INT32), 1).below(bound).code

    return types.int64(*[types.int64] * 5), write


draw_below: Any = intrinsic(_draw_below)


def draw_others(address: int, first: int, stop: int) -> int:
    """Floyd's sampling without repeats, for rows sorted by id. `spare_order` marks those taken."""
    ws = workspace_at(address)
    table, taken, k = int32s(ws.table), int32s(ws.spare_order), ws.k
    for place in range((k + 1) * LANES):
        table[place] = -1
    for row in range(first, stop):
        column = row - first
        for slot in range(k):
            highest = ws.particles - 1 - k + slot
            other = draw_below(ws.stream_key, ws.stream_salt + _FIRST_DRAW + slot, ws.step, row, highest + 1)
            other = highest if taken[other] else other
            taken[other] = 1
            table[slot * LANES + column] = other
        for place in range(column, k * LANES, LANES):
            taken[table[place]] = 0
            table[place] += table[place] >= row
        table[k * LANES + column] = row
    return k + 1
