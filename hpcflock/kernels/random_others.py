"""Listing k others drawn at random, on a rank that sees all particles."""

import numpy as np

from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.groups import Group, Int32s, Integer, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.kernels.listed import Table, lay_equal_lists
from hpcflock.kernels.state import GONE, LANES, Clock, Rows, id_of
from hpcflock.kernels.window import Window, window_ids
from hpcflock.models.layout import Layout
from hpcflock.rules.elements import INT32, INT64
from hpcflock.rules.random import Random, noise
from hpcflock.rules.values import Value

# Beyond any draw that a rule makes.
_FIRST_DRAW = 1 << 24


class Urn(Group):
    k: Integer
    particles: Integer
    row_of_id: Int32s
    is_taken: Int32s

    def __init__(self, k: int, particles: int) -> None:
        lists = {name: np.zeros(particles if k else 0, np.int32) for name in ("row_of_id", "is_taken")}
        super().__init__(k=k, particles=particles, **lists)


@kernel
def index_by_id(rows: Rows, urn: Writes[Urn]) -> None:
    for row in range(rows.count if urn.k else 0):
        if rows.keys[row] != GONE:
            urn.row_of_id[id_of(rows, row)] = row


@kernel
def list_random_others(
    emit: Emitter,
    layout: Layout,
    clock: Clock,
    rows: Rows,
    window: Window,
    urn: Writes[Urn],
    table: Writes[Table],
    first: Value,
    stop: Value,
) -> None:
    """Floyd's sampling without repeats: each slot draws from one more number than the last."""
    k = urn.k
    lowest_bound = urn.particles - k
    lay_equal_lists(emit, table, stop - first, k + 1)
    with emit.loop(first, stop, LANES) as entry, emit.loop(0, k) as slot:
        ids = window_ids(window, layout, entry, LANES)
        random = Random(lambda _: noise(clock.key, clock.salt, clock.step, ids, slot + _FIRST_DRAW), 1)
        drawn = random.below(lowest_bound + slot)
        for lane in range(LANES):
            table.rows[(entry - first + lane) * (k + 1) + slot] = drawn.lane(lane)
    with emit.loop(first, stop) as entry:
        start = (entry - first) * (k + 1)
        with emit.loop(0, k) as slot:
            drawn = table.rows[start + slot]
            chosen = (urn.is_taken[drawn] != 0).select((lowest_bound + slot - 1).to(INT32), drawn)
            table.rows[start + slot], urn.is_taken[chosen] = chosen, 1
        with emit.loop(start, start + k) as place:
            chosen = table.rows[place].to(INT64)
            urn.is_taken[chosen] = 0
            is_past_me = chosen >= window_ids(window, layout, entry, 0).to(INT64)
            table.rows[place] = urn.row_of_id[is_past_me.select(chosen + 1, chosen)]
        table.rows[start + k] = rows.order[entry]
