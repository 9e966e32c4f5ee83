"""Letting particles respond, and writing their new records and cells."""

from collections.abc import Callable

from hpcflock.kernels.generated.emitter import Emitter, Variable
from hpcflock.kernels.generated.gathering import check_sums
from hpcflock.kernels.generated.particles import Mover
from hpcflock.kernels.generated.records import halves, load_words, store_words
from hpcflock.kernels.generated.tracing import Rule, Trace
from hpcflock.kernels.workspace import (
    BAD_DIRECTION,
    BAD_STEP,
    GONE,
    LANES,
    ORIGIN,
    RADIUS,
    SUMS_STRIDE,
    UNROUTED,
)
from hpcflock.rules import Vector, where
from hpcflock.rules.values import FIXED_ONE, FLOAT32, INT32, INT64, Value

LONGEST_MOVE = 250


def respond(rule: Rule, emit: Emitter, first: Value, stop: Value) -> None:
    """From rows of `sorted` and their `sums` to rows of `current`. Halo rows end here."""
    trace, writer = Trace(rule, emit, LANES), _Writer(rule, emit)
    source, sums, skipped = emit.array("sorted", INT32), emit.array("sums", FLOAT32), emit.read("first_row")
    is_owned = _box_test(trace, "low", "high")
    trace.contributions(*trace.rehearsal())

    def first_noise(row: Value) -> tuple[Value, Value]:
        return trace.random(load_words(source, row, rule.layout.words, LANES))._next_pair()

    # Threefry is one long chain. Begun a group early, it runs beside the rest and not before it.
    noise = [Variable(word) for word in first_noise(first)]
    with emit.loop(first, stop, LANES) as row:
        words = load_words(source, row, rule.layout.words, LANES)
        random = trace.random(words)
        random._supply([word.value for word in noise])
        for word, following in zip(noise, first_noise(row + LANES), strict=True):
            word.value = following
        me = trace.mover(words)
        here = [trace.local_position(me, axis) for axis in trace.axes]
        counts = is_owned(here) & (emit.lane_numbers(LANES) < (stop - row).to(INT32))
        totals = [sums.load(row - first + index * SUMS_STRIDE, LANES) for index in range(rule.sum_count)]
        check_sums(emit, totals, counts)
        trace.respond(me, iter(totals), random)
        writer.write(row - skipped, me, words, counts)


def predict(rule: Rule, emit: Emitter, first: Value, stop: Value) -> None:
    _change_in_place(rule, emit, first, stop, lambda trace, me, _: trace.call("_predict", me))


def start(rule: Rule, emit: Emitter, first: Value, stop: Value) -> None:
    def begin(trace: Trace, me: Mover, words: list[Value]) -> None:
        random = trace.random(words)
        for axis in trace.axes:
            extent = emit.read("extent", axis)
            corner = ORIGIN if rule.periodic else -(extent >> 1)
            drawn = random.below(extent) + corner
            position = (emit.read("random_positions") != 0).select(drawn, me._stored_position(axis))
            words[2 * axis : 2 * axis + 2] = halves(position)
        me.heading = where(emit.read("random_headings") != 0, random.direction(), me.heading)
        for name, kind in rule.model.state.items():
            if kind == "direction":
                setattr(me, name, me.heading)
        trace.call("start", me, random)

    _change_in_place(rule, emit, first, stop, begin)


def _change_in_place(
    rule: Rule, emit: Emitter, first: Value, stop: Value, change: Callable[[Trace, Mover, list[Value]], None]
) -> None:
    trace, writer = Trace(rule, emit, LANES), _Writer(rule, emit)
    records, keys = emit.array("current", INT32), emit.array("keys", INT32)
    with emit.loop(first, stop, LANES) as row:
        words = load_words(records, row, rule.layout.words, LANES)
        me = trace.mover(words)
        change(trace, me, words)
        writer.write(row, me, words, present(emit, keys.load(row, LANES), stop - row))


def present(emit: Emitter, keys: Value, rows_left: Value) -> Value:
    return (keys != GONE) & (emit.lane_numbers(LANES) < rows_left.to(INT32))


def _box_test(trace: Trace, low: str, high: str) -> Callable[[list[Value]], Value]:
    edges = [(trace.emit.read(low, axis), trace.emit.read(high, axis)) for axis in trace.axes]

    def test(position: list[Value]) -> Value:
        inside, *others = ((x >= low) & (x < high) for x, (low, high) in zip(position, edges, strict=True))
        for other in others:
            inside &= other
        return inside

    return test


class _Writer:
    def __init__(self, rule: Rule, emit: Emitter) -> None:
        self._emit, self._trace = emit, Trace(rule, emit, LANES)
        self._records, self._keys = emit.array("current", INT32), emit.array("keys", INT32)
        self._is_inner = _box_test(self._trace, "inner_low", "inner_high")
        self._per_unit = (1 / self._trace.unit).to(FLOAT32)
        self._grid = [
            [emit.read(name, axis) for name in ("grid_origin", "cell_bits", "cells")]
            for axis in self._trace.axes
        ]
        self._cell_mask = -emit.read("fixed_grid").to(INT32)

    def write(self, row: Value, me: Mover, words: list[Value], counts: Value) -> None:
        words = list(words)
        for name, value in me._changes.items():
            slot = me._layout.slots[name]
            if slot.kind == "direction":
                new = self._fixed_direction(value, counts)
            else:
                new = [number.bits_as(INT32) for number in (value if slot.kind == "vector" else [value])]
            words[slot.first : slot.first + slot.words] = new
        there = []
        for axis, shift in enumerate(self._shifts(me, counts)):
            position = me._stored_position(axis) + shift
            words[2 * axis : 2 * axis + 2] = halves(position)
            there.append(position & self._trace.local_masks[axis])
        store_words(self._records, row, words)
        self._keys.store(row, counts.select(self._is_inner(there).select(self._cell(there), UNROUTED), GONE))

    def _fixed_direction(self, direction: Vector, counts: Value) -> list[Value]:
        if all(component.fixed is not None for component in direction):
            return [component.fixed for component in direction]
        square = direction.dot(direction)
        is_unit = abs(square - 1) < 1e-3
        self._emit.fail_where(counts & ~is_unit, BAD_DIRECTION)
        # One Newton step toward length 1, so that rounding cannot pile up over many turns.
        scale = square.fused(-0.5 * FIXED_ONE, 1.5 * FIXED_ONE)
        return [is_unit.select(component * scale, 0).rounded().to(INT32) for component in direction]

    def _shifts(self, me: Mover, counts: Value) -> list[Value | int]:
        if not me._moves:
            return [0 for _ in self._trace.axes]
        move = sum(me._moves[1:], me._moves[0]) * self._per_unit
        is_short = move.dot(move) < (LONGEST_MOVE * RADIUS) ** 2
        self._emit.fail_where(counts & ~is_short, BAD_STEP)
        return [is_short.select(part, 0).rounded().to(INT32).to(INT64) for part in move]

    def _cell(self, position: list[Value]) -> Value:
        cell = self._emit.constant(0, INT32, LANES)
        for x, (origin, bits, cells) in zip(reversed(position), reversed(self._grid), strict=True):
            cell = cell * cells.to(INT32) + ((x - origin) >> bits).to(INT32)
        return cell & self._cell_mask
