"""Summing what neighbours contribute, exactly, so that their order cannot matter.

Each term is rounded to fixed point once, and whole numbers are added.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from hpcflock.compiler.emitter import Variable
from hpcflock.compiler.groups import Float32s, Group, Integer, aligned_zeros
from hpcflock.compiler.particles import Contender
from hpcflock.compiler.tracing import Trace
from hpcflock.particles.data import CHUNK, LANES
from hpcflock.particles.failures import BAD_CONTRIBUTION, LARGEST_CONTRIBUTION, Failures, fail_where
from hpcflock.particles.totals import in_fixed_point
from hpcflock.rules.elements import FIXED_ONE, FLOAT32, FLOAT64, INT32, INT64
from hpcflock.rules.functions import maximum, minimum
from hpcflock.rules.values import Value

# This many terms of size 1 cannot overflow 32 bits.
SAFE_TERMS = (1 << 31) // FIXED_ONE - 8
STRIDE = CHUNK + LANES


class Sums(Group):
    """For the particles of one chunk."""

    count: Integer
    totals: Float32s  # each sum's are STRIDE apart

    def __init__(self, count: int) -> None:
        super().__init__(count=count, totals=aligned_zeros((count, STRIDE), np.float32))


class Accumulator:
    """Terms that are in fixed point already are added in 32 bits, and carried into doubles if many."""

    def __init__(self, trace: Trace, places: range | None = None) -> None:
        """`places` says which of the sums these are, unless they are those over neighbours."""
        self._emit, self._has_carried = trace.emit, False
        self._places = range(trace.rule.sum_count) if places is None else places
        self._zero = trace.emit.constant(0, INT32, trace.lanes)
        self._short = [Variable(self._zero) for _ in self._places]
        self._long = [Variable(self._zero.to(FLOAT64)) for _ in self._short]
        self._ranks = [Variable(self._zero.like(Contender.NOBODY, INT64)) for _ in self._short]
        self._is_fixed: list[bool] = []
        self._contested: set[int] = set()
        # As bits, among which "not a number" is larger than any size.
        self._largest = Variable(self._zero)

    def add(self, terms: list[Value], counts: Value) -> None:
        self._is_fixed = [term.fixed is not None for term in terms]
        for index, (term, short, long) in enumerate(zip(terms, self._short, self._long, strict=True)):
            if isinstance(term, Contender):
                self._compete(index, term, counts)
            elif term.fixed is not None:
                short.value = counts.select(short.value + term.fixed, short.value)
            else:
                counted = counts.select(term, 0)
                self._largest.value = maximum(self._largest.value, abs(counted).bits_as(INT32))
                long.value += in_fixed_point(counted).to(FLOAT64)

    def _compete(self, index: int, term: Contender, counts: Value) -> None:
        """The short sum holds the bits of the best value so far."""
        self._contested.add(index)
        rank, held = self._ranks[index], self._short[index]
        wins = counts & (term.rank > rank.value)
        rank.value, held.value = (
            wins.select(term.rank, rank.value),
            wins.select(term.bits_as(INT32), held.value),
        )
        self._largest.value = (counts & term.is_spoilt).select(0x7FFFFFFF, self._largest.value)

    @contextmanager
    def pieces(self, start: Value | int, stop: Value) -> Iterator[tuple[Value, Value]]:
        """A loop over stretches that cannot overflow, for a particle that may get more than SAFE_TERMS."""
        with self._emit.loop(start, stop, SAFE_TERMS) as piece:
            yield piece, minimum(piece + SAFE_TERMS, stop)
            self._carry()

    def _carry(self) -> None:
        self._has_carried = True
        for is_fixed, short, long in zip(self._is_fixed, self._short, self._long, strict=True):
            if is_fixed:
                long.value += short.value.to(FLOAT64)
                short.value = self._zero

    def store(self, sums: Sums, column: Value, particles: int, is_owned: Value, failures: Failures) -> None:
        """The lanes are equal runs, one for each of so many particles."""
        allowed = self._zero.like(LARGEST_CONTRIBUTION, FLOAT32).bits_as(INT32)
        fail_where(self._emit, failures, (self._largest.value > allowed) & is_owned, BAD_CONTRIBUTION)
        for index, is_fixed in enumerate(self._is_fixed):
            if index in self._contested:
                rank, run = self._ranks[index].value, self._zero.lanes // particles
                top = rank.folded(maximum, particles).pick([lane // run for lane in range(rank.lanes)])
                # Two lanes have the same rank only if both have nobody, and so zero.
                bits = (rank == top).select(self._short[index].value, 0).folded(Value.__or__, particles)
                sums.totals[self._places[index] * STRIDE + column] = bits.bits_as(FLOAT32)
                continue
            parts = self._short[index] if is_fixed and not self._has_carried else self._long[index]
            total = parts.value.folded(Value.__add__, particles)
            sums.totals[self._places[index] * STRIDE + column] = total.to(FLOAT32) * (1 / FIXED_ONE)
