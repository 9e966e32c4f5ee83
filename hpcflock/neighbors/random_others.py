"""Random neighbours: k others drawn anew in each step, on ranks that each see all particles."""

import numpy as np

from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.groups import Group, Int32s, Integer, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.workspace import Workspace
from hpcflock.domain.subdomain import Halo
from hpcflock.fixed_point import FAR
from hpcflock.models.layout import Layout
from hpcflock.neighbors.neighbor_list import NeighborList, chunk_for, lay_equal_lists, sum_listed
from hpcflock.neighbors.search import Search, Stages
from hpcflock.neighbors.structure_of_arrays import Columns, column_ids, fill_columns
from hpcflock.particles.clock import Clock
from hpcflock.particles.data import GONE, LANES, ParticleData, id_of
from hpcflock.particles.sorting import list_owned
from hpcflock.rules.elements import INT32, INT64
from hpcflock.rules.neighborhoods import RandomOthers
from hpcflock.rules.random import CounterRandom, noise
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
def index_by_id(rows: ParticleData, urn: Writes[Urn]) -> None:
    for row in range(rows.count if urn.k else 0):
        if rows.keys[row] != GONE:
            urn.row_of_id[id_of(rows, row)] = row


@kernel
def list_random_others(
    emit: Emitter,
    layout: Layout,
    clock: Clock,
    rows: ParticleData,
    columns: Columns,
    urn: Writes[Urn],
    neighbors: Writes[NeighborList],
    first: Value,
    stop: Value,
) -> None:
    """Floyd's sampling without repeats: each slot draws from one more number than the last."""
    k = urn.k
    lowest_bound = urn.particles - k
    lay_equal_lists(emit, neighbors, stop - first, k + 1)
    with emit.loop(first, stop, LANES) as entry, emit.loop(0, k) as slot:
        ids = column_ids(columns, layout, entry, LANES)
        random = CounterRandom(lambda _: noise(clock.key, clock.salt, clock.step, ids, slot + _FIRST_DRAW), 1)
        drawn = random.below(lowest_bound + slot)
        for lane in range(LANES):
            neighbors.rows[(entry - first + lane) * (k + 1) + slot] = drawn.lane(lane)
    with emit.loop(first, stop) as entry:
        start = (entry - first) * (k + 1)
        with emit.loop(0, k) as slot:
            drawn = neighbors.rows[start + slot]
            chosen = (urn.is_taken[drawn] != 0).select((lowest_bound + slot - 1).to(INT32), drawn)
            neighbors.rows[start + slot], urn.is_taken[chosen] = chosen, 1
        with emit.loop(start, start + k) as place:
            chosen = neighbors.rows[place].to(INT64)
            urn.is_taken[chosen] = 0
            is_past_me = chosen >= column_ids(columns, layout, entry, 0).to(INT64)
            neighbors.rows[place] = urn.row_of_id[is_past_me.select(chosen + 1, chosen)]
        neighbors.rows[start + k] = rows.order[entry]


class RandomSearch(Search):
    neighborhood = RandomOthers

    @property
    def count(self) -> int:
        return self.among.k + 1

    @property
    def halo(self) -> Halo | None:
        return Halo(FAR) if self.among.k else None

    def needs_everyone(self, ranks: int) -> bool:
        return self.among.k > 0

    def stages(self, workspace: Workspace) -> Stages:
        workspace.add(Urn(self.among.k, self.particles))
        summing = workspace.stages(fill_columns, list_random_others, sum_listed)
        return Stages(workspace.stages(index_by_id, list_owned), summing, chunk_for(self.among.k))
