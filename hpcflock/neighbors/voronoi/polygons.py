"""The Voronoi cells of a chunk in two dimensions, as far as gift wrapping can prove them.

Each particle first tries its nearest few. One whose cell reaches beyond those joins a queue, and tries
all within that reach.
"""

from functools import reduce

import numpy as np

from hpcflock.compiler.emitter import Emitter, Variable, square_of
from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.groups import Group, Int32s, Real, Writes, aligned_zeros
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.tracing import Rule
from hpcflock.compiler.workspace import Register
from hpcflock.domain.subdomain import HaloDemand, Subdomain, note_halo_width
from hpcflock.fixed_point import RADIUS
from hpcflock.neighbors.range_query import MOST_FOUND, RangeQuery, ScaledTree
from hpcflock.neighbors.ranking import MOST_RANKINGS, Ranker, typical_radius
from hpcflock.neighbors.structure_of_arrays import Columns, column_ids
from hpcflock.neighbors.tree import Tree, exact_positions, periods_of
from hpcflock.neighbors.voronoi.gift_wrapping import MOST_CANDIDATES, MOST_SIDES, Hull
from hpcflock.particles.data import CHUNK, LANES, ParticleData
from hpcflock.rules.elements import FLOAT32, FLOAT64, INT32, INT64
from hpcflock.rules.functions import maximum, minimum
from hpcflock.rules.values import Value

_NEAREST = 24
_MOST_ATTEMPTS = 4 * CHUNK
# The first radius to look within, in distances of the last of the nearest, and its growth for an open cell.
_FIRST_RADIUS, _GROWTH = 1.1, 1.6
# Keeps the products of inverted offsets within the range of single precision.
_LARGEST_RADIUS = 2.0**40


class Polygons(Group):
    sides: Int32s  # 0 for a cell that is not finished
    rows: Int32s  # by particle and side
    typical: Real  # the distance of the last of the nearest, in the leaf before

    def __init__(self) -> None:
        sides, rows = np.zeros(CHUNK + 1, np.int32), aligned_zeros((CHUNK + 1) * MOST_SIDES, np.int32)
        super().__init__(sides=sides, rows=rows, typical=RADIUS)


@kernel
def find_polygons(
    emit: Emitter,
    rule: Rule,
    register: Register,
    geometry: Geometry,
    domain: Subdomain,
    rows: ParticleData,
    columns: Columns,
    tree: Tree,
    scaled: ScaledTree,
    polygons: Writes[Polygons],
    demand: Writes[HaloDemand],
    first: Value,
    stop: Value,
) -> None:
    periods = periods_of(rule, geometry)
    # Within this, a particle has at most one image.
    limit = reduce(
        minimum, (0.49 * period for period in periods or ()), emit.constant(_LARGEST_RADIUS, FLOAT64)
    ).to(FLOAT32)
    query = RangeQuery(emit, tree, scaled, rows, 2)
    ranker, hull = Ranker(emit, query, _NEAREST + 1, register), Hull(emit)
    queue, radii = (emit.scratch(_MOST_ATTEMPTS + 2 * LANES, element) for element in (INT32, FLOAT32))
    leaf, taken, queued = Variable(first), Variable(emit.constant(0)), Variable(emit.constant(0))
    # Of the lanes that are wrapped next: who, with how many candidates, which are all within what radius.
    entries, counts = (Variable(emit.constant(0, INT32, LANES)) for _ in range(2))
    radius, typical = Variable(emit.constant(0, FLOAT32, LANES)), Variable(polygons.typical.to(FLOAT32))

    def take_leaf() -> None:
        entry, attempts = leaf.value, Variable(emit.constant(0))
        leaf.value += LANES
        polygons.sides[entry - first] = counts.value.like(0)
        entries.value = emit.constants(range(LANES)) + entry.to(INT32)
        wanted, last = (
            Variable(column_ids(columns, rule.layout, entry, LANES) >= 0),
            Variable(typical.value.spread(LANES)),
        )
        with emit.loop_while(lambda: wanted.value.any() & (attempts.value < MOST_RANKINGS)):
            served, seen, is_crowded = ranker.rank(
                query.positions(entry), _FIRST_RADIUS * last.value, wanted.value
            )
            is_ranked, beyond = served & ~is_crowded, ranker.distance(_NEAREST)[0]
            with emit.each_lane(is_ranked) as lane:
                for place in range(_NEAREST):
                    hull.rows[place * LANES + lane] = ranker.row(place, lane)
            counts.value = is_ranked.select(minimum(ranker.count, _NEAREST).to(INT32), counts.value)
            radius.value = is_ranked.select(minimum(minimum(beyond, seen), limit), radius.value)
            last.value = served.select(
                is_crowded.select(0.5 * last.value, minimum(beyond, 2 * last.value)), last.value
            )
            wanted.value &= ~is_ranked
            attempts.value += 1
        typical.value = typical_radius(last.value)

    def take_from_queue() -> None:
        looks = emit.first_lanes(queued.value - taken.value, LANES)
        entries.value = looks.select(queue.load(taken.value, LANES), first.to(INT32))
        radius.value = radii.load(taken.value, LANES)
        with emit.each_lane(looks) as lane:
            reach, kept = 1.001 * radii[taken.value + lane], Variable(emit.constant(0))
            found = query.collect_around(queue[taken.value + lane].to(INT64), reach)
            with emit.loop(0, (found <= MOST_FOUND).select(found, 0)) as index:
                place = query.found[index]
                hull.rows[minimum(kept.value, MOST_CANDIDATES) * LANES + lane] = query.rows[place]
                is_within = square_of([each[place] for each in query.offsets]) <= square_of(
                    [reach + query.error]
                )
                kept.value -= is_within.to(INT64)
            is_mine = emit.constants(range(LANES)) == lane.to(INT32)
            counts.value = (is_mine & (kept.value <= MOST_CANDIDATES)).select(
                kept.value.to(INT32), counts.value
            )
        taken.value = minimum(taken.value + LANES, queued.value)

    with emit.loop_while(lambda: (leaf.value < stop) | (taken.value < queued.value)):
        counts.value = counts.value.like(0)
        with emit.either(leaf.value < stop) as (new, again):
            with new:
                take_leaf()
            with again:
                take_from_queue()
        own = [rows.order[entries.value.lane(lane)] for lane in range(LANES)]
        here = exact_positions(geometry, rule.layout, rows, own)

        def offsets_of(others: list[Value]) -> list[Value]:
            """Of the minimum image, rounded once."""
            offsets = [
                x - origin
                for x, origin in zip(exact_positions(geometry, rule.layout, rows, others), here, strict=True)
            ]
            for axis, period in enumerate(periods or ()):
                offsets[axis] = (offsets[axis] * (1 / period)).rounded().fused(-period, offsets[axis])
            return [offset.to(FLOAT32) for offset in offsets]

        sides, reach, is_proved = hull.wrap(counts.value, offsets_of)
        is_done = (counts.value > 0) & (reach <= radius.value) & is_proved
        # The others write past the end.
        places = is_done.select(entries.value - first.to(INT32), CHUNK)
        for each, neighbors in enumerate(hull.neighbors()):
            polygons.sides[places.lane(each)] = sides.lane(each)
            polygons.rows[places.lane(each) * MOST_SIDES] = neighbors
        note_halo_width(geometry, domain, demand, here, reach.to(FLOAT64) + 2, is_done)
        tries_again = (counts.value > 0) & (reach > radius.value) & (radius.value < limit)
        wider = minimum(minimum(1.01 * reach, _GROWTH * maximum(radius.value, typical.value)), limit)
        with emit.each_lane(tries_again & (queued.value < _MOST_ATTEMPTS)) as lane:
            queue[queued.value], radii[queued.value] = entries.value.lane(lane), wider.lane(lane)
            queued.value += 1
    polygons.typical = typical.value
