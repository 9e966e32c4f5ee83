"""Sums over all of a rank's particles, in integers, so that any split among ranks adds up alike."""

from collections.abc import Callable
from itertools import combinations_with_replacement

from hpcflock.kernels.generated.emitter import Emitter, Variable
from hpcflock.kernels.generated.gathering import LARGEST_CONTRIBUTION, in_fixed_point
from hpcflock.kernels.generated.particles import Neighbor, Unknown
from hpcflock.kernels.generated.records import load_words
from hpcflock.kernels.generated.responding import present
from hpcflock.kernels.generated.tracing import LOW_BITS, POSITION_TOTALS, Rule, Trace
from hpcflock.kernels.workspace import BAD_CONTRIBUTION, LANES
from hpcflock.rules import where
from hpcflock.rules.values import INT32, INT64, Value

Terms = Callable[[Trace, Neighbor], list[Value]]


def _position_parts(trace: Trace, me: Neighbor) -> list[Value]:
    """Per axis: the upper and lower bits of the position, and the crossings of the box."""
    parts = []
    for axis in trace.axes:
        local, stored = trace.local_position(me, axis), me._stored_position(axis)
        crossings = stored >> trace.local_masks[axis].intrinsic("ctpop") if trace.rule.periodic else local & 0
        parts += [local >> LOW_BITS, local & ((1 << LOW_BITS) - 1), crossings]
    return parts


def _relative_speed(trace: Trace, me: Neighbor) -> Value:
    nominal = trace.model._nominal_speed()
    return me.speed / where(nominal > 0, nominal, 1)


# What a sample can hold. Numbers are in fixed point, speeds in units of the model's own.
SAMPLED: dict[str, Terms] = {
    "order": lambda trace, me: list(trace.call("order", me)),
    "heading": lambda trace, me: list(me.heading),
    "velocity": lambda trace, me: list(me.heading * _relative_speed(trace, me)),
    "speed": lambda trace, me: [_relative_speed(trace, me)],
    "heading_products": lambda trace, me: [a * b for a, b in combinations_with_replacement(me.heading, 2)],
    "position": _position_parts,
}


def sample_width(part: str, dimensions: int) -> int:
    special = {"speed": 1, "heading_products": dimensions * (dimensions + 1) // 2, "position": 3 * dimensions}
    return special.get(part, dimensions)


def take_sample(rule: Rule, parts: tuple[str, ...], emit: Emitter, first: Value, stop: Value) -> None:
    def terms(trace: Trace, me: Neighbor) -> list[Value]:
        return [term for part in parts for term in SAMPLED[part](trace, me)]

    totals, count = _add_up(rule, emit, first, stop, terms), emit.read("sample_count")
    for index, total in enumerate(totals):
        emit.array("samples", INT64).store(count * len(totals) + index, total)
    emit.field("sample_count").store(0, count + 1)


def add_positions(rule: Rule, emit: Emitter, first: Value, stop: Value) -> None:
    for index, total in enumerate(_add_up(rule, emit, first, stop, _position_parts)):
        emit.field("totals").store(POSITION_TOTALS + index, total)


def add_everyone(rule: Rule, emit: Emitter, first: Value, stop: Value) -> None:
    totals = _add_up(rule, emit, first, stop, lambda trace, other: trace.contributions(Unknown(), other))
    for index, total in enumerate(totals):
        emit.field("totals").store(index, total)


def _add_up(rule: Rule, emit: Emitter, first: Value, stop: Value, terms: Terms) -> list[Value]:
    trace = Trace(rule, emit, LANES)
    records, keys = emit.array("current", INT32), emit.array("keys", INT32)
    sums = [Variable(emit.constant(0, INT64, LANES)) for _ in terms(trace, trace.rehearsal()[0])]
    with emit.loop(first, stop, LANES) as row:
        counts = present(emit, keys.load(row, LANES), stop - row)
        me = trace.particle(load_words(records, row, rule.layout.words, LANES).__getitem__)
        for total, term in zip(sums, terms(trace, me), strict=True):
            total.value += counts.select(_as_integer(emit, term, counts), 0)
    return [total.value.total() for total in sums]


def _as_integer(emit: Emitter, term: Value, counts: Value) -> Value:
    if not term.is_float:
        return term
    if term.fixed is not None:
        return term.fixed.to(INT64)
    in_range = abs(term) <= LARGEST_CONTRIBUTION
    emit.fail_where(counts & ~in_range, BAD_CONTRIBUTION)
    return in_fixed_point(in_range.select(term, 0)).to(INT64)
