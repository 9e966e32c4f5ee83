"""The k nearest neighbours, found for one leaf of the tree at a time."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from hpcflock.compiler.emitter import Emitter, Variable
from hpcflock.compiler.formats import Geometry, period_or
from hpcflock.compiler.groups import Group, Int64s, Integer, Writes, aligned_zeros
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.tracing import Rule
from hpcflock.compiler.workspace import Workspace
from hpcflock.domain.subdomain import Halo, HaloDemand, Subdomain, note_halo_width
from hpcflock.fixed_point import FAR, RADIUS
from hpcflock.neighbors.contact_sum import contact_stages
from hpcflock.neighbors.neighbor_list import NeighborList, chunk_for, lay_equal_lists, sum_listed
from hpcflock.neighbors.search import Search, Stages
from hpcflock.neighbors.structure_of_arrays import Columns, column_ids, fill_columns
from hpcflock.neighbors.tree import Tree, TreeView, positions, tree_stages
from hpcflock.particles.data import LANES, ParticleData
from hpcflock.rules.elements import FLOAT64, INT32, INT64
from hpcflock.rules.functions import maximum, minimum, sqrt
from hpcflock.rules.neighborhoods import Nearest, Neighborhood
from hpcflock.rules.values import Value

_NOBODY = (1 << 63) - 1
_ENTRY_BITS = (1 << 31) - 1


class Ranking(Group):
    k: Integer
    best: Int64s  # each lane's k nearest so far, in order: the square distance above, the entry below

    def __init__(self, k: int) -> None:
        super().__init__(k=k, best=aligned_zeros(k * LANES, np.int64))


@kernel
def list_nearest(
    emit: Emitter,
    rule: Rule,
    geometry: Geometry,
    domain: Subdomain,
    rows: ParticleData,
    columns: Columns,
    tree: Tree,
    ranking: Writes[Ranking],
    neighbors: Writes[NeighborList],
    demand: Writes[HaloDemand],
    first: Value,
    stop: Value,
) -> None:
    k, axes = ranking.k, range(rule.layout.dimensions)
    periods = [period_or(geometry.period[axis], FAR).to(FLOAT64) for axis in axes] if rule.has_box else None
    lay_equal_lists(emit, neighbors, stop - first, k + 1)
    with emit.loop(first, stop, LANES) as entry:
        is_owned = column_ids(columns, rule.layout, entry, LANES) >= 0
        with emit.when(is_owned.any()):
            view = TreeView(emit, tree, rows.ordered, periods, positions(tree, len(axes), entry, LANES))
            search = _TreeWalk(emit, view, ranking, entry, is_owned)
            search.walk()
            with emit.loop(0, k) as slot:
                # Too thin a halo leaves slots empty. The step is then taken back.
                found = minimum(ranking.best.load(slot * LANES, LANES) & _ENTRY_BITS, rows.ordered - 1)
                for lane in range(LANES):
                    neighbors.rows[(entry - first + lane) * (k + 1) + slot] = rows.order[found.lane(lane)]
            for lane in range(LANES):
                neighbors.rows[(entry - first + lane) * (k + 1) + k] = rows.order[entry + lane]
            note_halo_width(geometry, domain, demand, view.here, search.radius(), is_owned)


class _TreeWalk:
    def __init__(
        self, emit: Emitter, view: TreeView, ranking: Ranking, first: Value, is_owned: Value
    ) -> None:
        self._emit, self._view = emit, view
        self._k, self._best, self._own_leaf = ranking.k, ranking.best, first / LANES
        self._entries = emit.constants(range(LANES)) + first.to(INT32)
        # No candidate can better what a ghost starts with.
        self._worst = Variable((is_owned & (self._k > 0)).select(emit.constant(_NOBODY, INT64, LANES), -1))
        with self._slots() as place:
            self._best[place] = self._worst.value

    def walk(self) -> None:
        """Past the boxes that no lane can gain from."""
        emit, leaves = self._emit, self._view.leaves
        # The leaves beside this one give a first bound.
        margin = self._k / LANES + 1
        seed_first, seed_stop = (
            maximum(self._own_leaf - margin, 0),
            minimum(self._own_leaf + margin + 1, leaves),
        )
        with emit.loop(seed_first, seed_stop) as leaf:
            self._offer(leaf)
        with (
            self._view.leaves_where(self._is_near) as leaf,
            emit.when((leaf < seed_first) | (leaf >= seed_stop)),
        ):
            self._offer(leaf)

    def radius(self) -> Value:
        """Beyond it nobody can even tie with the last of the k."""
        worst = self._worst.value
        reached = sqrt((worst | _ENTRY_BITS).bits_as(FLOAT64)) + 2
        return (worst == _NOBODY).select(math.inf, (worst < 0).select(0, reached))

    @contextmanager
    def _slots(self) -> Iterator[Value]:
        with self._emit.loop(0, self._k * LANES, LANES) as place:
            yield place

    def _is_near(self, node: Value) -> Value:
        return (self._rank(self._view.gaps(node)) <= self._worst.value).any()

    def _offer(self, leaf: Value) -> None:
        emit = self._emit
        with self._view.entries_of(leaf) as entry:
            rank = self._rank(self._view.distances(entry))
            offered = (self._entries == entry.to(INT32)).select(_NOBODY, rank | entry)
            with emit.when((offered < self._worst.value).any()):
                carried = Variable(offered)
                with self._slots() as place:
                    held = self._best.load(place, LANES)
                    self._best[place] = self._worst.value = minimum(held, carried.value)
                    carried.value = maximum(held, carried.value)

    def _rank(self, gaps: list[Value]) -> Value:
        square = gaps[0] * gaps[0]
        for gap in gaps[1:]:
            square = gap.fused(gap, square)
        return square.bits_as(INT64) & ~_ENTRY_BITS


class NearestSearch(Search):
    neighborhood = Nearest

    @property
    def count(self) -> int:
        return self.among.k + 1

    @property
    def halo(self) -> Halo:
        return Halo(2 * RADIUS, adapts=True)

    def needs_everyone(self, ranks: int) -> bool:
        return self.among.k > self.particles // ranks

    def for_measuring(self) -> Neighborhood:
        return Nearest(self.among.k)

    def stages(self, workspace: Workspace) -> Stages:
        workspace.add(Ranking(self.among.k))
        summing = workspace.stages(fill_columns, list_nearest, sum_listed)
        summing += contact_stages(workspace, self.among.contact_radius)
        return Stages(tree_stages(workspace), summing, chunk_for(self.among.k))
