"""The stencil of each block of sorted rows: the cells that hold all who may be within a reach.

It is stored as one range of `order` for each line of cells nearby.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from hpcflock.compiler.emitter import Emitter, Variable
from hpcflock.compiler.formats import Geometry, local_positions
from hpcflock.compiler.groups import Group, Int32s, Integer, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.domain.subdomain import Subdomain
from hpcflock.fixed_point import RADIUS
from hpcflock.models.layout import Layout
from hpcflock.neighbors.cell_list import MOST_LINES, UNAMBIGUOUS, CellList
from hpcflock.neighbors.structure_of_arrays import Columns
from hpcflock.particles.data import CHUNK, LANES, ParticleData
from hpcflock.particles.sorting import WideKeys
from hpcflock.particles.transposing import load_words
from hpcflock.rules.elements import BIT, INT32, INT64
from hpcflock.rules.functions import maximum, minimum
from hpcflock.rules.values import Value

BLOCK_BITS = 3
BLOCK = 1 << BLOCK_BITS
_BLOCKS, _WIDTH = CHUNK // BLOCK, 8


class Stencils(Group):
    reach: Integer
    lines: Integer
    ends: Int32s  # by line, start or stop, and block
    candidates: Int32s  # how many each block's stencil holds
    is_far: Int32s  # the low words of the block's candidates may mislead

    def __init__(self, reach: int = RADIUS) -> None:
        lists = {name: np.zeros(_BLOCKS, np.int32) for name in ("candidates", "is_far")}
        super().__init__(reach=reach, ends=np.zeros((MOST_LINES, 2, _BLOCKS), np.int32), **lists)


@contextmanager
def each_range(emit: Emitter, stencils: Stencils, block: Value) -> Iterator[tuple[Value, Value]]:
    with emit.loop(block, stencils.lines * (2 * _BLOCKS), 2 * _BLOCKS) as place:
        yield stencils.ends[place].to(INT64), stencils.ends[place + _BLOCKS].to(INT64)


class Runs:
    """In a traced kernel: the stencils of a chunk's blocks, cut into runs of a few entries.

    The end of a short loop is mispredicted, which costs more than its work. So the ranges are first cut with
    no branch, and a block then has one loop and not one for each range.
    """

    def __init__(self, emit: Emitter, stencils: Stencils, blocks: Value, length: int, most: int) -> None:
        """Stencils of more than `most` entries are left out."""
        room = _BLOCKS * (most // length + MOST_LINES) + LANES
        self._emit, self._ends = emit, emit.scratch(_BLOCKS + 1, INT64)
        self._firsts, self._lacking = emit.scratch(room, INT32), emit.scratch(room, INT32)
        count, steps = Variable(emit.constant(0)), emit.constants(range(0, LANES * length, length))
        self._ends[0] = 0
        with emit.loop(0, blocks) as block:
            with (
                emit.when(stencils.candidates[block] <= most),
                each_range(emit, stencils, block) as (start, end),
            ):

                def add_runs(done: Value | int) -> None:
                    self._firsts[count.value + done] = entries = steps + (start + done * length).to(INT32)
                    self._lacking[count.value + done] = maximum(entries + (length - end).to(INT32), 0)

                runs = (end - start + (length - 1)) >> (length.bit_length() - 1)
                add_runs(0)
                with emit.when(runs > LANES, likely=False), emit.loop(LANES, runs, LANES) as done:
                    add_runs(done)
                count.value += runs
            self._ends[block + 1] = count.value

    @contextmanager
    def of(self, block: Value) -> Iterator[tuple[Value, Value]]:
        """A loop that gives each run's first entry, and how many entries it lacks."""
        with self._emit.loop(self._ends[block], self._ends[block + 1]) as run:
            yield self._firsts[run].to(INT64), self._lacking[run].to(INT64)


@kernel
def find_stencils(
    emit: Emitter,
    layout: Layout,
    geometry: Geometry,
    domain: Subdomain,
    rows: ParticleData,
    cells: CellList,
    wide: WideKeys,
    stencils: Writes[Stencils],
    columns: Writes[Columns],
    first: Value,
    stop: Value,
) -> None:
    """The lanes are the blocks of a chunk. Asks the columns for all that their stencils hold."""
    axes, zero = range(layout.dimensions), emit.constant(0)
    margins = [((stencils.reach - 1) >> cells.bits[axis]) + 1 if axis in axes else zero for axis in range(3)]
    stencils.lines = (2 * margins[1] + 1) * (2 * margins[2] + 1)
    strides = [zero + 1, cells.counts[0], cells.counts[0] * cells.counts[1]]

    def cell_along(position: Value, axis: int) -> Value:
        return (position - cells.origin[axis]) >> cells.bits[axis]

    def cells_of_members(entry: Value) -> list[Value]:
        members = [rows.order[minimum(entry + lane * BLOCK, stop - 1)] for lane in range(_WIDTH)]
        words = load_words(rows.current, members, layout.words)
        return [cell_along(x, axis) for axis, x in enumerate(local_positions(geometry, layout, words))]

    low, high = (Variable(end.to(INT32).spread(_WIDTH)) for end in (first, stop))
    with emit.loop(first, stop, BLOCK * _WIDTH) as entry:
        block = (entry - first) >> BLOCK_BITS
        one, other = cells_of_members(entry), cells_of_members(entry + (BLOCK - 1))
        all_ghosts = emit.constant(0, BIT, _WIDTH)
        for axis in axes:
            lowest, highest = cell_along(domain.low[axis], axis), cell_along(domain.high[axis] - 1, axis)
            all_ghosts = (
                (all_ghosts & (one[axis] == other[axis])) | (other[axis] < lowest) | (one[axis] > highest)
            )
        first_cell, last_cell = (
            sum((each[a] * strides[a] for a in axes[1:]), each[0]) for each in (one, other)
        )
        length = last_cell - first_cell
        is_far = (length != other[0] - one[0]) | (length > emit.constant(UNAMBIGUOUS) >> cells.bits[0])
        stencils.is_far[block] = is_far.select(cells.is_long.spread(_WIDTH), 0)
        # Each range begins after the last: those of a block that runs over several lines would overlap.
        reached = Variable(all_ghosts.select(rows.ordered.to(INT32), 0))
        place, candidates = Variable(block), Variable(reached.value.like(0))
        with emit.loop(-margins[2], margins[2] + 1) as z, emit.loop(-margins[1], margins[1] + 1) as y:
            shift = z * strides[2] + y * strides[1]
            wanted = (first_cell + (shift - margins[0]), last_cell + (shift + margins[0] + 1))
            start, end = (
                maximum(reached.value, found) for found in first_entries(emit, rows, cells, wide, wanted)
            )
            stencils.ends[place.value], stencils.ends[place.value + _BLOCKS], reached.value = start, end, end
            place.value += 2 * _BLOCKS
            candidates.value += end - start
            low.value = minimum(low.value, start)
        high.value = maximum(high.value, all_ghosts.select(0, reached.value))
        stencils.candidates[block] = candidates.value
    columns.low, columns.high = low.value.folded(minimum, 1).lane(0), high.value.folded(maximum, 1).lane(0)


def first_entries(
    emit: Emitter, rows: ParticleData, cells: CellList, wide: WideKeys, wanted: tuple[Value, ...]
) -> list[Value]:
    """The first entry of `order` in each of these cells, or in a later one."""
    found = [Variable(cell.like(0, INT32)) for cell in wanted]
    with emit.either(cells.is_indexed != 0) as (indexed, sparse):
        with indexed:
            for entry, cell in zip(found, wanted, strict=True):
                entry.value = cells.starts.gather(minimum(maximum(cell.to(INT32), 0), cells.total.to(INT32)))
        with sparse:
            left = Variable(rows.ordered + 1)
            with emit.loop_while(lambda: left.value > 1):
                half = (left.value >> 1).to(INT32)
                for entry, cell in zip(found, wanted, strict=True):
                    entry.value += (wide.keys.gather(entry.value + (half - 1)) < cell).select(half, 0)
                left.value -= left.value >> 1
    return [entry.value for entry in found]
