"""Listing Voronoi neighbours within the radius, judged among the particles within two radii."""

import math

import numpy as np

from hpcflock.compiler.emitter import Emitter, Variable
from hpcflock.compiler.formats import RADIUS, Geometry
from hpcflock.compiler.groups import Float32s, Growing, Int32s, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.kernels.listed import Table, leave_unless_room
from hpcflock.kernels.metric import is_really_near
from hpcflock.kernels.ranges import BLOCK, BLOCK_BITS, Ranges
from hpcflock.kernels.state import LANES, Rows
from hpcflock.kernels.window import Window, window_ids, window_word
from hpcflock.models.layout import Layout
from hpcflock.rules.elements import FLOAT32, INT32, INT64
from hpcflock.rules.functions import maximum, minimum
from hpcflock.rules.values import Value

_WIDTH = 8
# For each pattern of truth values, the lanes in which they hold come first.
_PACKINGS = [
    lane for bits in range(1 << _WIDTH) for lane in sorted(range(_WIDTH), key=lambda lane: ~bits >> lane & 1)
]
# There is a list for each member of a block, and then this one, for all within two radii of one member.
_WIDE = BLOCK


class WideRanges(Ranges):
    def __init__(self) -> None:
        super().__init__(2 * RADIUS)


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
    rows: Rows,
    window: Window,
    ranges: Ranges,
    wide_ranges: WideRanges,
    nearby: Writes[Nearby],
    table: Writes[Table],
    first: Value,
    stop: Value,
) -> None:
    lists, used = _Lists(emit, geometry, window, nearby), Variable(emit.constant(0))

    def list_adjacent(start: Value, member: Value, seen: Value | int) -> Value:
        """Gives whether a particle beyond the radius could shorten the list."""
        used.value, is_open, near = start, Variable(emit.constant(0)), nearby.lengths[member].to(INT64)
        with emit.loop(0, near, LANES) as done:
            group = member * lists.stride + done
            touches, reaches_out = _touching(emit, nearby, group, seen * lists.stride, nearby.lengths[seen])
            touches &= emit.first_lanes(near - done, LANES)
            is_open.value |= (touches & reaches_out).lane_bits()
            with emit.each_lane(touches) as lane:
                table.rows[used.value] = rows.order[nearby.entries[group + lane]]
                used.value += 1
        return is_open.value != 0

    with emit.loop(first, (stop + (LANES - 1)) & -LANES, BLOCK) as entry:
        block = (entry - first) >> BLOCK_BITS
        most = (entry < stop).select(wide_ranges.candidates[block].to(INT64), 0) + LANES
        leave_unless_room(emit, nearby, most)
        leave_unless_room(emit, table, used.value + BLOCK * most)
        with emit.when(entry < stop):
            lists.collect(ranges, block, RADIUS, {member: entry + member for member in range(BLOCK)})
            with emit.loop(0, BLOCK) as member:
                lists.fetch_offsets(member, entry + member)
        with emit.loop(0, BLOCK) as member:
            with emit.when(window_ids(window, layout, entry + member, 0) >= 0):
                start = used.value
                # Inside a flock the particles within one radius close the cell, and the rest need no look.
                with emit.when(list_adjacent(start, member, member)):
                    lists.collect(wide_ranges, block, 2 * RADIUS, {_WIDE: entry + member})
                    lists.fetch_offsets(_WIDE, entry + member)
                    list_adjacent(start, member, _WIDE)
            table.starts[entry - first + member + 1] = used.value


class _Lists:
    def __init__(self, emit: Emitter, geometry: Geometry, window: Window, nearby: Nearby) -> None:
        self._emit, self._geometry, self._window, self._nearby = emit, geometry, window, nearby
        self._packings, self.stride = emit.table(_PACKINGS, INT32), nearby.capacity

    def collect(self, ranges: Ranges, block: Value, reach: int, centers: dict[int, Value]) -> None:
        """Fill lists with the entries within reach of their centres."""
        emit, window = self._emit, self._window
        ends = {index: Variable(index * self.stride) for index in centers}
        with emit.loop(ranges.firsts[block], ranges.firsts[block + 1], 2) as place:
            stop = ranges.ends[place + 1].to(INT64)
            with emit.loop(ranges.ends[place], stop, _WIDTH) as candidate:
                in_range = (emit.constant(1) << minimum(stop - candidate, _WIDTH)) - 1

                def other(word: int) -> Value:
                    return window_word(window, word, candidate, _WIDTH)

                for index, center in centers.items():

                    def me(word: int, center: Value = center) -> Value:
                        return window_word(window, word, center, 0).spread(_WIDTH)

                    kept = Variable(in_range & _within(other(0) - me(0), other(2) - me(2), reach))
                    with emit.when(ranges.is_far[block] != 0, likely=False):
                        kept.value &= is_really_near(self._geometry, 2, me, other).lane_bits()
                    lanes = self._packings.load(kept.value * _WIDTH, _WIDTH)
                    self._nearby.entries[ends[index].value] = lanes + candidate.to(INT32)
                    ends[index].value += kept.value.intrinsic("ctpop")
        for index, end in ends.items():
            self._nearby.lengths[index] = end.value - index * self.stride

    def fetch_offsets(self, index: Value | int, center: Value) -> None:
        nearby, window, start = self._nearby, self._window, index * self.stride
        with self._emit.loop(start, start + nearby.lengths[index].to(INT64), LANES) as place:
            entries = [nearby.entries[place + lane].to(INT64) for lane in range(LANES)]
            for word, offsets in ((0, nearby.x), (2, nearby.y)):
                there = Value.of_lanes([window_word(window, word, entry, 0) for entry in entries])
                offsets[place] = (there - window_word(window, word, center, 0)).to(FLOAT32) * (1 / RADIUS)


def _within(dx: Value, dy: Value, reach: int) -> Value:
    """A bit for each lane, exactly. Even and odd lanes are squared apart, each in the 64 bits of both."""
    excess = []
    for shift in (32, 0):
        x, y = (part.bits_as(INT64) << shift >> 32 for part in (dx, dy))
        excess.append((x * x + y * y - (reach**2 + 1)).bits_as(INT32))
    upper_words = [lane + side for lane in range(1, _WIDTH, 2) for side in (0, _WIDTH)]
    return (excess[0].pick(upper_words, excess[1]) < 0).lane_bits()


def _touching(emit: Emitter, nearby: Nearby, group: Value, seen: Value, count: Value) -> tuple[Value, Value]:
    """For a group of near particles: whether each one's cell touches that of the particle at the origin.

    The two cells can touch only on the pair's bisector, and every third particle claims one end of
    that line. They touch if a piece is left. The second answer marks the pieces that reach so far
    out that a particle beyond the radius could still claim them.
    """
    ax, ay = nearby.x.load(group, LANES), nearby.y.load(group, LANES)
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
    # Twice the distance to the piece's far end, squared; not a number for the particle itself.
    span = (ax * ax + ay * ay) * farthest.fused(farthest, 1)
    return lowest.value < highest.value, span > 0.98
