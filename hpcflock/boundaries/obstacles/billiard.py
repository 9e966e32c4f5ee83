"""In a kernel: following a move from cell to cell, and mirroring it at each patch that it meets.

`guards.py` settles most moves in all lanes at once. The others are followed singly, in double precision.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import TYPE_CHECKING, Any

from hpcflock.boundaries.base import Reflection
from hpcflock.boundaries.obstacles import cells, patches
from hpcflock.boundaries.obstacles.guards import Guards
from hpcflock.fixed_point import ORIGIN
from hpcflock.rules import Vector, maximum, minimum, sqrt
from hpcflock.rules.elements import FLOAT32, FLOAT64, INT32, INT64
from hpcflock.rules.random import CounterRandom, noise
from hpcflock.rules.values import Value

if TYPE_CHECKING:
    from hpcflock.compiler.emitter import Variable
    from hpcflock.compiler.tracing import Trace

# Moves turn back this many units of position before a surface, so that rounding takes none through it.
_SKIN = 4
# A move that meets more surfaces is not made.
MOST_BOUNCES = 1 << 16
_HALVINGS = 36
# More at once would not fit the registers, and would seldom all stay clear of a disc.
_MOST_LANES = 16


class Billiard:
    """Lengths are those of the table: see `cells.py`."""

    def __init__(self, trace: Trace) -> None:
        self._trace, self._emit, self._table = trace, trace.emit, trace.boundary_table
        self._widths, counts, self._shape, self._per_shape = (
            [self._table[place + axis] for axis in trace.axes]
            for place in (cells.WIDTHS, cells.COUNTS, cells.SHAPE, cells.PER_SHAPE)
        )
        # By the sides in whole units, so that the cells repeat exactly as positions do.
        self._cells_per_unit = [n / side.to(FLOAT64) for n, side in zip(counts, trace.sides, strict=True)]
        self._per_unit = [a * b for a, b in zip(self._cells_per_unit, self._widths, strict=True)]
        self._skin = _SKIN * self._per_unit[0]

    def free_position(self, random: CounterRandom) -> list[Value]:
        """Each particle draws points of the box from numbers of its own, until one is free."""
        emit, trace = self._emit, self._trace
        keys = random.below(emit.constant((1 << 63) - 1))
        found = [emit.variable(keys) for _ in trace.axes]
        with emit.loop(0, trace.lanes) as lane:
            tries, lowest = emit.variable(emit.constant(0)), self._variable(-1)
            with emit.loop_while(lambda: lowest.value < self._skin):
                zero = emit.constant(0, INT32)
                own = CounterRandom(lambda draw: noise(keys.lane(lane), zero, tries.value, zero, draw), 1)
                position = [own.below(side) + ORIGIN for side in trace.sides]
                cell, point = self._locate(position)
                lowest.value = lowest.value.like(math.inf)
                with self._patches_in(cell) as (_, patch):
                    lowest.value = minimum(lowest.value, patches.value(patch, point))
                self._put(found, lane, position)
                tries.value += 1
        return _values(found)

    def reflect(
        self, here: list[Value], move: list[Value], heading: list[Value], counts: Value
    ) -> Reflection:
        if (half := counts.lanes // 2) >= _MOST_LANES:

            def in_lanes(part: range) -> Reflection:
                start, step, facing = ([x.pick(part) for x in each] for each in (here, move, heading))
                return self.reflect(start, step, facing, counts.pick(part))

            low, high = in_lanes(range(half)), in_lanes(range(half, 2 * half))
            pairs = zip(low.flat(), high.flat(), strict=True)
            return Reflection.of_flat([a.pick(range(2 * half), b) for a, b in pairs])
        emit, (cell, point) = self._emit, self._locate(here)
        guards = Guards(self._table, counts.select(self._number(cell), 0), point, self._skin, self._widths)
        usual, is_settled = guards.reflect(emit, move, heading, self._per_unit)
        results = [emit.variable(part) for part in usual.flat()]
        with emit.each_lane(counts & ~is_settled) as lane:
            own = ([part.lane(lane).to(FLOAT64) for part in each] for each in (cell, point, move, heading))
            with self._bouncing(*own) as bounced:
                self._put(results, lane, bounced.flat())
        return Reflection.of_flat(_values(results))

    @contextmanager
    def _bouncing(
        self, cell: list[Value], point: list[Value], move: list[Value], heading: list[Value]
    ) -> Iterator[Reflection]:
        """Follow one move. The body is run if it has met a surface."""
        emit = self._emit
        step = [part * factor for part, factor in zip(move, self._per_unit, strict=True)]
        in_cell, at, going, facing, moved = (
            [emit.variable(part) for part in vector]
            for vector in (cell, point, step, heading, [0 * x for x in step])
        )
        left, impulse, lowest = self._variable(1), self._variable(0), self._variable(math.inf)
        bounces = emit.variable(emit.constant(0))
        with emit.loop_while(lambda: (left.value > 0) & (bounces.value < MOST_BOUNCES)):
            x, v = Vector(*_values(at)), Vector(*_values(going))
            exits = [
                (part == 0).select(part.like(math.inf), ((part > 0).select(width, 0) - place) / part)
                for place, part, width in zip(x, v, self._widths, strict=True)
            ]
            span = minimum(maximum(reduce(minimum, exits), 0), left.value)
            share, met = emit.variable(span), emit.variable(emit.constant(-1))
            lowest.value = span.like(math.inf)
            with self._patches_in(_values(in_cell)) as (number, patch):
                terms = patches.along(patch, list(x), list(v))
                lowest.value = minimum(lowest.value, _polynomial(terms, span))
                entry = self._entry([maximum(terms[0] - self._skin, 0), *terms[1:]], span)
                met.value = (entry <= share.value).select(number, met.value)
                share.value = minimum(entry, share.value)
            x = x + v * share.value
            left.value -= share.value
            _set([*at, *moved], [*x, *(Vector(*_values(moved)) + v * share.value)])
            with emit.either(met.value >= 0) as (bounce, go_on):
                with bounce:
                    normal = Vector(*patches.gradient(self._patch(met.value), list(x)))
                    twice = 2 / maximum(normal.dot(normal), 1e-300)
                    for variables in (going, facing):
                        vector = Vector(*_values(variables))
                        _set(variables, vector - normal * (twice * vector.dot(normal)))
                    impulse.value += abs(v.dot(normal)) * sqrt(2 * twice)
                    bounces.value += 1
                    lowest.value = self._skin
                with go_on:
                    self._cross(in_cell, at, v, [each <= span for each in exits])
        with emit.when(bounces.value > 0):
            # Many short moves could creep through the skin by their rounding.
            is_made = (lowest.value > self._skin / 2) & (bounces.value < MOST_BOUNCES)
            pairs = zip(_values(moved), self._per_unit, strict=True)
            yield Reflection(
                [is_made.select(part / factor, 0).rounded().to(INT64) for part, factor in pairs],
                [part.rounded().to(INT32) for part in _values(facing)],
                (impulse.value / self._per_unit[0]).to(FLOAT32),
            )

    def _cross(self, cell: list[Variable], at: list[Variable], move: Vector, leaves: list[Value]) -> None:
        for axis, (is_left, count) in enumerate(zip(leaves, self._shape, strict=True)):
            is_rising, index = move[axis] > 0, cell[axis].value
            above, below = (index + 1 < count).select(index + 1, 0), (index > 0).select(index, count) - 1
            cell[axis].value = is_left.select(is_rising.select(above, below), index)
            at[axis].value = is_left.select(is_rising.select(0, self._widths[axis]), at[axis].value)

    def _entry(self, terms: list[Value], span: Value) -> Value:
        """Where a polynomial that begins at 0 or above first falls below it, or else beyond `span`."""
        constant, linear, square, *cubic = terms
        never, discriminant = span.like(math.inf), linear * linear - 4 * square * constant
        root, falls = sqrt(maximum(discriminant, 0)), linear < 0
        entry = falls.select(2 * constant, linear + root) / falls.select(root - linear, -2 * square)
        found = self._emit.variable(((falls & (discriminant > 0)) | (square < 0)).select(entry, never))
        for cube in cubic:
            with self._emit.when(cube != 0):
                # Up to its local minimum, if that is negative, or else up to the end, it has one such zero.
                root = sqrt(square * square - 3 * linear * cube)
                dip = (square > 0).select(-linear / (square + root), (root - square) / (3 * cube))
                end = ((dip > 0) & (dip < span) & (_polynomial(terms, dip) < 0)).select(dip, span)
                found.value = never
                with self._emit.when(_polynomial(terms, end) < 0):
                    found.value, interval = span.like(0), self._emit.variable(end)
                    with self._emit.loop(0, _HALVINGS):
                        interval.value *= 0.5
                        middle = found.value + interval.value
                        found.value = (_polynomial(terms, middle) < 0).select(found.value, middle)
        return found.value

    def _locate(self, position: list[Value]) -> tuple[list[Value], list[Value]]:
        """The cell along each axis, as a float, and the point within it."""
        cell, point = [], []
        for axis, x in enumerate(position):
            place = (x - ORIGIN).to(FLOAT64).fused(self._cells_per_unit[axis], 0.5)
            index = place.intrinsic("floor")
            cell.append(
                index - ((index + 0.5) * self._per_shape[axis]).intrinsic("floor") * self._shape[axis]
            )
            point.append((place - index) * self._widths[axis])
        return cell, point

    def _number(self, cell: list[Value]) -> Value:
        number = cell[-1]
        for index, count in zip(cell[-2::-1], self._shape[-2::-1], strict=True):
            number = number.fused(count, index)
        return number.to(INT32)

    @contextmanager
    def _patches_in(self, cell: list[Value]) -> Iterator[tuple[Value, list[Value]]]:
        """A loop over the cell's patches, each with its number."""
        span = 2 * (self._table.read_as(INT64)[cells.SPANS] + self._number(cell).to(INT64))
        words = self._table.read_as(INT32)
        with self._emit.loop(words[span], words[span + 1]) as number:
            yield number, self._patch(number)

    def _patch(self, number: Value) -> list[Value]:
        width = patches.width(len(self._widths))
        first = self._table.read_as(INT64)[cells.PATCHES] + number * width
        return [self._table[first + term] for term in range(width)]

    def _variable(self, number: float) -> Variable:
        return self._emit.variable(self._emit.constant(number, FLOAT64))

    def _put(self, variables: Sequence[Variable], lane: Value, numbers: Sequence[Value]) -> None:
        for variable, number in zip(variables, numbers, strict=True):
            lanes = self._emit.constants(range(variable.value.lanes), INT64)
            variable.value = (lanes == lane).select(number, variable.value)


def _polynomial(terms: list[Value], t: Value) -> Value:
    return reduce(lambda total, term: total.fused(t, term), reversed(terms))


def _values(variables: Sequence[Variable]) -> list[Value]:
    return [variable.value for variable in variables]


def _set(variables: Sequence[Variable], values: Any) -> None:
    for variable, value in zip(variables, values, strict=True):
        variable.value = value
