"""Sampling inside the step: exact sums over the particles, every so many steps."""

from typing import NamedTuple

import numpy as np

from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.groups import Group, Int64s, Integer, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.particles import Neighbor
from hpcflock.compiler.tracing import Inputs, Rule, Trace
from hpcflock.particles.clock import Clock
from hpcflock.particles.data import LANES, ParticleData
from hpcflock.particles.failures import Failures
from hpcflock.particles.totals import Terms, add_up
from hpcflock.rules.elements import FLOAT64, INT32, INT64
from hpcflock.rules.means import Mean
from hpcflock.rules.values import Value
from hpcflock.rules.vectors import where
from hpcflock.rules.whole import Whole

# Numbers of any size are summed as digits with these weights, and a last word counts them.
DIGITS = (2.0**30, 1.0, 2.0**-30, 2.0**-60)
# What a number that is too large, or none, adds to that count.
_SPOILT = 1 << 31


class Samples(Group):
    """This rank's sums. They are added over ranks later, many at once."""

    every: Integer
    count: Integer
    sums: Int64s


class Sum(NamedTuple):
    """Each particle gives `width` terms: integers, or numbers up to 2^14 that are summed in fixed point.

    Observables that ask for equal sums share them.
    """

    terms: Terms
    width: int


class Sampled(tuple[Sum, ...]):
    """The sums of one sample, in order."""


@kernel
def take_sample(
    emit: Emitter,
    rule: Rule,
    sampled: Sampled,
    geometry: Geometry,
    inputs: Inputs,
    clock: Clock,
    rows: ParticleData,
    samples: Writes[Samples],
    failures: Writes[Failures],
) -> None:
    def terms(trace: Trace, me: Neighbor) -> list[Value]:
        return [term for each in sampled for term in each.terms(trace, me)]

    with emit.when(clock.step.unsigned_remainder(samples.every) == 0):
        totals = add_up(Trace(emit, rule, geometry, inputs, LANES), rows, failures, terms)
        samples.sums[samples.count * len(totals)] = Value.of_lanes(totals)
        samples.count += 1


def in_digits(trace: Trace, mean: Mean) -> list[Value]:
    """The terms of a mean of numbers of any size."""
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
        terms.append(where(mean.where, fits.select(one, _SPOILT), one.like(0)))
    return terms


def mean_of_digits(sums: np.ndarray) -> np.ndarray:
    return sum_of_digits(sums) / np.where(sums[..., -1] > 0, sums[..., -1], np.nan)


def sum_of_digits(sums: np.ndarray) -> np.ndarray:
    total = sum(sums[..., place] * weight for place, weight in enumerate(DIGITS))
    return np.where(sums[..., -1] < _SPOILT, total, np.nan)
