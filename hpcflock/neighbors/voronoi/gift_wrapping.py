"""Voronoi neighbours in two dimensions by gift wrapping, with one particle in each lane.

Inverted in a circle around a particle, its neighbours are the convex hull of all others. Each lane wraps
that hull in single precision, and then proves it with room for the rounding. What cannot be proved, such as
a tie or a cell that is open or very long, is left to exact clipping. So this changes no result.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hpcflock.compiler.emitter import Array, Emitter, Variable, highest
from hpcflock.particles.data import LANES
from hpcflock.rules.elements import FLOAT32, INT32, INT64
from hpcflock.rules.functions import maximum, minimum, sqrt
from hpcflock.rules.values import Value

MOST_SIDES, MOST_CANDIDATES = 16, 256
# The rounding errors of a proof add up to 28 parts in 2^24 of the size of its terms, at most.
_MARGIN = 2.0**-19


class Hull:
    """In a traced kernel. `rows` holds each lane's candidates, the particle itself among them."""

    def __init__(self, emit: Emitter) -> None:
        self._emit, most = emit, MOST_CANDIDATES + 1
        self.rows, self._corners = emit.scratch(most * LANES, INT32), emit.scratch(MOST_SIDES * LANES, INT32)
        self._x, self._y = emit.scratch(most * LANES, FLOAT32), emit.scratch(most * LANES, FLOAT32)
        # Places past a lane's count are read too, and must name some row.
        for rows, slots in ((self.rows, most), (self._corners, MOST_SIDES)):
            with emit.loop(0, slots * LANES, LANES) as place:
                rows[place] = emit.constant(0, INT32, LANES)

    def wrap(
        self, counts: Value, offsets_of: Callable[[list[Value]], list[Value]]
    ) -> tuple[Value, Value, Value]:
        """Gives the sides, how far off a particle could still change them, and whether they are proved."""
        emit, zero = self._emit, self._emit.constant(0, FLOAT32, LANES)
        self._count = highest(counts).to(INT64) * LANES
        start, size, is_alone = self._invert(counts, offsets_of)
        ax, ay = map(Variable, self._fetch(start, self._x, self._y))
        goes_on, is_proved, side = Variable(counts > 0), Variable(is_alone), Variable(emit.constant(0))
        sides, reach = Variable(zero.like(0, INT32)), Variable(zero)
        with emit.loop_while(lambda: goes_on.value.any() & (side.value < MOST_SIDES)):
            following = self._following(ax.value, ay.value)
            bx, by, row = self._fetch(following, self._x, self._y, self.rows)
            ex, ey, area = bx - ax.value, by - ay.value, ax.value * by - ay.value * bx
            margin = _MARGIN * size * (abs(ax.value) + abs(ay.value) + abs(bx) + abs(by))
            # Only the side's own two ends may be on it, beyond it, or nearly so.
            is_proved.value &= ~goes_on.value | (self._count_beyond(ex, ey, margin - area) == 2)
            is_closed = area > margin
            corner = is_closed.select(1.001 * sqrt(ex * ex + ey * ey) / (area - margin), math.inf)
            reach.value = goes_on.value.select(maximum(reach.value, corner), reach.value)
            self._corners[side.value * LANES] = row
            side.value += 1
            sides.value = goes_on.value.select(side.value.to(INT32), sides.value)
            goes_on.value &= is_closed & (following != start)
            ax.value, ay.value = bx, by
        return sides.value, reach.value, is_proved.value & ~goes_on.value

    def neighbors(self) -> list[Value]:
        """For each lane, MOST_SIDES rows that begin with its neighbours."""
        vectors = [self._corners.load(side * LANES, LANES) for side in range(MOST_SIDES)]
        half = LANES // 2
        for _ in range(4):
            pairs = zip(vectors[:half], vectors[half:], strict=True)
            vectors = [
                one.pick([lane + side for lane in range(first, first + half) for side in (0, LANES)], other)
                for one, other in pairs
                for first in (0, half)
            ]
        return vectors

    def _invert(
        self, counts: Value, offsets_of: Callable[[list[Value]], list[Value]]
    ) -> tuple[Value, Value, Value]:
        """Gives a corner of the hull, a bound on all sizes, and whether nobody shares the lane's place."""
        largest, zeros = Variable(counts.like(0, FLOAT32)), Variable(counts.like(0))
        with self._slots() as (place, number):
            x, y = offsets_of([self.rows[place + lane] for lane in range(LANES)])
            is_used, square = number < counts, x.fused(x, y * y)
            # Unused places and the particle itself go to the origin, which a closed cell's hull contains.
            scale = is_used.select(1 / maximum(square, 1), 0)
            self._x[place], self._y[place] = x, y = x * scale, y * scale
            largest.value = maximum(_numbered(abs(x) + abs(y), number), largest.value)
            zeros.value -= (is_used & (square == 0)).to(INT32)
        return _number_in(largest.value), largest.value, zeros.value == 1

    def _following(self, ax: Value, ay: Value) -> Value:
        """A guess at the next corner of the hull, anticlockwise."""
        best, square = Variable(ax.like(math.inf)), ax * ax + ay * ay
        with self._slots() as (place, number):
            x, y = self._x.load(place, LANES), self._y.load(place, LANES)
            # However it is rounded, this is negative for the corner itself.
            area = ax.fused(y, (-ay).fused(x, -(2.0**-22) * square))
            slope = _numbered((-ax).fused(x, (-ay).fused(y, square)) / area, number)
            # All bits set are not a number, which is never the least.
            best.value = minimum(
                (slope.bits_as(INT32) | area.bits_as(INT32) >> 31).bits_as(FLOAT32), best.value
            )
        return _number_in(best.value)

    def _count_beyond(self, ex: Value, ey: Value, bound: Value) -> Value:
        count = Variable(ex.like(0, INT32))
        with self._slots() as (place, _):
            inside = ex.fused(self._y.load(place, LANES), (-ey).fused(self._x.load(place, LANES), -bound))
            count.value -= inside.bits_as(INT32) >> 31
        return count.value

    def _fetch(self, numbers: Value, *arrays: Array) -> list[Value]:
        places = numbers * LANES + self._emit.constants(range(LANES))
        return [array.gather(places) for array in arrays]

    @contextmanager
    def _slots(self) -> Iterator[tuple[Value, Value]]:
        number = Variable(self._emit.constant(0, INT32, LANES))
        with self._emit.loop(0, self._count, LANES) as place:
            yield place, number.value
            number.value += 1


def _numbered(rank: Value, number: Value) -> Value:
    """A candidate's number rides in the lowest bits of what it is ranked by."""
    return (rank.bits_as(INT32) & -MOST_CANDIDATES | number).bits_as(FLOAT32)


def _number_in(rank: Value) -> Value:
    return rank.bits_as(INT32) & MOST_CANDIDATES - 1
