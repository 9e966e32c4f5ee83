"""Adding up what an Observer's particles give: in integers, so that any split among ranks adds up alike."""

import math
from typing import NamedTuple

import numpy as np

from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.groups import Float64s, Group, Int64s, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.particles import Neighbor
from hpcflock.compiler.tracing import Inputs, Rule, Trace
from hpcflock.errors import InputError
from hpcflock.fixed_point import ORIGIN
from hpcflock.integrate.sampling import DIGITS, in_digits, mean_of_digits, sum_of_digits
from hpcflock.observables.observer_rule import ObserverRule
from hpcflock.particles.data import LANES, ParticleData, is_present
from hpcflock.particles.failures import Failures
from hpcflock.particles.space import Space
from hpcflock.particles.totals import add_up
from hpcflock.particles.transposing import load_words
from hpcflock.rules.elements import FLOAT64, INT32, INT64
from hpcflock.rules.functions import minimum
from hpcflock.rules.tallies import Field, Histogram
from hpcflock.rules.values import Value
from hpcflock.rules.whole import Whole

_WORDS = len(DIGITS) + 1


class Bins(NamedTuple):
    name: str
    low: float
    high: float
    count: int

    @property
    def middles(self) -> np.ndarray:
        return self.low + (np.arange(self.count) + 0.5) * ((self.high - self.low) / self.count)


class Tally(NamedTuple):
    """One result. A mean has no bins."""

    name: str
    bins: tuple[Bins, ...]
    # Of a vector, or 0.
    components: int
    is_histogram: bool = False
    cell_volume: float = 1.0

    @property
    def shape(self) -> tuple[int, ...]:
        return (*(each.count for each in self.bins), *[self.components] * bool(self.components))

    @property
    def words(self) -> int:
        return math.prod(self.shape) * (1 if self.is_histogram else _WORDS)

    def value(self, sums: np.ndarray) -> np.ndarray:
        if self.is_histogram:
            return sums.astype(np.float64)
        digits = sums.reshape(*self.shape, _WORDS)
        return sum_of_digits(digits) / self.cell_volume if self.bins else np.asarray(mean_of_digits(digits))


def tallies_of(rule: ObserverRule, space: Space) -> list[Tally]:
    tallies = []
    for name, result in rule.results.items():
        components = space.dimensions * rule.is_vector(name)
        if isinstance(result, Histogram):
            tallies.append(Tally(name, (Bins("bin", result.low, result.high, result.bins),), 0, True))
        elif isinstance(result, Field):
            bins = _cells(name, result, space)
            volume = math.prod(space.box or ()) / math.prod(float(each.count) for each in bins)
            tallies.append(Tally(name, bins, components, cell_volume=volume))
        else:
            tallies.append(Tally(name, (), components))
    return tallies


def _cells(name: str, field: Field, space: Space) -> tuple[Bins, ...]:
    if not space.box:
        raise InputError(f'the field "{name}" needs a box: in open space, make a histogram of me.from_center')
    sides = dict(zip("xyz", space.box, strict=False))
    if not set(axes := field.axes or sides) <= set(sides):
        raise InputError(f'the field "{name}" has axes = "{axes}", but the box has only {", ".join(sides)}')
    return tuple(
        Bins(axis, 0, sides[axis], max(1, round(min(sides[axis] / field.cell, 1e18)))) for axis in axes
    )


class Tallied(tuple[tuple[str, tuple[str, ...]], ...]):
    """What the kernel is compiled for: each result's name, and those of its bins."""

    @classmethod
    def of(cls, tallies: list[Tally]) -> "Tallied":
        return cls((tally.name, tuple(each.name for each in tally.bins)) for tally in tallies)


class Tallies(Group):
    sums: Int64s
    firsts: Int64s  # of each result's sums, and the end of the last
    ranges: Float64s  # by result and axis: low, high and count

    def __init__(self, tallies: list[Tally]) -> None:
        ranges = np.zeros((len(tallies), 3, 3))
        for own, tally in zip(ranges, tallies, strict=True):
            own[: len(tally.bins)] = np.reshape([each[1:] for each in tally.bins], (-1, 3))
        super().__init__(firsts=np.cumsum([0, *(each.words for each in tallies)]), ranges=ranges)


@kernel
def add_tallies(
    emit: Emitter,
    rule: Rule,
    tallied: Tallied,
    geometry: Geometry,
    inputs: Inputs,
    rows: ParticleData,
    tallies: Writes[Tallies],
    failures: Writes[Failures],
) -> None:
    trace = Trace(emit, rule, geometry, inputs, LANES)
    for place, (name, axes) in enumerate(tallied):
        first = tallies.firsts[place]
        if not axes:
            sums = add_up(
                trace,
                rows,
                failures,
                lambda _, me: in_digits(trace, trace.call("observe", me)[name]),  # noqa: B023
            )
            tallies.sums[first] = Value.of_lanes(sums)
            continue
        ranges = [
            [tallies.ranges[9 * place + 3 * axis + part].spread(LANES) for part in range(3)]
            for axis in range(len(axes))
        ]
        with emit.loop(0, rows.count, LANES) as row:
            words = load_words(rows.current, [row + lane for lane in range(LANES)], trace.layout.words)
            me = trace.particle(words.__getitem__)
            value, chosen = mean = trace.call("observe", me)[name]
            counts = is_present(emit, rows, row) & (trace.numbers(chosen)[0] > 0)
            if axes == ("bin",):
                (number,) = trace.numbers(value)
                places = [(number.exact if isinstance(number, Whole) else number).to(FLOAT64)]
                terms = [emit.constant(1, INT64, LANES)]
                counts &= (places[0] >= ranges[0][0]) & (places[0] <= ranges[0][1])
            else:
                places = [_position(trace, me, "xyz".index(axis)) for axis in axes]
                terms = in_digits(trace, mean)
            _scatter(emit, tallies, first + _bin(places, ranges, counts) * len(terms), terms, counts)


def _position(trace: Trace, me: Neighbor, axis: int) -> Value:
    """Within the box, in double precision."""
    units, side = (trace.local_position(me, axis) - ORIGIN).to(FLOAT64), trace.sides[axis].to(FLOAT64)
    return (units - (units / side).intrinsic("floor") * side) * trace.unit


def _bin(places: list[Value], ranges: list[list[Value]], counts: Value) -> Value:
    index = places[0].like(0)
    for place, (low, high, count) in zip(places, ranges, strict=True):
        index = index * count + minimum(((place - low) * count / (high - low)).intrinsic("floor"), count - 1)
    return counts.select(index, 0).to(INT32).to(INT64)


def _scatter(emit: Emitter, tallies: Tallies, starts: Value, terms: list[Value], counts: Value) -> None:
    sums, held = tallies.sums, emit.scratch((len(terms) + 1) * LANES, INT64)
    for place, lanes in enumerate([*(counts.select(term, 0) for term in terms), starts]):
        held[place * LANES] = lanes
    with emit.loop(0, LANES) as lane:
        start = held[len(terms) * LANES + lane]
        for place in range(len(terms)):
            sums[start + place] += held[place * LANES + lane]
