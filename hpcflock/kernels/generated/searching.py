"""The vector parts of the Voronoi and nearest-neighbour searches."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from hpcflock.kernels.generated.emitter import Emitter, Variable
from hpcflock.kernels.workspace import LANES
from hpcflock.rules.functions import maximum, minimum
from hpcflock.rules.values import FLOAT32, FLOAT64, INT32, INT64, Value

_NOBODY = (1 << 63) - 1
_ROW_BITS = (1 << 31) - 1


def voronoi_adjacency(emit: Emitter, group: Value, seen: Value) -> Value:
    """One bit for each of LANES near particles: whether its cell touches the one at the origin.

    The two cells can touch only on the pair's bisector, and every third particle claims one end of
    that line. They touch if a piece is left. The next LANES bits mark the pieces that reach so far
    out that a particle beyond the radius could still claim them.
    """
    offsets, stride = emit.array("coordinates", FLOAT32), emit.read("capacity") + LANES
    ax, ay = offsets.load(2 * stride + group, LANES), offsets.load(3 * stride + group, LANES)
    lowest, highest = Variable(ax.like(-math.inf)), Variable(ax.like(math.inf))
    with emit.loop(0, seen) as index:
        bx, by = offsets.load(index), offsets.load(stride + index)
        # Adding zero turns -0 into 0: a particle in between then claims the whole line.
        side = ax * by - ay * bx + 0.0
        # For the pair's own members this is 0 / 0, which every comparison ignores.
        limit = (bx - ax).fused(bx, (by - ay) * by) / side
        highest.value = ((side >= 0) & (limit < highest.value)).select(limit, highest.value)
        lowest.value = ((side < 0) & (limit > lowest.value)).select(limit, lowest.value)
    touches, farthest = lowest.value < highest.value, maximum(abs(lowest.value), abs(highest.value))
    # Twice the distance to the piece's far end, squared; not a number for the particle itself.
    span = (ax * ax + ay * ay) * farthest.fused(farthest, 1)
    return touches.lane_bits() | ((touches & (span > 0.98)).lane_bits() << LANES)


def list_nearest(dimensions: int, periodic: bool, emit: Emitter, first: Value, _stop: Value) -> Value:
    """Fill `table` for one leaf of the tree, walking past the boxes that no lane can gain from."""
    search = _NearestSearch(emit, dimensions, periodic, first)
    leaves, own_leaf = emit.read("leaves"), first / LANES
    # The leaves beside this one give a first bound.
    margin = search.k / LANES + 1
    seed_first, seed_stop = maximum(own_leaf - margin, 0), minimum(own_leaf + margin + 1, leaves)
    with emit.loop(seed_first, seed_stop) as leaf:
        search.offer(leaf)
    node = Variable(emit.constant(1, INT64))
    with emit.loop_while(lambda: node.value != 0):
        visited = node.value
        is_near, leaf = search.is_near(visited), visited - leaves
        with emit.when(is_near & (leaf >= 0) & ((leaf < seed_first) | (leaf >= seed_stop))):
            search.offer(leaf)
        following = (visited + 1) >> (visited & ~(visited + 1)).intrinsic("ctpop")
        node.value = (is_near & (leaf < 0)).select(2 * visited, (following == 1).select(0, following))
    table = emit.array("table", INT32)
    with search.slots() as place:
        table.store(place, (search.best.load(place, LANES) & _ROW_BITS).to(INT32))
    table.store(search.k * LANES, minimum(search.rows, (search.count - 1).to(INT32)))
    return search.k + 1


class _NearestSearch:
    """`best` holds each lane's k nearest so far, in order: square distance above, row below."""

    def __init__(self, emit: Emitter, dimensions: int, periodic: bool, first: Value) -> None:
        self._emit, self._axes = emit, range(dimensions)
        self.k, self.count = emit.read("k"), emit.read("particles")
        self.rows = emit.lane_numbers(LANES) + first.to(INT32)
        self.best = emit.array("best", INT64)
        self._boxes, self._coordinates = emit.array("boxes", FLOAT64), emit.array("coordinates", FLOAT64)
        self._stride = emit.read("leaves") * LANES
        self._here = [self._coordinates.load(axis * self._stride + first, LANES) for axis in self._axes]
        self._periods = [emit.read("period", axis).to(FLOAT64) for axis in self._axes] if periodic else None
        self._worst = Variable(emit.constant(_NOBODY, INT64, LANES))
        with self.slots() as place:
            self.best.store(place, self._worst.value)

    @contextmanager
    def slots(self) -> Iterator[Value]:
        with self._emit.loop(0, self.k * LANES, LANES) as place:
            yield place

    def is_near(self, node: Value) -> Value:
        gaps = []
        for axis in self._axes:
            place = 2 * (node * len(self._axes) + axis)
            gaps.append(maximum(self._gap(axis, self._boxes.load(place)) - self._boxes.load(place + 1), 0))
        return (self._ranking(gaps) <= self._worst.value).any()

    def offer(self, leaf: Value) -> None:
        emit = self._emit
        with emit.loop(leaf * LANES, minimum((leaf + 1) * LANES, self.count)) as row:
            gaps = [self._gap(axis, self._coordinates.load(axis * self._stride + row)) for axis in self._axes]
            entry = (self.rows == row.to(INT32)).select(_NOBODY, self._ranking(gaps) | row)
            with emit.when((entry < self._worst.value).any()):
                carried = Variable(entry)
                with self.slots() as place:
                    held = self.best.load(place, LANES)
                    self._worst.value = minimum(held, carried.value)
                    self.best.store(place, self._worst.value)
                    carried.value = maximum(held, carried.value)

    def _gap(self, axis: int, coordinate: Value) -> Value:
        gap = abs(self._here[axis] - coordinate)
        return minimum(gap, self._periods[axis] - gap) if self._periods else gap

    def _ranking(self, gaps: list[Value]) -> Value:
        square = gaps[0] * gaps[0]
        for gap in gaps[1:]:
            square = gap.fused(gap, square)
        return square.bits_as(INT64) & ~_ROW_BITS
