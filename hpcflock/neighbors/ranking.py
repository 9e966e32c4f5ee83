"""Ranking the nearest candidates of up to sixteen particles at once, in single precision.

One range query serves all. Each lane keeps its best keys in registers, through a sorting network. A key is a
square distance whose lowest bits give the candidate's number.
"""

import math
from functools import reduce

from hpcflock.compiler.emitter import (
    Emitter,
    Variable,
    all_of,
    first_lane,
    highest,
    lane_sum,
    lowest,
    square_of,
)
from hpcflock.compiler.workspace import Register
from hpcflock.neighbors.range_query import LONGEST, MOST_FOUND, RangeQuery
from hpcflock.particles.data import LANES
from hpcflock.rules.elements import FLOAT32, INT32, INT64
from hpcflock.rules.functions import maximum, minimum, sqrt
from hpcflock.rules.values import Value

# Lanes share a query if they lie within this many radii, were each to keep sixteen.
_SPAN = 5
_BATCH = 8


MOST_RANKINGS = 8


def typical_radius(radii: Value) -> Value:
    """A harmonic mean, which outliers do not spoil. It is the first guess for the next leaf."""
    return minimum(maximum(LANES / lane_sum(1 / maximum(radii, 1)), 1), 2.0**50)


class Ranker:
    """In a traced kernel. It keeps so many for each lane, the particle itself among them."""

    def __init__(self, emit: Emitter, query: RangeQuery, kept: int, register: Register) -> None:
        self._emit, self._query, self._kept, self._width = emit, query, kept, register.lanes
        self._keys, self._rows = emit.scratch(kept * LANES, INT32), emit.scratch(MOST_FOUND + LANES, INT32)
        self._here = emit.scratch(len(query.offsets) * LANES, FLOAT32)
        # More would cost more than a walk through the tree.
        self._most = min(24 * len(query.offsets) * (kept + 4), MOST_FOUND)

    def rank(self, here: list[Value], radius: Value, wanted: Value) -> tuple[Value, Value, Value]:
        """Look a radius around the first wanted lane and around those near it, from scaled coordinates.

        Gives those lanes, how far around each it has seen everyone, and whether there were too many to rank.
        """
        emit, scales, lead = self._emit, self._query.scales, first_lane(wanted.lane_bits())
        origin = [x.lane(lead) for x in here]
        apart = [(x - start).to(FLOAT32) for x, start in zip(here, origin, strict=True)]
        # A leaf that spans a jump of the Morton curve is taken in pieces.
        span = radius.lane(lead) * (_SPAN * (LANES / self._kept) ** (1 / len(here)))
        served = all_of([wanted, *(abs(x) * scale <= span for x, scale in zip(apart, scales, strict=True))])
        center, half, seen = [], [], []
        for axis, (x, scale) in enumerate(zip(apart, scales, strict=True)):
            reach = minimum(radius * (1 / scale), 2.0**31)
            low, high = (
                lowest(served.select(x - reach, math.inf)),
                highest(served.select(x + reach, -math.inf)),
            )
            center.append(origin[axis] + ((low + high) * 0.5).to(INT64).to(INT32))
            half.append(minimum((high - low) * 0.5, LONGEST).to(INT32))
            self._here[axis * LANES] = offset = (here[axis] - center[axis]).to(FLOAT32) * scale
            seen.append(half[axis].to(FLOAT32) * scale - abs(offset))
        count = self._query.collect(center, half)
        self._error, self._mask = self._query.error, self._numbers_up_to(count + _BATCH).to(INT32)
        is_crowded = count > self._most
        self.count = count
        with emit.loop(0, LANES, self._width) as first:
            is_served = (served.lane_bits() >> first & (1 << self._width) - 1) != 0
            with emit.when(is_served & ~is_crowded):
                self._keep_nearest(first, count)
        return served, reduce(minimum, seen) - self._error, is_crowded

    def distance(self, place: int) -> tuple[Value, Value]:
        """Bounds on that of each lane's candidate in a place."""
        key = self._keys.load(place * LANES, LANES)
        low, high = (sqrt(bits.bits_as(FLOAT32)) for bits in (key & ~self._mask, key | self._mask))
        return low - self._error, high + self._error

    def row(self, place: Value | int, lane: Value | int) -> Value:
        return self._rows[self._keys[place * LANES + lane] & self._mask]

    def _numbers_up_to(self, count: Value) -> Value:
        for shift in (1, 2, 4, 8):
            count |= count >> shift
        return count

    def _keep_nearest(self, first: Value, count: Value) -> None:
        emit, query, width = self._emit, self._query, self._width
        here = [self._here.load(axis * LANES + first, width) for axis in range(len(query.offsets))]
        nobody = emit.constant(2.0**126, FLOAT32, width).bits_as(INT32)
        best, number = [Variable(nobody) for _ in range(self._kept)], Variable(nobody.like(0))
        with emit.loop(0, count, _BATCH) as start:
            keys = []
            for index in range(_BATCH):
                place = query.found[start + index]
                self._rows[start + index] = query.rows[place]
                square = square_of(
                    [offsets[place] - x for offsets, x in zip(query.offsets, here, strict=True)]
                )
                keys.append(square.bits_as(INT32) & ~self._mask | number.value)
                number.value += 1
            for held, key in zip(best, _merged([each.value for each in best], _sorted(keys)), strict=False):
                held.value = key
        for nth, held in enumerate(best):
            self._keys[nth * LANES + first] = held.value


def _sorted(keys: list[Value]) -> list[Value]:
    half = len(keys) // 2
    return _merged(_sorted(keys[:half]), _sorted(keys[half:])) if half else keys


def _merged(one: list[Value], other: list[Value]) -> list[Value]:
    """Batcher's odd-even merge. The compiler drops the comparisons that no kept key depends on."""
    if not (one and other):
        return one + other
    if len(one) == len(other) == 1:
        return [minimum(*one, *other), maximum(*one, *other)]
    (first, *even), odd = _merged(one[::2], other[::2]), _merged(one[1::2], other[1::2])
    pairs = [key for a, b in zip(odd, even, strict=False) for key in (minimum(a, b), maximum(a, b))]
    return [first, *pairs, *odd[len(even) :], *even[len(odd) :]]
