"""In a kernel: settling the usual moves in all lanes at once, in single precision.

Those are the moves that meet nothing, or bounce once off a ball. Whatever is in doubt is left unsettled.
"""

from __future__ import annotations

from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

from hpcflock.boundaries.base import Reflection
from hpcflock.boundaries.obstacles import cells
from hpcflock.rules import Vector, maximum, minimum, sqrt, where
from hpcflock.rules.elements import FLOAT32, INT32, INT64
from hpcflock.rules.values import Value

if TYPE_CHECKING:
    from hpcflock.compiler.emitter import Array, Emitter

# What is left for rounding, relative to the lengths involved.
_DOUBT = 1e-5
# Single precision is too coarse for a bounce if a ball or a cell is more skins wide, or its cosine is lower.
_WIDEST, _LEAST_COSINE = 1 << 25, 0.03


class _Ball(NamedTuple):
    # Of the particle, from the centre.
    offset: Vector
    radius: Value


class Guards:
    """Those of the particles' cells. Lengths are those of the table: see `cells.py`."""

    def __init__(
        self, table: Array, numbers: Value, point: list[Value], skin: Value, widths: list[Value]
    ) -> None:
        stride = table.read_as(INT64)[cells.GUARD_STRIDE].to(INT32)
        self._clearance, *rest = _transposed(table.read_as(FLOAT32), numbers * stride + 2 * cells.GUARDS)
        self._has_no_balls = (stride == 1).spread(numbers.lanes)
        self._skin, self._width = skin.to(FLOAT32), reduce(maximum, widths).to(FLOAT32)
        self._margin, self._balls = self._skin + _DOUBT * self._width, []
        for ball in range(cells.balls_in_guard(len(point))):
            radius, *center = rest[ball * (1 + len(point)) :]
            offset = Vector(*(x.to(FLOAT32) - middle for x, middle in zip(point, center, strict=False)))
            self._balls.append(_Ball(offset, radius))

    def reflect(
        self, emit: Emitter, move: list[Value], heading: list[Value], per_unit: list[Value]
    ) -> tuple[Reflection, Value]:
        """Also gives the lanes that this settles. In the others nothing has changed."""
        factors = [each.to(FLOAT32) for each in per_unit]
        step = Vector(*(part.to(INT32).to(FLOAT32) * each for part, each in zip(move, factors, strict=True)))
        square, room = _dot(step, step), maximum((1 - _DOUBT) * self._clearance - self._margin, 0)
        is_short, misses = square < room * room, [self._misses(ball, step) for ball in self._balls]
        is_clear = is_short & (reduce(Value.__and__, misses) | self._has_no_balls)
        unchanged = Reflection(move, heading, square.like(0))
        results = [emit.variable(part) for part in (*unchanged.flat(), is_clear | (square == 0))]
        with emit.when((is_short & ~is_clear).any()):
            reflection, bounces = self._bounce(unchanged, step, factors, misses, is_short & ~is_clear)
            for variable, value in zip(
                results, [*reflection.flat(), results[-1].value | bounces], strict=True
            ):
                variable.value = value
        *parts, is_settled = (variable.value for variable in results)
        return Reflection.of_flat(parts), is_settled

    def _bounce(
        self, before: Reflection, step: Vector, factors: list[Value], misses: list[Value], bounces: Value
    ) -> tuple[Reflection, Value]:
        """Off the one ball that a step does not miss. Also gives the lanes in which that is certain."""
        (ball, *others), square = self._balls, _dot(step, step)
        if others:
            bounces &= misses[0] | misses[1]
            ball, others[0] = (
                _Ball(*(where(misses[0], a, b) for a, b in zip(*pair, strict=True)))
                for pair in (self._balls[::-1], self._balls)
            )
        radius, inward = ball.radius + self._skin, -_dot(ball.offset, step)
        outside = _dot(ball.offset, ball.offset) - radius * radius
        root = sqrt(inward * inward - square * outside)
        share = outside / (inward + root)
        normal, left = ball.offset + step * share, 1 - share
        twice = 2 / _dot(normal, normal)
        change, doubt = normal * (twice * root), radius * radius.fused(_DOUBT, self._margin)
        bounces &= (outside > 2 * doubt) & (inward > 0) & (left * root > doubt)
        bounces &= root * root > _LEAST_COSINE**2 * square * (radius * radius)
        bounces &= radius + self._width < _WIDEST * self._skin
        for other in others:
            bounces &= self._misses(_Ball(other.offset + step * share, other.radius), (step + change) * left)

        def changed(vector: list[Value], changes: list[Value]) -> list[Value]:
            steps = (bounces.select(part, 0).rounded().to(INT32) for part in changes)
            return [part + each.to(part.element) for part, each in zip(vector, steps, strict=True)]

        facing = _dot(Vector(*(part.to(FLOAT32) for part in before.heading)), normal)
        reflection = Reflection(
            changed(
                before.move, [part * (left * (1 / each)) for part, each in zip(change, factors, strict=True)]
            ),
            changed(before.heading, list(normal * -(twice * facing))),
            bounces.select(root * radius * twice * (1 / factors[0]), 0),
        )
        return reflection, bounces

    def _misses(self, ball: _Ball, step: Vector) -> Value:
        square, inward, radius = _dot(step, step), -_dot(ball.offset, step), ball.radius + self._margin
        outside = _dot(ball.offset, ball.offset).fused(1 - _DOUBT, -radius.fused(radius, _DOUBT * square))
        # The point of the step that is nearest to the centre, as a share of it and times `square`.
        nearest = minimum(maximum(inward, 0), square)
        return outside * square > nearest * inward.fused(2, -nearest)


def _dot(one: Vector, other: Vector) -> Value:
    (first, second), *rest = zip(one, other, strict=True)
    return reduce(lambda total, pair: pair[0].fused(pair[1], total), rest, first * second)


def _transposed(words: Array, starts: Value) -> list[Value]:
    """Each word of the guards that begin here, from one load for each of 8 or 16 lanes."""
    rows = [words.load(starts.lane(lane), cells.GUARD_WORDS) for lane in range(starts.lanes)]
    if len(rows) > cells.GUARD_WORDS:
        rows = [a.pick(range(2 * a.lanes), b) for a, b in zip(rows[::2], rows[1::2], strict=True)]
    # Taking the even and the odd lanes of each two rows, three times over, sorts the eight words.
    for _ in range(3):
        pairs = list(zip(rows[::2], rows[1::2], strict=True))
        rows = [a.pick(range(odd, 2 * a.lanes, 2), b) for odd in (0, 1) for a, b in pairs]
    return rows
