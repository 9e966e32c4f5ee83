"""Summing what neighbours contribute, exactly, so that their order cannot matter.

Lanes are receivers. Each term is rounded to fixed point once, and whole numbers are added.
"""

from hpcflock.kernels.generated.emitter import Emitter, Variable
from hpcflock.kernels.generated.records import load_words
from hpcflock.kernels.generated.tracing import Rule, Trace
from hpcflock.kernels.workspace import BAD_CONTRIBUTION, LANES, RADIUS, SUMS_STRIDE
from hpcflock.rules.functions import minimum
from hpcflock.rules.values import BIT, FIXED_ONE, FLOAT32, FLOAT64, INT32, INT64, Value

LARGEST_CONTRIBUTION = 1 << 14
# This many terms of size 1 cannot overflow 32 bits.
_SAFE_TERMS = (1 << 31) // FIXED_ONE - 2


def in_fixed_point(term: Value) -> Value:
    return (term * FIXED_ONE).rounded()


class _Sums:
    """Terms that are stored in fixed point take a 32-bit shortcut; doubles hold the whole sums."""

    def __init__(self, trace: Trace) -> None:
        self._emit, lanes = trace.emit, trace.lanes
        terms = trace.contributions(*trace.rehearsal())
        self._zero = self._emit.constant(0, INT32, lanes)
        self._short = [Variable(self._zero) for _ in terms]
        self._long = [Variable(self._zero.to(FLOAT64)) for _ in terms]
        self._out_of_range = Variable(self._zero.like(0, BIT))

    def add(self, terms: list[Value], counts: Value) -> None:
        for term, short, long in zip(terms, self._short, self._long, strict=True):
            if term.fixed is not None:
                short.value = counts.select(short.value + term.fixed, short.value)
            else:
                self._out_of_range.value |= counts & ~(abs(term) <= LARGEST_CONTRIBUTION)
                long.value += counts.select(in_fixed_point(term), 0).to(FLOAT64)

    def carry(self) -> None:
        for short, long in zip(self._short, self._long, strict=True):
            long.value += short.value.to(FLOAT64)
            short.value = self._zero

    def store(self) -> None:
        sums, column = self._emit.array("sums", FLOAT32), self._emit.read("sum_column")
        for index, long in enumerate(self._long):
            total = long.value.to(FLOAT32) * (1 / FIXED_ONE)
            # Lanes past the end of a block hold no particle, so only the response can judge this.
            sums.store(column + index * SUMS_STRIDE, self._out_of_range.value.select(float("nan"), total))


def check_sums(emit: Emitter, sums: list[Value], counts: Value) -> None:
    if sums:
        emit.fail_where(counts & ~(sums[0] == sums[0]), BAD_CONTRIBUTION)


def _is_nearest_image(offset: Value, period: Value) -> Value:
    return (offset >= -(period >> 1)) & (offset < period - (period >> 1))


def gather_ranges(
    rule: Rule, lanes: int, narrow: bool, emit: Emitter, first: Value, range_count: Value
) -> None:
    """Offer every row in `ranges` to a block of rows. In a narrow box several images of one are near."""
    trace = Trace(rule, emit, lanes)
    records, size = emit.array("sorted", INT32), rule.layout.words
    words = load_words(records, first, size, lanes)
    me, sums = trace.particle(words.__getitem__), _Sums(trace)
    periods = [minimum(emit.read("period", axis), 4 * RADIUS).to(INT32) for axis in trace.axes]
    with emit.loop(0, range_count) as index:
        start, stop = emit.read("ranges", 2 * index), emit.read("ranges", 2 * index + 1)
        with emit.loop(start, stop, _SAFE_TERMS) as piece:
            with emit.loop(piece * size, minimum(piece + _SAFE_TERMS, stop) * size, size) as record:

                def word(number: int) -> Value:
                    return records.load(record + number).spread(lanes)

                exact = [word(2 * axis) - words[2 * axis] for axis in trace.axes]
                offset = [part.to(FLOAT32) for part in exact]
                square = offset[0] * offset[0]
                for part in offset[1:]:
                    square = part.fused(part, square)
                counts = square <= RADIUS**2
                if narrow:
                    for part, period in zip(exact, periods, strict=True):
                        counts &= _is_nearest_image(part, period)
                sums.add(trace.contributions(me, trace.neighbor(word, lambda: offset)), counts)
            sums.carry()
    sums.store()


def gather_table(rule: Rule, emit: Emitter, first: Value, slots: Value) -> None:
    """Give a block of rows the neighbours that `table` lists."""
    trace = Trace(rule, emit, LANES)
    records, table, size = emit.array("sorted", INT32), emit.array("table", INT32), rule.layout.words
    me, sums = trace.particle(load_words(records, first, size, LANES).__getitem__), _Sums(trace)
    periods = [emit.read("period", axis) for axis in trace.axes]
    with emit.loop(0, slots) as slot:
        rows = table.load(slot * LANES, LANES)
        counts = rows >= 0
        starts = counts.select(rows, 0).to(INT64) * size

        def offset() -> list[Value]:
            parts = []
            for axis, period in enumerate(periods):
                there = emit.array("sorted", INT64).gather((starts >> 1) + axis) & trace.local_masks[axis]
                part = there - trace.local_position(me, axis)
                nearer = part - (part > 0).select(period, -period)
                parts.append(_is_nearest_image(part, period).select(part, nearer).to(FLOAT32))
            return parts

        other = trace.neighbor(lambda number: records.gather(starts + number), offset)
        sums.add(trace.contributions(me, other), counts)
        sums.carry()
    sums.store()
