"""Turning what a rule did to a particle into its new record and its cell."""

from hpcflock.compiler.emitter import Array
from hpcflock.compiler.formats import halves
from hpcflock.compiler.particles import Mover
from hpcflock.compiler.tracing import Trace
from hpcflock.domain.subdomain import Box, Subdomain
from hpcflock.fixed_point import RADIUS
from hpcflock.neighbors.cell_list import CellList, FixedGrid
from hpcflock.particles.data import AT_BORDER, GONE
from hpcflock.particles.failures import (
    BAD_DIRECTION,
    BAD_STEP,
    HIDDEN_NAN,
    LONGEST_MOVE,
    Failures,
    fail_where,
)
from hpcflock.particles.transposing import store_words
from hpcflock.rules import Vector
from hpcflock.rules.elements import FIXED_ONE, FLOAT32, INT32, INT64
from hpcflock.rules.values import Value


class RecordWriter:
    def __init__(
        self,
        trace: Trace,
        domain: Subdomain,
        cells: CellList,
        records: Array,
        keys: Array,
        failures: Failures,
    ) -> None:
        self._trace, self._records, self._keys, self._failures = trace, records, keys, failures
        self._inner = Box(domain.inner_low, domain.inner_high, len(trace.axes))
        self._grid = FixedGrid(cells, len(trace.axes))
        self._per_unit = (1 / trace.unit).to(FLOAT32)

    def write(self, row: Value, me: Mover, words: list[Value], counts: Value) -> None:
        words = list(words)
        for is_nan in me._hidden_nans:
            fail_where(self._trace.emit, self._failures, counts & is_nan, HIDDEN_NAN)
        self._store_changes(me, words, counts)
        shifts, there = self._shifts(me, counts), []
        if me._moves and self._trace.rule.boundary.has_walls:
            shifts = self._reflected(me, shifts, words, counts)
        for axis, shift in enumerate(shifts):
            position = me._stored_position(axis) + shift
            words[2 * axis : 2 * axis + 2] = halves(position)
            there.append(position & self._trace.local_masks[axis])
        store_words(self._records, row, words)
        key = self._inner.holds(there).select(self._grid.cell_at(there), AT_BORDER)
        self._keys[row] = counts.select(key, GONE)

    def _store_changes(self, me: Mover, words: list[Value], counts: Value) -> None:
        for name, value in me._changes.items():
            slot = me._layout.slots[name]
            if slot.kind == "direction":
                new = self._fixed_direction(name, value, counts)
            else:
                new = [number.bits_as(INT32) for number in (value if slot.kind == "vector" else [value])]
            words[slot.first : slot.first + slot.words] = new

    def _reflected(self, me: Mover, shifts: list[Value], words: list[Value], counts: Value) -> list[Value]:
        """The shifts after the walls and obstacles, which also change the words."""
        trace, slot = self._trace, me._layout.slots["heading"]
        here, heading = (
            [trace.local_position(me, a) for a in trace.axes],
            slice(slot.first, slot.first + slot.words),
        )
        shifts, words[heading], impulse = trace.rule.boundary.reflect(
            trace, here, shifts, words[heading], counts
        )
        mirrored = trace.mover(words.__getitem__)
        for tracker in trace.rule.trackers:
            tracker.reflect(mirrored, impulse.to(FLOAT32) * trace.unit.to(FLOAT32))
        self._store_changes(mirrored, words, counts)
        return shifts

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

    def _shifts(self, me: Mover, counts: Value) -> list[Value]:
        if not me._moves:
            return [counts.like(0, INT64) for _ in self._trace.axes]
        move = sum(me._moves[1:], me._moves[0]) * self._per_unit
        is_short = move.dot(move) < (LONGEST_MOVE * RADIUS) ** 2
        fail_where(self._trace.emit, self._failures, counts & ~is_short, BAD_STEP)
        return [is_short.select(part, 0).rounded().to(INT32).to(INT64) for part in move]
