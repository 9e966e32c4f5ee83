"""Voronoi neighbours within the radius in two dimensions: what third particles leave of each bisector."""

import math

import numpy as np

from hpcflock.compiler.compaction import Compactor
from hpcflock.compiler.emitter import Emitter, Variable, leave_unless_room
from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.groups import Float32s, Growing, Int32s, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.fixed_point import RADIUS
from hpcflock.models.layout import Layout
from hpcflock.neighbors.metric import is_really_near
from hpcflock.neighbors.neighbor_list import NeighborList
from hpcflock.neighbors.stencils import BLOCK, BLOCK_BITS, Stencils, each_range
from hpcflock.neighbors.structure_of_arrays import Columns, column_ids, column_word
from hpcflock.particles.data import LANES, ParticleData
from hpcflock.rules.elements import FLOAT32, INT32, INT64
from hpcflock.rules.functions import maximum, minimum
from hpcflock.rules.values import Value

_WIDTH = Compactor.WIDTH
# There is a list for each member of a block, and then two for a member that needs a second look.
_NEAR, _WIDE = BLOCK, BLOCK + 1
# Inside a flock the particles within this reach close the cell, and the rest need no look.
_FIRST_REACH = 3 * RADIUS // 4


class WideStencils(Stencils):
    def __init__(self) -> None:
        super().__init__(reach=2 * RADIUS)


class Nearby(Growing):
    """Lists of the particles around others, each `capacity` long."""

    lengths: Int32s
    entries: Int32s
    x: Float32s  # offsets in radii
    y: Float32s

    def allocate(self) -> None:
        shape = (_WIDE + 1, self.capacity)
        self.lengths, self.entries = np.zeros(_WIDE + 1, np.int32), np.zeros(shape, np.int32)
        self.x, self.y = np.zeros(shape, np.float32), np.zeros(shape, np.float32)


@kernel
def list_voronoi_neighbors(
    emit: Emitter,
    layout: Layout,
    geometry: Geometry,
    rows: ParticleData,
    columns: Columns,
    stencils: Stencils,
    wide_stencils: WideStencils,
    nearby: Writes[Nearby],
    neighbors: Writes[NeighborList],
    first: Value,
    stop: Value,
) -> None:
    lists, used = _Lists(emit, geometry, columns, nearby), Variable(emit.constant(0))

    def list_adjacent(start: Value, near: Value | int, seen: Value | int, reach: int) -> Value:
        """Gives whether a particle beyond the reach could change the list."""
        used.value, count = start, nearby.lengths[near].to(INT64)
        is_open = Variable((count == 0).to(INT64))
        with emit.loop(0, count, _WIDTH) as done:
            group = near * lists.stride + done
            touches, span = _touching(emit, nearby, group, seen * lists.stride, nearby.lengths[seen])
            touches &= emit.first_lanes(count - done, _WIDTH)
            # A particle that coincides with this one has no span, and closes nothing.
            is_open.value |= (touches & ~(span <= 0.98 * (reach / RADIUS) ** 2)).lane_bits()
            with emit.each_lane(touches) as lane:
                neighbors.rows[used.value] = rows.order[nearby.entries[group + lane]]
                used.value += 1
        return is_open.value != 0

    with emit.loop(first, (stop + (LANES - 1)) & -LANES, BLOCK) as entry:
        block = (entry - first) >> BLOCK_BITS
        most = (entry < stop).select(wide_stencils.candidates[block].to(INT64), 0) + _WIDTH
        leave_unless_room(emit, nearby, most)
        leave_unless_room(emit, neighbors, used.value + BLOCK * most)
        with emit.when(entry < stop):
            lists.collect(stencils, block, _FIRST_REACH, range(BLOCK), entry)
        with emit.loop(0, BLOCK) as member:
            center = entry + member
            with emit.when(column_ids(columns, layout, center, 0) >= 0):
                neighbors.rows[used.value], start = rows.order[center], used.value + 1
                with emit.when(list_adjacent(start, member, member, _FIRST_REACH)):
                    lists.collect(stencils, block, RADIUS, range(_NEAR, _NEAR + 1), center)
                    with emit.when(list_adjacent(start, _NEAR, _NEAR, RADIUS) & (used.value > start)):
                        lists.collect(wide_stencils, block, 2 * RADIUS, range(_WIDE, _WIDE + 1), center)
                        list_adjacent(start, _NEAR, _WIDE, 2 * RADIUS)
            neighbors.starts[center - first + 1] = used.value


class _Lists:
    def __init__(self, emit: Emitter, geometry: Geometry, columns: Columns, nearby: Nearby) -> None:
        self._emit, self._geometry, self._columns, self._nearby = emit, geometry, columns, nearby
        self._compactor, self.stride = Compactor(emit), nearby.capacity

    def collect(self, stencils: Stencils, block: Value, reach: int, lists: range, first: Value) -> None:
        """Fill the lists with the others within reach of consecutive entries."""
        emit, columns = self._emit, self._columns
        centers = {index: first + (index - lists.start) for index in lists}
        ends = {index: Variable(index * self.stride) for index in centers}
        with each_range(emit, stencils, block) as (start, stop), emit.loop(start, stop, _WIDTH) as candidate:
            in_range = self._compactor.first_bits(stop - candidate)
            entries = emit.constants(range(_WIDTH)) + candidate.to(INT32)
            other = [column_word(columns, word, candidate, _WIDTH) for word in range(4)]
            for index, center in centers.items():
                me = [column_word(columns, word, center, 0).spread(_WIDTH) for word in range(4)]
                is_near = _within(other[0] - me[0], other[2] - me[2], reach) & (entries != center.to(INT32))
                kept = Variable(in_range & is_near.lane_bits())
                with emit.when(stencils.is_far[block] != 0, likely=False):
                    kept.value &= is_really_near(
                        self._geometry, 2, me.__getitem__, other.__getitem__
                    ).lane_bits()
                self._compactor.append(self._nearby.entries, ends[index], candidate, kept.value)
        for index, end in ends.items():
            self._nearby.lengths[index] = end.value - index * self.stride
        with emit.loop(lists.start, lists.stop) as listed:
            self._fetch_offsets(listed, first + listed - lists.start)

    def _fetch_offsets(self, index: Value, center: Value) -> None:
        nearby, columns, start = self._nearby, self._columns, index * self.stride
        with self._emit.loop(start, start + nearby.lengths[index].to(INT64), _WIDTH) as place:
            entries = [nearby.entries[place + lane].to(INT64) for lane in range(_WIDTH)]
            for word, offsets in ((0, nearby.x), (2, nearby.y)):
                there = Value.of_lanes([column_word(columns, word, entry, 0) for entry in entries])
                offsets[place] = (there - column_word(columns, word, center, 0)).to(FLOAT32) * (1 / RADIUS)


def _within(dx: Value, dy: Value, reach: int) -> Value:
    """Exact. Even and odd lanes are squared apart, each in the 64 bits of both."""
    excess = []
    for shift in (32, 0):
        x, y = (part.bits_as(INT64) << shift >> 32 for part in (dx, dy))
        excess.append((x * x + y * y - (reach**2 + 1)).bits_as(INT32))
    upper_words = [lane + side for lane in range(1, _WIDTH, 2) for side in (0, _WIDTH)]
    return excess[0].pick(upper_words, excess[1]) < 0


def _touching(emit: Emitter, nearby: Nearby, group: Value, seen: Value, count: Value) -> tuple[Value, Value]:
    """For a group of near particles: whether each one's cell touches that of the particle at the origin.

    The two cells can touch only on the pair's bisector, and every third particle claims one end of
    that line. They touch if a piece is left. The second answer is the span: twice the distance to the
    piece's far end, squared. Nobody farther away than that could claim any of it.
    """
    ax, ay = nearby.x.load(group, _WIDTH), nearby.y.load(group, _WIDTH)
    lowest, highest = Variable(ax.like(-math.inf)), Variable(ax.like(math.inf))
    with emit.loop(seen, seen + count.to(INT64)) as third:
        bx, by = nearby.x[third], nearby.y[third]
        # Adding zero turns -0 into 0: a particle in between then claims the whole line.
        side = ax.fused(by, 0.0) - ay * bx
        # For the pair's own members this is 0 / 0. What is not a number bounds nothing.
        limit = ((bx - ax).fused(bx, (by - ay) * by) / side).bits_as(INT32)
        is_negative = side.bits_as(INT32) >> 31
        highest.value = minimum((limit | is_negative).bits_as(FLOAT32), highest.value)
        lowest.value = maximum((limit | ~is_negative).bits_as(FLOAT32), lowest.value)
    farthest = maximum(abs(lowest.value), abs(highest.value))
    return lowest.value < highest.value, (ax * ax + ay * ay) * farthest.fused(farthest, 1)
