"""Sums over all of a rank's particles, in integers, so that any split among ranks adds up alike."""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import NamedTuple

from hpcflock.compiler.emitter import Emitter, Variable
from hpcflock.compiler.formats import LOW_BITS, Geometry
from hpcflock.compiler.groups import Group, Int64s, Integer, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.particles import Neighbor, Unknown
from hpcflock.compiler.tracing import Inputs, Rule, Trace
from hpcflock.kernels.messages import Reduction
from hpcflock.kernels.records import load_words
from hpcflock.kernels.state import (
    BAD_CONTRIBUTION,
    CHUNK,
    LANES,
    Clock,
    Failures,
    Rows,
    fail_where,
    is_present,
)
from hpcflock.kernels.sums import LARGEST_CONTRIBUTION, STRIDE, Sums, in_fixed_point
from hpcflock.models.base import nominal_speed
from hpcflock.models.observing import as_mean
from hpcflock.rules import where
from hpcflock.rules.elements import FIXED_ONE, FLOAT64, INT32, INT64
from hpcflock.rules.means import Mean
from hpcflock.rules.values import Value
from hpcflock.rules.whole import Whole

Terms = Callable[[Trace, Neighbor], list[Value]]


class Samples(Group):
    """This rank's sums for the cheap observables. They are added over ranks later, many at once."""

    every: Integer
    count: Integer
    sums: Int64s


class SampledParts(NamedTuple):
    names: tuple[str, ...] = ()  # from SAMPLED
    means: tuple[str, ...] = ()  # observables that are summed in digits


class Center(Reduction):
    def __init__(self) -> None:
        super().__init__(9)


class EveryonesSums(Reduction):
    pass


def _position_parts(trace: Trace, me: Neighbor) -> list[Value]:
    """Per axis: the upper and lower bits of the position, and the crossings of the box."""
    parts = []
    for axis in trace.axes:
        local, stored = trace.local_position(me, axis), me._stored_position(axis)
        crossings = stored >> trace.local_masks[axis].intrinsic("ctpop") if trace.rule.has_box else local & 0
        parts += [local >> LOW_BITS, local & ((1 << LOW_BITS) - 1), crossings]
    return parts


def _relative_speed(trace: Trace, me: Neighbor) -> Value:
    nominal = nominal_speed(trace.model_of(me))
    return me.speed / where(nominal > 0, nominal, 1)


# What a sample can hold. Numbers are in fixed point, speeds in units of the model's own.
SAMPLED: dict[str, Terms] = {
    "order": lambda trace, me: list(trace.vector("order", me)),
    "heading": lambda trace, me: list(me.heading),
    "velocity": lambda trace, me: list(me.heading * _relative_speed(trace, me)),
    "speed": lambda trace, me: [_relative_speed(trace, me)],
    "heading_products": lambda trace, me: [a * b for a, b in combinations_with_replacement(me.heading, 2)],
    "position": _position_parts,
}


# Numbers of any size are summed as digits with these weights, and a last word counts them.
DIGITS = (2.0**30, 1.0, 2.0**-30, 2.0**-60)
# What a number that is too large, or none, adds to that count.
SPOILT = 1 << 31


def _means(trace: Trace, me: Neighbor, name: str) -> list[Mean]:
    if name == "polarization_by_species":
        order = trace.vector("order", me)
        return [Mean(order, trace.species(me) == kind) for kind in range(trace.rule.species)]
    if name in ("mean_velocity", "mean_speed"):
        return [Mean(me.velocity if name == "mean_velocity" else trace.motion(me)[1])]
    return [as_mean(trace.call("observe", me)[name])]


def _in_digits(trace: Trace, mean: Mean) -> list[Value]:
    one = trace.emit.constant(1, INT64, trace.lanes)
    terms = []
    for number in trace.numbers(mean.value):
        rest = number.exact.to(FLOAT64) if isinstance(number, Whole) else number
        fits = abs(rest) < DIGITS[0] ** 2
        rest = where(mean.where, fits.select(rest, 0), rest.like(0))
        for weight in DIGITS:
            digit = (rest * (1 / weight)).rounded()
            terms.append(digit.to(INT32).to(INT64))
            rest = rest - digit * weight
        terms.append(where(mean.where, fits.select(one, SPOILT), one.like(0)))
    return terms


def sample_width(part: str, dimensions: int) -> int:
    special = {"speed": 1, "heading_products": dimensions * (dimensions + 1) // 2, "position": 3 * dimensions}
    return special.get(part, dimensions)


@kernel
def take_sample(
    emit: Emitter,
    rule: Rule,
    parts: SampledParts,
    geometry: Geometry,
    inputs: Inputs,
    clock: Clock,
    rows: Rows,
    samples: Writes[Samples],
    failures: Writes[Failures],
) -> None:
    def terms(trace: Trace, me: Neighbor) -> list[Value]:
        fixed = [term for part in parts.names for term in SAMPLED[part](trace, me)]
        means = (each for name in parts.means for each in _means(trace, me, name))
        return fixed + [term for each in means for term in _in_digits(trace, each)]

    with emit.when(clock.step.unsigned_remainder(samples.every) == 0):
        totals = _add_up(Trace(emit, rule, geometry, inputs, LANES), rows, failures, terms)
        samples.sums[samples.count * len(totals)] = Value.of_lanes(totals)
        samples.count += 1


@kernel
def add_positions(
    emit: Emitter,
    rule: Rule,
    geometry: Geometry,
    inputs: Inputs,
    rows: Rows,
    center: Writes[Center],
    failures: Writes[Failures],
) -> None:
    trace = Trace(emit, rule, geometry, inputs, LANES)
    center.own[0] = Value.of_lanes(_add_up(trace, rows, failures, _position_parts))


@kernel
def add_everyone(
    emit: Emitter,
    rule: Rule,
    geometry: Geometry,
    inputs: Inputs,
    rows: Rows,
    everyone: Writes[EveryonesSums],
    failures: Writes[Failures],
) -> None:
    trace = Trace(emit, rule, geometry, inputs, LANES)
    for index, total in enumerate(
        _add_up(trace, rows, failures, lambda _, one: trace.contributions(Unknown(), one))
    ):
        everyone.own[index] = total


@kernel
def share_totals(everyone: EveryonesSums, sums: Writes[Sums]) -> None:
    for index in range(everyone.length):
        for column in range(CHUNK):
            sums.totals[index * STRIDE + column] = everyone.total[index] / FIXED_ONE


def _add_up(trace: Trace, rows: Rows, failures: Failures, terms: Terms) -> list[Value]:
    emit = trace.emit
    sums = [Variable(emit.constant(0, INT64, LANES)) for _ in terms(trace, trace.rehearsal()[0])]
    with emit.loop(0, rows.count, LANES) as row:
        counts = is_present(emit, rows, row)
        words = load_words(rows.current, [row + lane for lane in range(LANES)], trace.layout.words)
        if trace.rule.has_contacts:
            # Only then does a sum over everyone meet ghosts.
            counts &= words[trace.layout.slots["id"].first] >= 0
        for total, term in zip(sums, terms(trace, trace.particle(words.__getitem__)), strict=True):
            total.value += counts.select(_as_integer(emit, failures, term, counts), 0)
    return [total.value.folded(Value.__add__, 1).lane(0) for total in sums]


def _as_integer(emit: Emitter, failures: Failures, term: Value, counts: Value) -> Value:
    if not term.is_float:
        return term
    if term.fixed is not None:
        return term.fixed.to(INT64)
    in_range = abs(term) <= LARGEST_CONTRIBUTION
    fail_where(emit, failures, counts & ~in_range, BAD_CONTRIBUTION)
    return in_fixed_point(in_range.select(term, 0)).to(INT64)
