"""The k nearest neighbours, found for one leaf of the tree at a time.

Distances are compared by the first 21 bits of their squares, and ties go by the Morton order. A nearest in
single precision settles nearly all particles. A walk through the tree, in double precision, takes the rest.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from hpcflock.compiler.emitter import Emitter, Variable, as_lanes, square_of
from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.groups import Group, Int32s, Int64s, Integer, Real, Writes, aligned_zeros
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.tracing import Rule
from hpcflock.compiler.workspace import Register, Workspace
from hpcflock.domain.subdomain import Halo, HaloDemand, Subdomain, note_halo_width
from hpcflock.fixed_point import RADIUS
from hpcflock.neighbors.contact_sum import contact_stages
from hpcflock.neighbors.neighbor_list import NeighborList, chunk_for, lay_equal_lists, sum_listed
from hpcflock.neighbors.range_query import RangeQuery, ScaledTree, scale_tree
from hpcflock.neighbors.ranking import MOST_RANKINGS, Ranker, typical_radius
from hpcflock.neighbors.search import Search, Stages
from hpcflock.neighbors.structure_of_arrays import Columns, column_ids, fill_columns
from hpcflock.neighbors.tree import Tree, TreeView, periods_of, positions, tree_stages
from hpcflock.particles.data import CHUNK, LANES, ParticleData
from hpcflock.rules.elements import FLOAT32, FLOAT64, INT32, INT64
from hpcflock.rules.functions import maximum, minimum, sqrt
from hpcflock.rules.neighborhoods import Nearest, Neighborhood
from hpcflock.rules.values import Value

_NOBODY = (1 << 63) - 1
_ENTRY_BITS = (1 << 31) - 1


# A ranking holds its keys in registers. Beyond this k the walk is used alone.
_MOST_RANKED = 64
# The first radius to look within, in mean distances of the last neighbour.
_FIRST_RADIUS = 1.9


class NearestSoFar(Group):
    k: Integer
    best: Int64s  # each lane's k nearest so far, in order: the square distance above, the entry below
    settled: Int32s  # for each leaf of the chunk, a bit for each particle that has its list
    typical: Real  # the distance of the last neighbour, in the leaf before

    def __init__(self, k: int) -> None:
        best, settled = aligned_zeros(k * LANES, np.int64), np.zeros(CHUNK // LANES, np.int32)
        super().__init__(k=k, best=best, settled=settled, typical=RADIUS)


class Ranked(NamedTuple):
    k: int


@kernel
def rank_nearest(
    emit: Emitter,
    rule: Rule,
    ranked: Ranked,
    register: Register,
    geometry: Geometry,
    domain: Subdomain,
    rows: ParticleData,
    columns: Columns,
    tree: Tree,
    scaled: ScaledTree,
    nearest: Writes[NearestSoFar],
    neighbors: Writes[NeighborList],
    demand: Writes[HaloDemand],
    first: Value,
    stop: Value,
) -> None:
    """One more is ranked than needed. A list is certain if that one is clearly farther than the last."""
    length, dimensions = ranked.k + 1, rule.layout.dimensions
    query = RangeQuery(emit, tree, scaled, rows, dimensions)
    ranker, typical = Ranker(emit, query, length + 1, register), Variable(nearest.typical.to(FLOAT32))
    lay_equal_lists(emit, neighbors, stop - first, emit.constant(length))
    with emit.loop(first, stop, LANES) as entry:
        here, wanted = (
            positions(tree, dimensions, entry, LANES),
            Variable(column_ids(columns, rule.layout, entry, LANES) >= 0),
        )
        radius, attempts = Variable((_FIRST_RADIUS * typical.value).spread(LANES)), Variable(emit.constant(0))
        settled = Variable(wanted.value.like(0))
        with emit.loop_while(lambda: wanted.value.any() & (attempts.value < MOST_RANKINGS)):
            served, seen, is_crowded = ranker.rank(query.positions(entry), radius.value, wanted.value)
            (_, last), (runner_up, _) = ranker.distance(length - 1), ranker.distance(length)
            is_complete = served & (last <= seen) & ~is_crowded
            is_certain = is_complete & (last < runner_up)
            with emit.each_lane(is_certain) as lane:
                start = (entry - first + lane) * length
                for place in range(length):
                    neighbors.rows[start + place] = ranker.row(place, lane)
            wider = is_crowded.select(0.6 * radius.value, minimum(last * 1.001, 2 * radius.value))
            radius.value = served.select(is_complete.select(last, wider), radius.value)
            wanted.value &= ~is_complete
            settled.value |= is_certain
            attempts.value += 1
        nearest.settled[(entry - first) / LANES] = settled.value.lane_bits()
        note_halo_width(geometry, domain, demand, here, radius.value.to(FLOAT64), settled.value)
        typical.value = typical_radius(radius.value)
    nearest.typical = typical.value


@kernel
def list_nearest(
    emit: Emitter,
    rule: Rule,
    geometry: Geometry,
    domain: Subdomain,
    rows: ParticleData,
    columns: Columns,
    tree: Tree,
    nearest: Writes[NearestSoFar],
    neighbors: Writes[NeighborList],
    demand: Writes[HaloDemand],
    first: Value,
    stop: Value,
) -> None:
    k, axes = nearest.k, range(rule.layout.dimensions)
    periods = periods_of(rule, geometry)
    lay_equal_lists(emit, neighbors, stop - first, k + 1)
    with emit.loop(first, stop, LANES) as entry:
        is_settled = as_lanes(nearest.settled[(entry - first) / LANES], LANES)
        is_owned = (column_ids(columns, rule.layout, entry, LANES) >= 0) & ~is_settled
        with emit.when(is_owned.any()):
            view = TreeView(emit, tree, rows.ordered, periods, positions(tree, len(axes), entry, LANES))
            search = _TreeWalk(emit, view, nearest, entry, is_owned)
            search.walk()
            with emit.loop(0, k) as slot:
                # Too thin a halo leaves slots empty. The step is then taken back.
                found = minimum(nearest.best.load(slot * LANES, LANES) & _ENTRY_BITS, rows.ordered - 1)
                with emit.each_lane(is_owned) as lane:
                    neighbors.rows[(entry - first + lane) * (k + 1) + slot] = rows.order[found.lane(lane)]
            with emit.each_lane(is_owned) as lane:
                neighbors.rows[(entry - first + lane) * (k + 1) + k] = rows.order[entry + lane]
            note_halo_width(geometry, domain, demand, view.here, search.radius(), is_owned)


class _TreeWalk:
    def __init__(
        self, emit: Emitter, view: TreeView, nearest: NearestSoFar, first: Value, is_owned: Value
    ) -> None:
        self._emit, self._view = emit, view
        self._k, self._best, self._own_leaf = nearest.k, nearest.best, first / LANES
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
        return square_of(gaps).bits_as(INT64) & ~_ENTRY_BITS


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
        workspace.add(NearestSoFar(self.among.k), Ranked(self.among.k))
        ranking = [rank_nearest] if 0 < self.among.k <= _MOST_RANKED else []
        summing = workspace.stages(fill_columns, *ranking, list_nearest, sum_listed)
        summing += contact_stages(workspace, self.among.contact_radius)
        return Stages(
            [*tree_stages(workspace), workspace.stage(scale_tree)], summing, chunk_for(self.among.k)
        )
