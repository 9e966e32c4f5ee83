"""Reflecting walls. Each mirrors the rest of a move and the heading, as often as the move meets one."""

from hpcflock.compiler.emitter import Variable
from hpcflock.compiler.formats import ORIGIN
from hpcflock.compiler.tracing import Trace
from hpcflock.rules import Vector, maximum, minimum, sqrt, where
from hpcflock.rules.elements import FLOAT64, INT32, INT64
from hpcflock.rules.values import Value

# Only a move that all but follows the circle has more. It ends on the circle.
_MOST_BOUNCES = 4096


def reflect(
    trace: Trace, here: list[Value], move: list[Value], heading: list[Value], counts: Value
) -> tuple[list[Value], list[Value]]:
    """The move and the heading after all reflections, in the integers of a record."""
    if trace.rule.boundary == "disc":
        return _reflect_in_disc(trace, here, move, heading, counts)
    moves, headings = [], []
    for x, shift, component, side, period in zip(
        here, move, heading, trace.sides, trace.periods, strict=True
    ):
        # Mirror images of the box tile the axis. The move ends in one of them.
        end = x + shift - ORIGIN
        boxes = (end.to(FLOAT64) / side.to(FLOAT64)).intrinsic("floor").to(INT32).to(INT64)
        inside, is_mirrored = end - boxes * side, ((boxes & 1) != 0) & (period == 0)
        reflected = is_mirrored.select(side - 1 - inside, inside) + ORIGIN - x
        moves.append((period == 0).select(reflected, shift))
        headings.append(is_mirrored.select(-component, component))
    return moves, headings


def disc(trace: Trace) -> tuple[Value, Value]:
    """The coordinate of the centre, and a radius within which rounding cannot take a particle outside."""
    half = trace.sides[0].to(FLOAT64) / 2
    return half + ORIGIN, half - 2


def _reflect_in_disc(
    trace: Trace, here: list[Value], move: list[Value], heading: list[Value], counts: Value
) -> tuple[list[Value], list[Value]]:
    center, radius = disc(trace)
    start = Vector(*(x.to(FLOAT64) - center for x in here))
    state = [[Variable(part.to(FLOAT64)) for part in vector] for vector in (start, move, heading)]
    bounces = Variable(trace.emit.constant(0))

    def current() -> list[Vector]:
        return [Vector(*(part.value for part in vector)) for vector in state]

    def leaves() -> Value:
        position, rest, _ = current()
        return counts & ((position + rest).dot(position + rest) > radius * radius) & (rest.dot(rest) > 0)

    with trace.emit.loop_while(lambda: leaves().any() & (bounces.value < _MOST_BOUNCES)):
        (position, rest, facing), is_leaving = current(), leaves()
        square, along = rest.dot(rest), position.dot(rest)
        root = sqrt(maximum(along * along - square * (position.dot(position) - radius * radius), 0))
        share = minimum(maximum((root - along) / square, 0), 1)
        hit = position + rest * share
        normal = hit / hit.length()
        mirrored = (vector - normal * (2 * vector.dot(normal)) for vector in (rest * (1 - share), facing))
        for variables, old, new in zip(state, (position, rest, facing), (hit, *mirrored), strict=True):
            for variable, value in zip(variables, where(is_leaving, new, old), strict=True):
                variable.value = value
        bounces.value += 1
    position, rest, facing = current()
    end = position + rest
    end = where(end.dot(end) > radius * radius, end * (radius / end.length()), end)
    moves = [counts.select(part, 0).rounded().to(INT32).to(INT64) for part in end - start]
    return moves, [part.rounded().to(INT32) for part in facing]
