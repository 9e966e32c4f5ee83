"""A Verlet list: all within the radius and a skin, kept until a pair may have crossed the skin.

While it holds, rows stay in their places and on their ranks, and the halo exchange sends the same rows again.
Sums are exact, so members beyond the radius, which add nothing, change no bit.
"""

from collections.abc import Iterable
from functools import reduce

import numpy as np

from hpcflock.compiler.compaction import Compactor
from hpcflock.compiler.emitter import Emitter, Variable, all_of, highest, leave_unless_room, lowest, square_of
from hpcflock.compiler.formats import Geometry, halves, joined, local_positions
from hpcflock.compiler.groups import DONE, Growing, Int32s, Integer, Writes, aligned_zeros
from hpcflock.compiler.kernel import Stage, kernel
from hpcflock.compiler.particles import Neighbor
from hpcflock.compiler.tracing import Inputs, Rule, Trace
from hpcflock.compiler.workspace import Workspace
from hpcflock.domain.halo_exchange import SendBuffer, repack_halo, wrap_into_box
from hpcflock.domain.messages import Reduction, await_halo, receive_halo, reduction_stage, send_halo
from hpcflock.fixed_point import FAR, ORIGIN, RADIUS, RADIUS_BITS
from hpcflock.models.layout import Layout
from hpcflock.neighbors.cell_list import (
    CellList,
    exchange_stages,
)
from hpcflock.neighbors.search import Stages
from hpcflock.neighbors.stencils import first_entries
from hpcflock.neighbors.structure_of_arrays import Columns, column_word, fill_columns
from hpcflock.neighbors.sums import SAFE_TERMS, Accumulator, Sums
from hpcflock.particles.data import AT_BORDER, GONE, LANES, ParticleData, is_ghost
from hpcflock.particles.failures import Failures
from hpcflock.particles.sorting import WideKeys
from hpcflock.particles.transposing import load_words
from hpcflock.rules.elements import FLOAT32, INT32, INT64
from hpcflock.rules.functions import maximum, minimum
from hpcflock.rules.values import Value

SKIN = RADIUS // 4
# In the mean, padding included. Longer lists are slower than the cell list.
MOST_NEIGHBORS = 24


# Of one group of lanes. So many terms cannot overflow a sum.
_MOST_SLOTS = SAFE_TERMS // 4
_MOST_PAIRS = LANES * _MOST_SLOTS


class VerletList(Growing):
    """The lists of all of a rank's particles, which are the first rows. Each particle is in its own."""

    owned: Integer
    rows: Int32s  # by group of lanes, slot and lane
    starts: Int32s  # of each group's slots
    lengths: Int32s
    origins: Int32s  # by axis and row: the low word of the position at which the list was made
    needs_rebuild: Integer
    is_complete: Integer
    is_incomplete: Integer  # there were too many neighbours, and the step uses the cell list
    rebuilds: Integer

    def allocate(self) -> None:
        self.rows = aligned_zeros(MOST_NEIGHBORS * self.capacity + LANES * _MOST_PAIRS, np.int32)
        self.starts, self.lengths = (
            np.zeros(self.capacity // LANES + 1, np.int32),
            np.zeros(self.capacity, np.int32),
        )
        self.origins = np.zeros(3 * self.capacity, np.int32)


class Displacements(Reduction):
    """Since the list was made: the largest square, and per axis minus the lowest and the highest."""

    def __init__(self) -> None:
        super().__init__(7, takes_largest=True)


class Overflow(Reduction):
    """Whether any rank had too many neighbours."""

    def __init__(self) -> None:
        super().__init__(1, takes_largest=True)


@kernel
def _padded(count: int) -> int:
    return (count + LANES - 1) & -LANES


@kernel
def find_displacements(
    emit: Emitter,
    layout: Layout,
    geometry: Geometry,
    buffer: SendBuffer,
    rows: Writes[ParticleData],
    verlet: Writes[VerletList],
    found: Writes[Displacements],
) -> None:
    """It also wraps the rows into the box, as a halo exchange would."""
    found.own[0] = FAR
    with emit.when(buffer.is_repeatable == 0):
        emit.leave(DONE)
    axes, owned = range(layout.dimensions), verlet.owned
    stride = (owned + (LANES - 1)) & -LANES
    largest = Variable(emit.constant(0, FLOAT32, LANES))
    sides = [Variable(emit.constant(1 << 31, INT32, LANES)) for _ in range(2 * len(axes))]
    with emit.loop(0, owned, LANES) as row:
        exists = emit.first_lanes(owned - row, LANES)
        words = load_words(rows.current, [row + lane for lane in range(LANES)], layout.words)
        moved = [words[2 * axis] - verlet.origins.load(axis * stride + row, LANES) for axis in axes]
        largest.value = maximum(largest.value, exists.select(square_of([x.to(FLOAT32) for x in moved]), 0))
        for side, x in zip(sides, (each for y in moved for each in (-y, y)), strict=True):
            side.value = exists.select(maximum(side.value, x), side.value)
        is_inside = all_of(
            (geometry.period[axis] == 0).spread(LANES)
            | ((joined(*words[2 * axis : 2 * axis + 2]) & geometry.local_mask[axis]) - ORIGIN).is_below(
                geometry.period[axis]
            )
            for axis in axes
        )
        with emit.each_lane(exists & ~is_inside) as lane:
            wrap_into_box(emit, geometry, layout, rows, row + lane)
            for axis in axes:
                low_word = rows.current[(row + lane) * layout.words + 2 * axis]
                verlet.origins[axis * stride + row + lane] = low_word - moved[axis].lane(lane)
    found.own[0] = minimum(highest(largest.value), 2.0**62).to(INT64)
    for index, side in enumerate(sides):
        found.own[1 + index] = highest(side.value).to(INT64)


@kernel
def check_skin(geometry: Geometry, found: Displacements, verlet: Writes[VerletList]) -> None:
    """Two particles have approached by at most twice the largest displacement, and at most their spread.

    The second bound leaves out the common motion of a flock.
    """
    largest, spread = float(found.total[0]), 0.0
    for axis in range(geometry.dimensions):
        spread += float(found.total[1 + 2 * axis] + found.total[2 + 2 * axis]) ** 2
    # Within a radius, the low words of positions cannot mislead.
    verlet.needs_rebuild = min(4 * largest, spread) > (0.999 * SKIN) ** 2 or largest > RADIUS**2
    verlet.rebuilds += verlet.needs_rebuild


@kernel
def keep_owned_rows(rows: Writes[ParticleData], verlet: Writes[VerletList]) -> None:
    """In their sorted order, which keeps neighbours close in memory."""
    verlet.owned = 0
    for entry in range(rows.ordered):
        row = rows.order[entry]
        if not is_ghost(rows, row):
            for word in range(rows.words):
                rows.following[verlet.owned * rows.words + word] = rows.current[row * rows.words + word]
            verlet.owned += 1
    rows.current, rows.following = rows.following, rows.current
    rows.count = _padded(verlet.owned)
    for row in range(rows.count):
        rows.keys[row] = AT_BORDER if row < verlet.owned else GONE


@kernel
def build_list(
    emit: Emitter,
    layout: Layout,
    geometry: Geometry,
    cells: CellList,
    wide: WideKeys,
    buffer: SendBuffer,
    rows: Writes[ParticleData],
    verlet: Writes[VerletList],
    overflow: Writes[Overflow],
) -> None:
    """It names ghosts by the rows that they get in later steps, and periodic images by their originals."""
    axes, owned, images = range(layout.dimensions), verlet.owned, buffer.stops[0]
    padded, stride = (owned + (LANES - 1)) & -LANES, rows.ordered + LANES
    leave_unless_room(emit, verlet, padded)

    def give_up_if(condition: Value) -> None:
        with emit.when(condition, likely=False):
            overflow.own[0] = 1
            emit.leave(DONE)

    # Coordinates lose their lowest bits until they fit in 32, and the reach gains what that may cost.
    dropped = Variable(emit.constant(0))
    with emit.loop_while(
        lambda: reduce(maximum, (cells.extent[axis] for axis in axes)) >> dropped.value >= 1 << 30
    ):
        dropped.value += 1
    give_up_if((dropped.value > RADIUS_BITS - 6) | (rows.ordered >= 1 << 26))
    reach = ((emit.constant(RADIUS + SKIN) >> dropped.value) + 3).to(FLOAT32)

    def from_origin(words: list[Value]) -> list[Value]:
        return [x - cells.origin[axis] for axis, x in enumerate(local_positions(geometry, layout, words))]

    # `following` is free until the update. It takes the coordinates of the sorted rows.
    coordinates = rows.following
    with emit.loop(0, rows.ordered, LANES) as entry:
        words = load_words(rows.current, [rows.order[entry + lane] for lane in range(LANES)], layout.words)
        for axis, x in enumerate(from_origin(words)):
            coordinates[axis * stride + entry] = (x >> dropped.value).to(INT32)
    with emit.loop(0, rows.ordered) as entry:
        row = rows.order[entry].to(INT64)
        is_image = (row - padded).is_below(images)
        original = buffer.sources[is_image.select(row - padded, 0)].to(INT64)
        coordinates[len(axes) * stride + entry] = is_image.select(
            original, (row < padded).select(row, row - images)
        )

    compactor, used = Compactor(emit), Variable(emit.constant(0))
    near, masks, pairs = (emit.scratch(_MOST_PAIRS + LANES, INT32) for _ in range(3))
    with emit.loop(0, owned, LANES) as row:
        words = load_words(
            rows.current, [minimum(row + lane, owned - 1) for lane in range(LANES)], layout.words
        )
        position, cell = from_origin(words), emit.constant(0, INT64, LANES)
        for axis in reversed(axes):
            verlet.origins[axis * padded + row] = words[2 * axis]
            cell = cell * cells.counts[axis] + (position[axis] >> cells.bits[axis])
        margin = ((cells.reach - 1) >> cells.bits[0]) + 1
        ends = Value.of_lanes([lowest(cell) - margin, highest(cell) + margin + 1])
        here = [(x >> dropped.value).to(INT32) for x in position]

        # Nothing branches on a distance: list who is near any lane, then the pairs, and sort those by lane.
        reached, count, found = (Variable(emit.constant(0)) for _ in range(3))
        with emit.loop(0, cells.lines) as line:
            (entries,) = first_entries(emit, rows, cells, wide, (ends + cells.line_shifts[line],))
            start, reached.value = (maximum(reached.value, entries.lane(end).to(INT64)) for end in (0, 1))
            with emit.loop(start, reached.value) as entry:
                offset = [(coordinates[axis * stride + entry] - x).to(FLOAT32) for axis, x in enumerate(here)]
                masks[count.value] = bits = (square_of(offset) <= reach * reach).lane_bits()
                near[count.value] = entry
                count.value = minimum(count.value - (bits != 0).to(INT64), _MOST_PAIRS)
        with emit.loop(0, count.value) as index:
            compactor.append(pairs, found, near[index] * LANES, masks[index].to(INT64), LANES)
            found.value = minimum(found.value, _MOST_PAIRS)
        verlet.starts[row / LANES], verlet.lengths[row] = used.value, emit.constant(0, INT32, LANES)
        with emit.loop(0, found.value) as index:
            entry, lane = pairs[index].to(INT64) / LANES, pairs[index].to(INT64) & LANES - 1
            slot = verlet.lengths[row + lane].to(INT64)
            verlet.rows[used.value + slot * LANES + lane] = coordinates[len(axes) * stride + entry]
            verlet.lengths[row + lane] = slot + 1
        slots = highest(verlet.lengths.load(row, LANES)).to(INT64)
        used.value += slots * LANES
        give_up_if(
            (found.value == _MOST_PAIRS) | (slots > _MOST_SLOTS) | (used.value > MOST_NEIGHBORS * padded)
        )
    overflow.own[0] = 0


@kernel
def agree_on_overflow(overflow: Overflow, buffer: Writes[SendBuffer], verlet: Writes[VerletList]) -> None:
    verlet.is_incomplete = overflow.total[0]
    verlet.is_complete = buffer.is_repeatable = 1 - overflow.total[0]


@kernel
def drop_ghosts(verlet: VerletList, rows: Writes[ParticleData]) -> None:
    rows.count, rows.ordered = _padded(verlet.owned), 0


@kernel
def list_in_place(verlet: VerletList, rows: Writes[ParticleData], columns: Writes[Columns]) -> None:
    rows.ordered, columns.low, columns.high = verlet.owned, FAR, 0
    for row in range(verlet.owned):
        rows.order[row] = row


@kernel
def sum_within_radius_of_list(
    emit: Emitter,
    rule: Rule,
    geometry: Geometry,
    inputs: Inputs,
    rows: ParticleData,
    columns: Columns,
    verlet: VerletList,
    sums: Writes[Sums],
    failures: Writes[Failures],
    first: Value,
    stop: Value,
) -> None:
    trace = Trace(emit, rule, geometry, inputs, LANES)

    def in_radii(words: list[Value], axis: int) -> Value:
        whole = words[2 * axis + 1] << 32 - RADIUS_BITS | words[2 * axis].shift_in_zeros(RADIUS_BITS)
        return whole & (trace.local_masks[axis] >> RADIUS_BITS).to(INT32)

    def meet(me: list[Value], other: list[Value]) -> tuple[Neighbor, Value]:
        image, offset = list(other), []
        for axis, period in enumerate(trace.periods):
            exact = other[2 * axis] - me[2 * axis]
            if rule.boundary.periodic_axes(len(trace.axes))[axis]:
                # A member is either within a few radii, or about a period away.
                here, half = in_radii(me, axis), (period >> RADIUS_BITS + 1).to(INT32)
                lap = (here < half + (ORIGIN >> RADIUS_BITS)).select(-period.to(INT32), period.to(INT32))
                exact = (in_radii(other, axis) - (here - half)).is_below(2 * half).select(exact, exact + lap)
            image[2 * axis : 2 * axis + 2] = halves(joined(*me[2 * axis : 2 * axis + 2]) + exact.to(INT64))
            offset.append(exact.to(FLOAT32))
        return trace.neighbor(image.__getitem__, lambda: offset), square_of(offset) <= RADIUS**2

    with emit.loop(first, stop, LANES) as entry:
        me = [column_word(columns, word, entry, LANES) for word in range(rule.layout.words)]
        start, lengths = verlet.starts[entry / LANES].to(INT64), verlet.lengths.load(entry, LANES)
        total, left = Accumulator(trace), Variable(lengths)
        with emit.loop(start, start + highest(lengths).to(INT64) * LANES, LANES) as place:
            members = [verlet.rows[place + lane] for lane in range(LANES)]
            other, is_within = meet(me, load_words(rows.current, members, rule.layout.words))
            total.add(
                trace.contributions(trace.particle(me.__getitem__), other), is_within & (left.value > 0)
            )
            left.value -= 1
        total.store(sums, entry - first, LANES, emit.first_lanes(stop - entry, LANES), failures)


def verlet_stages(workspace: Workspace, by_cells: Stages) -> Stages:
    """`by_cells` is the same search with no list. It serves each rebuild, and the steps that have none."""
    verlet = workspace[VerletList]

    def only_if(field: str, stages: Iterable[Stage]) -> list[Stage]:
        return [stage.only_if(verlet, field) for stage in stages]

    checking = [
        workspace.stage(find_displacements),
        reduction_stage(workspace, Displacements),
        workspace.stage(check_skin),
    ]
    # The first exchange lets particles migrate. The second then finds the ghosts of the rows that stay.
    sorting = [*exchange_stages(workspace), *by_cells.ordering]
    rebuilding = [*sorting, workspace.stage(keep_owned_rows), *sorting, workspace.stage(build_list)]
    agreeing = [reduction_stage(workspace, Overflow), workspace.stage(agree_on_overflow)]
    refreshing = workspace.stages(
        drop_ghosts, repack_halo, send_halo, await_halo, receive_halo, list_in_place
    )
    summing = workspace.stages(fill_columns, sum_within_radius_of_list)
    return Stages(
        only_if("is_complete", refreshing),
        [*only_if("is_complete", summing), *only_if("is_incomplete", by_cells.summing)],
        exchange=[*checking, *only_if("needs_rebuild", rebuilding + agreeing)],
    )
