"""The sums over neighbours that a search has listed."""

import numpy as np

from hpcflock.compiler.emitter import Emitter
from hpcflock.compiler.formats import Geometry, joined
from hpcflock.compiler.groups import NEEDS_ROOM, Growing, Int32s, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.particles import Neighbor
from hpcflock.compiler.tracing import Inputs, Rule, Trace
from hpcflock.kernels.metric import is_nearest_image
from hpcflock.kernels.records import load_words
from hpcflock.kernels.state import CHUNK, LANES, Failures, Rows
from hpcflock.kernels.sums import Accumulator, Sums
from hpcflock.kernels.window import Window, window_ids, window_word
from hpcflock.rules.elements import FLOAT32, INT32, INT64
from hpcflock.rules.functions import maximum
from hpcflock.rules.neighborhoods import Local
from hpcflock.rules.values import Value


class Table(Growing):
    """The neighbours of one chunk's particles, each particle among its own."""

    rows: Int32s  # one list after another
    starts: Int32s  # of each particle's list, and the end of the last

    def allocate(self) -> None:
        # Every lane reads as far as the longest list of its group.
        self.rows, self.starts = np.zeros(2 * self.capacity, np.int32), np.zeros(CHUNK + 1, np.int32)


def leave_unless_room(emit: Emitter, group: Growing, wanted: Value) -> None:
    with emit.when(wanted > group.capacity, likely=False):
        group.wanted = wanted
        emit.leave(NEEDS_ROOM)


def lay_equal_lists(emit: Emitter, table: Table, particles: Value, length: Value) -> None:
    padded = (particles + (LANES - 1)) & -LANES
    leave_unless_room(emit, table, padded * length)
    with emit.loop(0, padded + 1) as column:
        table.starts[column] = column * length


def seen_from(trace: Trace, me: list[Value], other: list[Value]) -> Neighbor:
    """The `other` of a rule, from the words of both records."""

    def offset(axis: int) -> Value:
        if issubclass(trace.rule.search, Local):
            return (other[2 * axis] - me[2 * axis]).to(FLOAT32)
        here, there = (
            joined(*words[2 * axis : 2 * axis + 2]) & trace.local_masks[axis] for words in (me, other)
        )
        gap, period = there - here, trace.periods[axis]
        return is_nearest_image(gap, period).select(gap, gap - (gap > 0).select(period, -period)).to(FLOAT32)

    return trace.neighbor(other.__getitem__, lambda: [offset(axis) for axis in trace.axes])


@kernel
def sum_listed(
    emit: Emitter,
    rule: Rule,
    geometry: Geometry,
    inputs: Inputs,
    rows: Rows,
    window: Window,
    table: Table,
    sums: Writes[Sums],
    failures: Writes[Failures],
    first: Value,
    stop: Value,
) -> None:
    trace, layout = Trace(emit, rule, geometry, inputs, LANES), rule.layout

    with emit.loop(first, stop, LANES) as entry:
        column, is_owned = entry - first, window_ids(window, layout, entry, LANES) >= 0
        me = [window_word(window, word, entry, LANES) for word in range(layout.words)]
        lengths = is_owned.select(table.starts.load(column + 1, LANES) - table.starts.load(column, LANES), 0)
        longest, total = lengths.folded(maximum, 1).lane(0).to(INT64), Accumulator(trace)
        with total.pieces(0, longest) as piece, emit.loop(*piece) as slot:
            listed = [table.rows[table.starts[column + lane].to(INT64) + slot] for lane in range(LANES)]
            other = seen_from(trace, me, load_words(rows.current, listed, layout.words))
            total.add(trace.contributions(trace.particle(me.__getitem__), other), slot.to(INT32) < lengths)
        total.store(sums, column, LANES, is_owned, failures)
