"""A grid inside a kernel: interpolating its values at particles, and spreading their deposits.

A place is turned into a cell of the whole grid first, and only then into an index of this rank's window.
So the weights have the same bits on any rank, and for any periodic image.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from functools import cache, reduce
from itertools import accumulate, product
from typing import TYPE_CHECKING, Any, NamedTuple

from hpcflock.compiler.emitter import Array, TracedGroup
from hpcflock.compiler.formats import wrapped
from hpcflock.compiler.groups import Float32s, Float64s, Group, Int32s, Int64s, PerAxis, Real
from hpcflock.compiler.particles import Mover, Neighbor
from hpcflock.fixed_point import ORIGIN
from hpcflock.grids.operations import CHANGING, VECTORS
from hpcflock.rules.elements import FLOAT32, FLOAT64, INT32, INT64
from hpcflock.rules.functions import maximum, minimum
from hpcflock.rules.selection import Best
from hpcflock.rules.values import Value
from hpcflock.rules.vectors import Vector
from hpcflock.rules.whole import Whole

if TYPE_CHECKING:
    from hpcflock.compiler.tracing import Trace

# Deposits are whole multiples of 1 / DEPOSIT_ONE.
DEPOSIT_ONE = 1 << 40
# A read touches this many cells along an axis: the two around a place, and one more on either side.
STENCIL = 4
# Arrays go on for this many elements beyond their last cell, since vectors are loaded whole.
PADDING = 16
# A bit of `GridWindow.openings`.
FREE = 1
# Bits of `Failures`.
LONG_OFFSET, BAD_DEPOSIT = 1 << 16, 1 << 17
LARGEST_DEPOSIT = 1 << 14
GRID_CAUSES = {
    LONG_OFFSET: "a grid was used at an offset that was beyond the radius, or not a number",
    BAD_DEPOSIT: f"an amount added to a grid was not a number or larger than {LARGEST_DEPOSIT}, "
    "or those in one cell came to over 4e6 in one step",
}

# Up to so many values stay in the cache. With about one for each particle, they are read in sequence.
_CACHED_VALUES = 1 << 17

Corner = tuple[int, ...]


def opening(axis: int, step: int) -> int:
    """The bit which says that something can flow from a cell to the one before it, or after it."""
    return 2 << (2 * axis + (step > 0))


class GridWindow(Group):
    """The block of cells that a rank holds. They follow each other along x, as the sorted particles do."""

    cells: PerAxis  # of the whole grid
    first: PerAxis  # the window's first cell, which may be an image beyond the box
    size: PerAxis
    strides: PerAxis
    per_length: Float64s  # cells in a unit of length, by axis
    reach: Real  # the longest offset
    frozen: Float32s  # with the components of a cell side by side
    values: Float64s  # of a grid that changes
    deposits: Int64s
    openings: Int32s  # only among obstacles


class Deposit(NamedTuple):
    """Of each lane: whole numbers for the cells at some distances from one."""

    amount: Value
    deposits: Array
    cell: Value
    distances: list[Value]
    shares: list[Value]


class _Place(NamedTuple):
    cell: Value  # the index of the one whose centre is next below it along all axes
    fractions: list[Value]  # of the way on to the next centre, in double precision


class KernelGrid:
    def __init__(self, trace: Trace, kind: str, address: Value, particles: Value) -> None:
        window: Any = TracedGroup(GridWindow, address, False)
        boundary, axes = trace.rule.boundary, trace.axes
        self._trace, self._window, self._axes = trace, window, axes
        self._components = len(axes) if kind == VECTORS else 1
        self._values = window.values if kind == CHANGING else window.frozen
        self._deposits: Any = TracedGroup(GridWindow, address, True).deposits
        self._has_obstacles = kind == CHANGING and not boundary.fills_box
        self._is_periodic = boundary.periodic_axes(len(axes))
        self._corners = [corner[::-1] for corner in product((0, 1), repeat=len(axes))]
        # What does not depend on the particle is loaded here, ahead of the kernel's loops.
        self._cells, self._first, self._size, self._per_length = (
            [numbers[axis].to(FLOAT64) for axis in axes]
            for numbers in (window.cells, window.first, window.size, window.per_length)
        )
        self._strides = [window.strides[axis].to(INT32) for axis in axes]
        self._is_large = window.strides[2] * window.size[2] > _CACHED_VALUES + 4 * particles
        self._sides = [side.to(FLOAT64) for side in trace.sides]

    def at(self, particle: Neighbor, offset: Sequence[Any]) -> list[Value]:
        place = self._place(particle, offset)
        line = cache(
            lambda beside: self._along_x(self._values, place.cell, (0, *beside), 2 * self._components)
        )
        interpolate = self._interpolation(place)
        return [
            interpolate([line(corner[1:])[corner[0] * self._components + part] for corner in self._corners])
            for part in range(self._components)
        ]

    def nearest(self, particle: Neighbor, offset: Sequence[Any]) -> list[Value]:
        index = self._nearest_index(self._place(particle, offset))
        return [each.to(FLOAT32) for each in self._along_x(self._values, index, (0,), self._components)]

    def gradient(self, particle: Neighbor, offset: Sequence[Any]) -> list[Value]:
        place = self._place(particle, offset)

        @cache
        def line(beside: Corner) -> dict[int, Value]:
            steps = range(-1, 3) if {*beside} <= {0, 1} else range(2)
            found = self._along_x(self._values, place.cell, (steps[0], *beside), len(steps))
            return dict(zip(steps, found, strict=True))

        def value(corner: Corner, axis: int, step: int) -> Value:
            x, *beside = (each + step * (other == axis) for other, each in enumerate(corner))
            if not openings:
                return line(tuple(beside))[x]
            is_open = openings[corner] & opening(axis, step) != 0
            return is_open.select(line(tuple(beside))[x], line(corner[1:])[corner[0]])

        openings, interpolate = self._openings(place), self._interpolation(place)
        return [
            interpolate([value(corner, axis, 1) - value(corner, axis, -1) for corner in self._corners])
            * (self._per_length[axis] * 0.5).to(FLOAT32)
            for axis in self._axes
        ]

    def add(self, me: Mover, amount: Any, offset: Sequence[Any]) -> None:
        """The particle keeps the deposit, until the kernel knows whether its lane counts."""
        place, (amount,) = self._place(me, offset), self._trace.numbers(amount)
        # A larger one is a failure, but must still become some integer.
        total = (abs(amount) <= LARGEST_DEPOSIT).select(amount, 0).to(FLOAT64) * DEPOSIT_ONE
        running = list(accumulate(self._weights(place, FLOAT64)))
        # Running sums are rounded, so the shares add up exactly, and a cell with no weight gets nothing.
        ends = [total * (each / running[-1] if self._has_obstacles else each) for each in running[:-1]]
        whole = [each.rounded().to(INT64) for each in (*ends, total)]
        shares = [end - before for before, end in zip([0, *whole], whole, strict=False)]
        distances = [self._distance(corner) for corner in self._corners]
        me._deposits.append(Deposit(amount, self._deposits, place.cell, distances, shares))

    def prefetch(self, particle: Callable[[], Neighbor], hows: set[str]) -> None:
        """Ask early for the lines of cells that these methods will need, if the grid is large."""
        emit, others = self._trace.emit, len(self._axes) - 1
        inner = list(product((0,) if hows == {"nearest"} else (0, 1), repeat=others))
        outer = [
            each for each in product(range(-1, 3), repeat=others) if sum(at in (-1, 2) for at in each) == 1
        ]
        wanted = [(self._deposits, beside) for beside in inner if "add" in hows]
        wanted += [
            (self._values, beside) for beside in inner + outer * ("gradient" in hows) if hows != {"add"}
        ]
        with emit.when(self._is_large):
            place = self._place(particle(), ())
            index = self._nearest_index(place) if hows == {"nearest"} else place.cell
            (indices := emit.scratch(index.lanes, INT32))[0] = index
            with emit.loop(0, index.lanes) as lane:
                for array, beside in wanted:
                    array.prefetch(indices[lane].to(INT64) + self._distance((0, *beside)).to(INT64))

    def _nearest_index(self, place: _Place) -> Value:
        index = place.cell
        for fraction, stride in zip(place.fractions, self._strides, strict=True):
            index = (fraction >= 0.5).select(index + stride, index)
        return index

    def _place(self, particle: Neighbor, offset: Sequence[Any]) -> _Place:
        trace, fractions, shifts = self._trace, [], self._checked(offset)
        index = trace.emit.constant(0, INT32, trace.lanes)
        for axis in self._axes:
            cells, side = self._cells[axis], self._sides[axis]
            # As the last bits of 2^52, an integer becomes a double on any processor's SIMD units.
            units = (trace.local_position(particle, axis) | 0x433 << 52).bits_as(FLOAT64) - (2.0**52 + ORIGIN)
            along = (wrapped(units, side) if self._is_periodic[axis] else units).fused(cells / side, -0.5)
            if shifts:
                along = shifts[axis].to(FLOAT64).fused(self._per_length[axis], along)
            if not self._is_periodic[axis]:
                along = minimum(maximum(along, 0.0), cells - 1)
            cell = along.intrinsic("floor")
            fractions.append(along - cell)
            # A lane that holds no particle may point anywhere.
            lowest = wrapped(cell - (self._first[axis] + 1), cells)
            lowest = minimum(maximum(lowest, 0.0), self._size[axis] - STENCIL).to(INT32)
            index += (lowest + 1) * self._strides[axis]
        return _Place(index, fractions)

    def _checked(self, offset: Sequence[Any]) -> list[Value]:
        if not (shifts := self._trace.numbers(tuple(offset))):
            return []
        reach = self._window.reach.to(FLOAT32)
        is_within = reduce(operator.add, (each * each for each in shifts)) <= reach * reach
        self._trace.long_offsets.append(~is_within)
        return [is_within.select(each, 0) for each in shifts]

    def _interpolation(self, place: _Place) -> Callable[[list[Value]], Value]:
        """From the values at the corners to the one at the place."""

        def multilinear(values: list[Value]) -> Value:
            values = [each.to(FLOAT32) for each in values]
            for fraction in place.fractions:
                pairs = zip(values[::2], values[1::2], strict=True)
                values = [fraction.to(FLOAT32).fused(high - low, low) for low, high in pairs]
            return values[0]

        def among_obstacles(values: list[Value]) -> Value:
            terms = (weight * each.to(FLOAT32) for weight, each in zip(weights, values, strict=True))
            return reduce(operator.add, terms) / reduce(operator.add, weights)

        weights = self._weights(place, FLOAT32) if self._has_obstacles else []
        return among_obstacles if weights else multilinear

    def _weights(self, place: _Place, element: Any) -> list[Value]:
        """Of the corners. A blocked one has none, unless no free one has any."""
        sides = [((1 - each).to(element), each.to(element)) for each in place.fractions]
        weights = [reduce(operator.mul, map(operator.getitem, sides, corner)) for corner in self._corners]
        if not (openings := self._openings(place)):
            return weights
        free = [
            (bits & FREE != 0).select(each, 0) for bits, each in zip(openings.values(), weights, strict=True)
        ]
        has_free = reduce(operator.add, free) > 0
        return [has_free.select(*pair) for pair in zip(free, weights, strict=True)]

    def _openings(self, place: _Place) -> dict[Corner, Value]:
        if not self._has_obstacles:
            return {}
        line = cache(lambda beside: self._along_x(self._window.openings, place.cell, (0, *beside), 2))
        return {corner: line(corner[1:])[corner[0]] for corner in self._corners}

    def _distance(self, corner: Corner) -> Value:
        return reduce(operator.add, map(operator.mul, self._strides, corner))

    def _along_x(self, array: Array, index: Value, corner: Corner, count: int) -> list[Value]:
        """So many elements from a corner on. One load for each lane and a transpose beat as many gathers."""
        width, distance = 1 << (count - 1).bit_length(), self._distance(corner).to(INT64)
        starts = [index.lane(lane).to(INT64) + distance for lane in range(index.lanes)]
        if width == 1:
            return [Value.of_lanes([array[start] for start in starts])]
        parts = [array.load(start, width) for start in starts]
        while parts[1:]:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [one.pick(range(2 * one.lanes), other) for one, other in pairs]
        return [parts[0].pick(range(first, parts[0].lanes, width)) for first in range(count)]


def spoilt_where(condition: Value, result: Any) -> Any:
    """A method's result, which in these lanes is not a number."""

    def spoilt(term: Any) -> Any:
        if isinstance(term, Best):
            return Best(term.value, condition.select(math.nan, term.by), condition | term.where)
        if isinstance(term, tuple | list):
            return tuple(map(spoilt, term))
        if isinstance(term, Vector):
            return Vector(*map(spoilt, term))
        is_number = isinstance(term, Value) and not isinstance(term, Whole)
        return condition.select(math.nan, term) if is_number else term

    if isinstance(result, dict):
        return {name: mean._replace(value=spoilt(mean.value)) for name, mean in result.items()}
    return spoilt(result)
