"""Letting particles respond, and writing their new records and cells."""

from collections.abc import Callable

import numpy as np

from hpcflock.compiler.emitter import Array, Emitter
from hpcflock.compiler.formats import ORIGIN, RADIUS, Geometry, halves
from hpcflock.compiler.groups import Group, Int32s, Integer, PerAxis, Writes, aligned_zeros
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.particles import Mover
from hpcflock.compiler.tracing import Inputs, Rule, Trace
from hpcflock.kernels.cells import Cells, FixedGrid
from hpcflock.kernels.records import load_words, store_words
from hpcflock.kernels.state import (
    BAD_DIRECTION,
    BAD_STEP,
    CHUNK,
    GONE,
    LANES,
    UNROUTED,
    Box,
    Clock,
    Domain,
    Failures,
    Rows,
    fail_where,
    is_present,
)
from hpcflock.kernels.sums import STRIDE, Sums
from hpcflock.kernels.window import Window, window_ids, window_word
from hpcflock.models.layout import Layout
from hpcflock.rules import Vector, where
from hpcflock.rules.elements import FIXED_ONE, FLOAT32, INT32, INT64
from hpcflock.rules.random import Random, noise
from hpcflock.rules.values import Value

LONGEST_MOVE = 250


class Noise(Group):
    """For the particles of one chunk."""

    draws: Integer
    words: Int32s  # by draw, word of the pair, and particle

    def __init__(self, draws: int) -> None:
        super().__init__(draws=draws, words=aligned_zeros((draws, 2, CHUNK), np.int32))


class Start(Group):
    random_positions: Integer
    random_headings: Integer
    extent: PerAxis


@kernel
def draw_noise(
    emit: Emitter,
    layout: Layout,
    clock: Clock,
    window: Window,
    drawn: Writes[Noise],
    first: Value,
    stop: Value,
) -> None:
    """Threefry is one long chain. In a loop of its own, and two groups wide, several run at once."""
    with emit.loop(0, drawn.draws) as draw, emit.loop(first, stop, 2 * LANES) as entry:
        one, other = (window_ids(window, layout, entry + lane, LANES) for lane in (0, LANES))
        pair = noise(clock.key, clock.salt, clock.step, one.pick(range(2 * LANES), other), draw)
        for index, word in enumerate(pair):
            drawn.words[(2 * draw + index) * CHUNK + entry - first] = word


@kernel
def respond(
    emit: Emitter,
    rule: Rule,
    geometry: Geometry,
    inputs: Inputs,
    domain: Domain,
    cells: Cells,
    window: Window,
    sums: Sums,
    drawn: Noise,
    rows: Writes[Rows],
    failures: Writes[Failures],
    first: Value,
    stop: Value,
) -> None:
    """From the window and the sums to rows of `following`. Ghosts end here."""
    trace = Trace(emit, rule, geometry, inputs, LANES)
    writer = _Writer(trace, domain, cells, rows.following, rows.keys, failures)
    with emit.loop(first, stop, LANES) as entry:
        column, is_owned = entry - first, window_ids(window, rule.layout, entry, LANES) >= 0

        def pair(draw: int) -> tuple[Value, Value]:
            place = 2 * draw * CHUNK + column
            return drawn.words.load(place, LANES), drawn.words.load(place + CHUNK, LANES)

        with emit.when(is_owned.any(), likely=True):
            words = [window_word(window, word, entry, LANES) for word in range(rule.layout.words)]
            me = trace.mover(words.__getitem__)
            totals = [sums.totals.load(index * STRIDE + column, LANES) for index in range(rule.sum_count)]
            trace.respond(me, iter(totals), Random(pair, rule.layout.dimensions))
            writer.write(rows.written, me, words, is_owned)
            rows.written += LANES


@kernel
def predict(
    emit: Emitter,
    rule: Rule,
    geometry: Geometry,
    inputs: Inputs,
    domain: Domain,
    cells: Cells,
    rows: Writes[Rows],
    failures: Writes[Failures],
) -> None:
    trace = Trace(emit, rule, geometry, inputs, LANES)
    _change_in_place(trace, domain, cells, rows, failures, lambda me, _: trace.call("_predict", me))


@kernel
def start(
    emit: Emitter,
    rule: Rule,
    geometry: Geometry,
    inputs: Inputs,
    domain: Domain,
    cells: Cells,
    clock: Clock,
    how: Start,
    rows: Writes[Rows],
    failures: Writes[Failures],
) -> None:
    trace = Trace(emit, rule, geometry, inputs, LANES)

    def begin(me: Mover, words: list[Value]) -> None:
        ids = words[rule.layout.slots["id"].first]
        random = Random(lambda draw: noise(clock.key, clock.salt, clock.step, ids, draw), len(trace.axes))
        for axis in trace.axes:
            extent = how.extent[axis]
            drawn = random.below(extent) + (ORIGIN if rule.periodic else -(extent >> 1))
            position = (how.random_positions != 0).select(drawn, me._stored_position(axis))
            words[2 * axis : 2 * axis + 2] = halves(position)
        me.heading = where(how.random_headings != 0, random.direction(), me.heading)
        for name, kind in rule.model.state.items():
            if kind == "direction":
                setattr(me, name, me.heading)
        trace.call("start", me, random)

    _change_in_place(trace, domain, cells, rows, failures, begin)


def _change_in_place(
    trace: Trace,
    domain: Domain,
    cells: Cells,
    rows: Rows,
    failures: Failures,
    change: Callable[[Mover, list[Value]], None],
) -> None:
    writer = _Writer(trace, domain, cells, rows.current, rows.keys, failures)
    with trace.emit.loop(0, rows.count, LANES) as row:
        words = load_words(rows.current, [row + lane for lane in range(LANES)], trace.layout.words)
        me = trace.mover(words.__getitem__)
        change(me, words)
        writer.write(row, me, words, is_present(trace.emit, rows, row))


class _Writer:
    def __init__(
        self, trace: Trace, domain: Domain, cells: Cells, records: Array, keys: Array, failures: Failures
    ) -> None:
        self._trace, self._records, self._keys, self._failures = trace, records, keys, failures
        self._inner = Box(domain.inner_low, domain.inner_high, len(trace.axes))
        self._grid = FixedGrid(cells, len(trace.axes))
        self._per_unit = (1 / trace.unit).to(FLOAT32)

    def write(self, row: Value, me: Mover, words: list[Value], counts: Value) -> None:
        words = list(words)
        for name, value in me._changes.items():
            slot = me._layout.slots[name]
            if slot.kind == "direction":
                new = self._fixed_direction(name, value, counts)
            else:
                new = [number.bits_as(INT32) for number in (value if slot.kind == "vector" else [value])]
            words[slot.first : slot.first + slot.words] = new
        there = []
        for axis, shift in enumerate(self._shifts(me, counts)):
            position = me._stored_position(axis) + shift
            words[2 * axis : 2 * axis + 2] = halves(position)
            there.append(position & self._trace.local_masks[axis])
        store_words(self._records, row, words)
        key = self._inner.holds(there).select(self._grid.cell_at(there), UNROUTED)
        self._keys[row] = counts.select(key, GONE)

    def _fixed_direction(self, name: str, direction: Vector, counts: Value) -> list[Value]:
        square = direction.dot(direction)
        is_unit = abs(square - 1) < 1e-3
        is_fixed = all(component.fixed is not None for component in direction)
        # A model may mark another direction as not set yet, with zeros.
        if name == "heading" or not is_fixed:
            fail_where(self._trace.emit, self._failures, counts & ~is_unit, BAD_DIRECTION)
        if is_fixed:
            return [component.fixed for component in direction]
        # One Newton step toward length 1, so that rounding cannot pile up over many turns.
        scale = square.fused(-0.5 * FIXED_ONE, 1.5 * FIXED_ONE)
        return [is_unit.select(component * scale, 0).rounded().to(INT32) for component in direction]

    def _shifts(self, me: Mover, counts: Value) -> list[Value | int]:
        if not me._moves:
            return [0 for _ in self._trace.axes]
        move = sum(me._moves[1:], me._moves[0]) * self._per_unit
        is_short = move.dot(move) < (LONGEST_MOVE * RADIUS) ** 2
        fail_where(self._trace.emit, self._failures, counts & ~is_short, BAD_STEP)
        return [is_short.select(part, 0).rounded().to(INT32).to(INT64) for part in move]
