"""Adding up what an Observer's particles give: in integers, so that any split among ranks adds up alike."""

import math
from itertools import chain
from typing import NamedTuple

import numpy as np

from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.formats import Geometry, wrapped
from hpcflock.compiler.groups import Float64s, Group, Int64s, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.particles import Neighbor
from hpcflock.compiler.tracing import Inputs, Rule, Trace
from hpcflock.errors import InputError
from hpcflock.fixed_point import ORIGIN
from hpcflock.grids.grid import tiling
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
    number: int

    @property
    def middles(self) -> np.ndarray:
        return self.low + (np.arange(self.number) + 0.5) * ((self.high - self.low) / self.number)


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
        return (*(each.number for each in self.bins), *[self.components] * bool(self.components))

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
            volume = math.prod(space.box or ()) / math.prod(float(each.number) for each in bins)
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
    cells = dict(zip(sides, tiling(space.box, field.cell), strict=True))
    return tuple(Bins(axis, 0, sides[axis], cells[axis]) for axis in axes)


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
    firsts = {name: tallies.firsts[place] for place, (name, _) in enumerate(tallied)}
    if averaged := [name for name, axes in tallied if not axes]:
        _add_means(trace, averaged, firsts, rows, tallies, failures)
    binned = {
        name: {
            axis: [tallies.ranges[9 * place + 3 * index + part].spread(LANES) for part in range(3)]
            for index, axis in enumerate(axes)
        }
        for place, (name, axes) in enumerate(tallied)
        if axes
    }
    with emit.loop(0, rows.count if binned else 0, LANES) as row:
        words = load_words(rows.current, [row + lane for lane in range(LANES)], trace.layout.words)
        results = trace.call("observe", me := trace.particle(words.__getitem__))
        for name, ranges in binned.items():
            counts = is_present(emit, rows, row) & (trace.numbers(results[name].where)[0] > 0)
            if "bin" in ranges:
                index, is_inside = _bin(trace.numbers(results[name].value)[0], *ranges["bin"])
                counts, terms = counts & is_inside, [emit.constant(1, INT64, LANES)]
            else:
                index, terms = _cell(trace, me, ranges), in_digits(trace, results[name])
            starts = firsts[name] + counts.select(index, 0).to(INT32).to(INT64) * len(terms)
            _scatter(emit, tallies, starts, terms, counts)


def _add_means(
    trace: Trace,
    names: list[str],
    firsts: dict[str, Value],
    rows: ParticleData,
    tallies: Tallies,
    failures: Failures,
) -> None:
    def digits(me: Neighbor) -> dict[str, list[Value]]:
        results = trace.call("observe", me)
        return {name: in_digits(trace, results[name]) for name in names}

    sums = iter(add_up(trace, rows, failures, lambda _, me: [*chain(*digits(me).values())]))
    for name, terms in digits(trace.rehearsal()[0]).items():
        tallies.sums[firsts[name]] = Value.of_lanes([next(sums) for _ in terms])


def _bin(number: Value, low: Value, high: Value, count: Value) -> tuple[Value, Value]:
    """With whether it has one."""
    value = (number.exact if isinstance(number, Whole) else number).to(FLOAT64)
    index = ((value - low) * count / (high - low)).intrinsic("floor")
    return minimum(index, count - 1), (value >= low) & (value <= high)


def _cell(trace: Trace, me: Neighbor, ranges: dict[str, list[Value]]) -> Value:
    index = trace.emit.constant(0, FLOAT64, LANES)
    for name, (_, side, count) in ranges.items():
        axis = "xyz".index(name)
        units = wrapped(trace.local_position(me, axis) - ORIGIN, trace.sides[axis])
        # The small part of a unit puts a particle on an edge into the upper cell, however the product rounds.
        along = ((units + 1 / 64) * (count / side * trace.unit)).intrinsic("floor")
        index = index * count + minimum(along, count - 1)
    return index


def _scatter(emit: Emitter, tallies: Tallies, starts: Value, terms: list[Value], counts: Value) -> None:
    sums, held = tallies.sums, emit.scratch((len(terms) + 1) * LANES, INT64)
    for place, lanes in enumerate([*(counts.select(term, 0) for term in terms), starts]):
        held[place * LANES] = lanes
    with emit.loop(0, LANES) as lane:
        start = held[len(terms) * LANES + lane]
        for place in range(len(terms)):
            sums[start + place] += held[place * LANES + lane]
