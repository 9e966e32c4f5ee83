"""Voronoi neighbours in two dimensions by gift wrapping, with one particle in each lane.

Inverted in a circle around a particle, its neighbours are the convex hull of all others. Each lane wraps
that hull in single precision, and then proves it with room for the rounding. What cannot be proved, such as
a tie or a cell that is open or very long, is left to exact clipping. So this changes no result.
"""

import math

import numpy as np

from hpcflock.compiler.emitter import Emitter, Variable, all_of
from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.groups import Float32s, Group, Int32s, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.domain.subdomain import HaloDemand, Subdomain, note_halo_width
from hpcflock.fixed_point import ORIGIN
from hpcflock.models.layout import Layout
from hpcflock.neighbors.structure_of_arrays import Columns, column_ids
from hpcflock.neighbors.tree import Tree, TreeView, positions
from hpcflock.neighbors.voronoi.range_query import MOST_CANDIDATES, Candidates, RangeQuery
from hpcflock.particles.data import CHUNK, LANES, ParticleData
from hpcflock.rules.elements import FLOAT32, FLOAT64, INT32, INT64
from hpcflock.rules.functions import maximum, minimum, sqrt
from hpcflock.rules.values import Value

MOST_SIDES = 16
_MOST_ATTEMPTS = 4 * CHUNK
# The first radius to look within, in typical distances to the third nearest within a leaf, and its growth.
_FIRST_RADIUS, _GROWTH = 2.4, 1.6
# The rounding errors of a proof add up to 26 parts in 2^24 of the size of its terms, at most.
_MARGIN = 2.0**-19
# Keeps the products of inverted offsets within the range of single precision.
_LARGEST_RADIUS = 2.0**40


class Polygons(Group):
    """The finished cells of a chunk."""

    sides: Int32s  # 0 for a cell that is not finished
    entries: Int32s  # by particle and side

    def __init__(self) -> None:
        super().__init__(sides=np.zeros(CHUNK, np.int32), entries=np.zeros(CHUNK * MOST_SIDES, np.int32))


class Attempts(Group):
    """A queue. A particle whose cell reaches beyond its radius joins it again, with a larger one."""

    entries: Int32s
    radii: Float32s

    def __init__(self) -> None:
        room = _MOST_ATTEMPTS + 2 * LANES
        super().__init__(entries=np.zeros(room, np.int32), radii=np.zeros(room, np.float32))


@kernel
def wrap_polygons(
    emit: Emitter,
    layout: Layout,
    geometry: Geometry,
    domain: Subdomain,
    rows: ParticleData,
    columns: Columns,
    tree: Tree,
    attempts: Writes[Attempts],
    candidates: Writes[Candidates],
    polygons: Writes[Polygons],
    demand: Writes[HaloDemand],
    first: Value,
    stop: Value,
) -> None:
    is_open = [geometry.period[axis] == 0 for axis in (0, 1)]
    periods = [is_open[axis].select(2.0**60, geometry.period[axis].to(FLOAT64)) for axis in (0, 1)]
    # Within this, a particle has at most one image.
    limit = minimum(0.49 * minimum(*periods), _LARGEST_RADIUS).to(FLOAT32)
    taken, queued = Variable(emit.constant(0)), Variable(emit.constant(0))

    def enqueue(joins: Value, entries: Value, radius: Value) -> None:
        with emit.each_lane(joins & (queued.value < _MOST_ATTEMPTS)) as lane:
            attempts.entries[queued.value] = entries.lane(lane)
            attempts.radii[queued.value] = minimum(radius.lane(lane), limit)
            queued.value += 1

    def collect(looks: Value, entries: Value, here: list[Value], radius: Value) -> None:
        wide = 1.01 * radius.to(FLOAT64)
        sees_no_image = all_of(
            is_open[axis] | (x - ORIGIN > wide) & (x - ORIGIN + wide < periods[axis])
            for axis, x in enumerate(here)
        )
        with emit.either((looks & ~sees_no_image).any()) as branches:
            for branch, images in zip(branches, (periods, None), strict=True):
                with branch:
                    query = RangeQuery(emit, tree, rows.ordered, images, candidates)
                    query.collect(entries, here, looks.select(1.001 * radius * radius, -1))

    with emit.loop(first, stop, LANES) as entry:
        polygons.sides[entry - first] = emit.constant(0, INT32, LANES)
        view = TreeView(emit, tree, rows.ordered, None, positions(tree, 2, entry, LANES))
        entries = emit.constants(range(LANES)) + entry.to(INT32)
        enqueue(
            column_ids(columns, layout, entry, LANES) >= 0, entries, _first_radius(emit, view, entry / LANES)
        )
    with emit.loop_while(lambda: taken.value < queued.value):
        looks, radius = (
            emit.first_lanes(queued.value - taken.value, LANES),
            attempts.radii.load(taken.value, LANES),
        )
        entries = looks.select(attempts.entries.load(taken.value, LANES), first.to(INT32))
        taken.value = minimum(taken.value + LANES, queued.value)
        each = [positions(tree, 2, entries.lane(lane).to(INT64), 0) for lane in range(LANES)]
        here = [Value.of_lanes(list(coordinates)) for coordinates in zip(*each, strict=True)]
        collect(looks, entries, here, radius)
        looks &= candidates.counts.load(0, LANES) <= MOST_CANDIDATES
        columns = entries - first.to(INT32)
        sides, reach, is_proved = _Hull(emit, candidates, looks).wrap(polygons, columns)
        is_done = looks & (reach <= radius) & is_proved
        with emit.each_lane(is_done) as lane:
            polygons.sides[columns.lane(lane)] = sides.lane(lane)
        note_halo_width(geometry, domain, demand, here, reach.to(FLOAT64) + 2, is_done)
        enqueue(looks & (reach > radius) & (radius < limit), entries, minimum(1.01 * reach, _GROWTH * radius))


def _first_radius(emit: Emitter, view: TreeView, leaf: Value) -> Value:
    nearest = [Variable(emit.constant(math.inf, FLOAT32, LANES)) for _ in range(4)]
    with view.entries_of(leaf) as entry:
        x, y = (gap.to(FLOAT32) for gap in view.distances(entry))
        carried = x * x + y * y
        for held in nearest:
            held.value, carried = minimum(held.value, carried), maximum(held.value, carried)
    typical = LANES / (1 / sqrt(nearest[-1].value)).folded(Value.__add__, 1).lane(0)
    return (_FIRST_RADIUS * maximum(typical, 1)).spread(LANES)


class _Hull:
    def __init__(self, emit: Emitter, candidates: Candidates, wraps: Value) -> None:
        self._emit, self._candidates, self._wraps = emit, candidates, wraps
        self._count = wraps.select(candidates.counts.load(0, LANES), 0).folded(maximum, 1).lane(0).to(INT64)

    def wrap(self, polygons: Polygons, columns: Value) -> tuple[Value, Value, Value]:
        """Gives the sides, how far off a particle could still change them, and whether they are proved."""
        emit, zero = self._emit, self._emit.constant(0, FLOAT32, LANES)
        start, size, is_alone = self._invert()
        ax, ay = map(Variable, self._fetch(start))
        goes_on, is_proved, side = Variable(self._wraps), Variable(is_alone), Variable(emit.constant(0))
        sides, reach = Variable(zero.like(0, INT32)), Variable(zero)
        with emit.loop_while(lambda: goes_on.value.any() & (side.value < MOST_SIDES)):
            following = self._following(ax.value, ay.value)
            bx, by = self._fetch(following)
            ex, ey, area = bx - ax.value, by - ay.value, ax.value * by - ay.value * bx
            margin = _MARGIN * size * (abs(ax.value) + abs(ay.value) + abs(bx) + abs(by))
            # Only the side's own two ends may be on it, beyond it, or nearly so.
            is_proved.value &= ~goes_on.value | (self._count_beyond(ex, ey, margin - area) == 2)
            is_closed = area > margin
            corner = is_closed.select(1.001 * sqrt(ex * ex + ey * ey) / (area - margin), math.inf)
            reach.value = goes_on.value.select(maximum(reach.value, corner), reach.value)
            with emit.each_lane(self._wraps) as lane:
                entry = self._candidates.entries[following.lane(lane).to(INT64) * LANES + lane]
                polygons.entries[columns.lane(lane).to(INT64) * MOST_SIDES + side.value] = entry
            side.value += 1
            sides.value = goes_on.value.select(side.value.to(INT32), sides.value)
            goes_on.value &= is_closed & (following != start)
            ax.value, ay.value = bx, by
        return sides.value, reach.value, is_proved.value & ~goes_on.value

    def _invert(self) -> tuple[Value, Value, Value]:
        """Gives a corner of the hull, a bound on all sizes, and whether nobody shares the lane's place."""
        emit, candidates = self._emit, self._candidates
        largest, zeros = Variable(emit.constant(0, FLOAT32, LANES)), Variable(emit.constant(0, INT32, LANES))
        with emit.loop(0, self._count) as number:
            (x, y), is_used = self._load(number), candidates.counts.load(0, LANES) > number.to(INT32)
            square = x.fused(x, y * y)
            # Unused places and the particle itself go to the origin, which a closed cell's hull contains.
            scale = is_used.select(1 / maximum(square, 1), 0)
            candidates.x[number * LANES], candidates.y[number * LANES] = x, y = x * scale, y * scale
            largest.value = maximum(_numbered(abs(x) + abs(y), number), largest.value)
            zeros.value -= (is_used & (square == 0)).to(INT32)
        return _number_in(largest.value), largest.value, zeros.value == 1

    def _following(self, ax: Value, ay: Value) -> Value:
        """A guess at the next corner of the hull, anticlockwise."""
        best, square = Variable(ax.like(math.inf)), ax * ax + ay * ay
        with self._emit.loop(0, self._count) as number:
            x, y = self._load(number)
            area = ax * y - ay * x
            slope = _numbered((-ax).fused(x, (-ay).fused(y, square)) / area, number)
            # All bits set are not a number, which is never the least.
            best.value = minimum((slope.bits_as(INT32) | (area <= 0).to(INT32)).bits_as(FLOAT32), best.value)
        return _number_in(best.value)

    def _count_beyond(self, ex: Value, ey: Value, bound: Value) -> Value:
        count = Variable(ex.like(0, INT32))
        with self._emit.loop(0, self._count) as number:
            x, y = self._load(number)
            count.value -= (ex.fused(y, -ey * x) <= bound).to(INT32)
        return count.value

    def _load(self, number: Value) -> tuple[Value, Value]:
        return self._candidates.x.load(number * LANES, LANES), self._candidates.y.load(number * LANES, LANES)

    def _fetch(self, numbers: Value) -> list[Value]:
        places = [numbers.lane(lane) * LANES + lane for lane in range(LANES)]
        return [
            Value.of_lanes([each[at] for at in places]) for each in (self._candidates.x, self._candidates.y)
        ]


def _numbered(rank: Value, number: Value) -> Value:
    """A candidate's number rides in the lowest bits of what it is ranked by."""
    return (rank.bits_as(INT32) & -MOST_CANDIDATES | number.to(INT32)).bits_as(FLOAT32)


def _number_in(rank: Value) -> Value:
    return rank.bits_as(INT32) & MOST_CANDIDATES - 1
