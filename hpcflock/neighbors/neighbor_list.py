"""The neighbour list, and the sums over it."""

import numpy as np

from hpcflock.compiler.emitter import Emitter, highest, leave_unless_room
from hpcflock.compiler.formats import Geometry, is_minimum_image, joined
from hpcflock.compiler.groups import Growing, Int32s, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.particles import Neighbor
from hpcflock.compiler.tracing import Inputs, Rule, Trace
from hpcflock.domain.subdomain import Halo
from hpcflock.neighbors.structure_of_arrays import Columns, column_ids, column_word
from hpcflock.neighbors.sums import Accumulator, Sums
from hpcflock.particles.data import CHUNK, LANES, ParticleData
from hpcflock.particles.failures import Failures
from hpcflock.particles.transposing import load_words
from hpcflock.rules.elements import FLOAT32, INT32, INT64
from hpcflock.rules.values import Value


class NeighborList(Growing):
    """The neighbours of one chunk's particles, each particle among its own."""

    rows: Int32s  # one list after another
    starts: Int32s  # of each particle's list, and the end of the last

    def allocate(self) -> None:
        # Every lane reads as far as the longest list of its group.
        self.rows, self.starts = np.zeros(2 * self.capacity, np.int32), np.zeros(CHUNK + 1, np.int32)


def chunk_for(k: int) -> int:
    """So many particles that their lists of k others stay in the cache."""
    return LANES * max(1, min(CHUNK, (1 << 16) // (k + 1)) // LANES)


def lay_equal_lists(emit: Emitter, neighbors: NeighborList, particles: Value, length: Value) -> None:
    padded = (particles + (LANES - 1)) & -LANES
    leave_unless_room(emit, neighbors, padded * length)
    with emit.loop(0, padded + 1) as column:
        neighbors.starts[column] = column * length


def seen_from(trace: Trace, halo: Halo, me: list[Value], other: list[Value]) -> Neighbor:
    """The `other` of a rule, from the words of both records."""

    def offset(axis: int) -> Value:
        if halo.has_images:
            return (other[2 * axis] - me[2 * axis]).to(FLOAT32)
        here, there = (
            joined(*words[2 * axis : 2 * axis + 2]) & trace.local_masks[axis] for words in (me, other)
        )
        gap, period = there - here, trace.periods[axis]
        return is_minimum_image(gap, period).select(gap, gap - (gap > 0).select(period, -period)).to(FLOAT32)

    return trace.neighbor(other.__getitem__, lambda: [offset(axis) for axis in trace.axes])


@kernel
def sum_listed(
    emit: Emitter,
    rule: Rule,
    halo: Halo,
    geometry: Geometry,
    inputs: Inputs,
    rows: ParticleData,
    columns: Columns,
    neighbors: NeighborList,
    sums: Writes[Sums],
    failures: Writes[Failures],
    first: Value,
    stop: Value,
) -> None:
    trace, layout = Trace(emit, rule, geometry, inputs, LANES), rule.layout

    with emit.loop(first, stop, LANES) as entry:
        column, is_owned = entry - first, column_ids(columns, layout, entry, LANES) >= 0
        me = [column_word(columns, word, entry, LANES) for word in range(layout.words)]
        lengths = is_owned.select(
            neighbors.starts.load(column + 1, LANES) - neighbors.starts.load(column, LANES), 0
        )
        longest, total = highest(lengths).to(INT64), Accumulator(trace)
        with total.pieces(0, longest) as piece, emit.loop(*piece) as slot:
            listed = [
                neighbors.rows[neighbors.starts[column + lane].to(INT64) + slot] for lane in range(LANES)
            ]
            other = seen_from(trace, halo, me, load_words(rows.current, listed, layout.words))
            total.add(trace.contributions(trace.particle(me.__getitem__), other), slot.to(INT32) < lengths)
        total.store(sums, column, LANES, is_owned, failures)
