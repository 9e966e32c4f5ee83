"""The cell list: a grid of cells, and the rows sorted by their cell.

Cells are numbered along x first, so a stretch of one line of cells is one range of `order`.
"""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from hpcflock.compiler.compaction import Compactor
from hpcflock.compiler.emitter import Emitter, Variable
from hpcflock.compiler.formats import Geometry, local_positions
from hpcflock.compiler.groups import (
    DONE,
    NEEDS_ROOM,
    Growing,
    Int32s,
    Int64s,
    Integer,
    PerAxis,
    Real,
    Writes,
    aligned_zeros,
)
from hpcflock.compiler.kernel import Stage, kernel
from hpcflock.compiler.workspace import Workspace
from hpcflock.domain.halo_exchange import pack_halo
from hpcflock.domain.messages import await_halo, receive_halo, send_halo
from hpcflock.domain.subdomain import Box, Halo, Subdomain
from hpcflock.fixed_point import FAR, RADIUS, RADIUS_BITS
from hpcflock.models.layout import Layout
from hpcflock.neighbors.search import FIRST_REVIEW, Search
from hpcflock.particles.data import GHOST, GONE, LANES, ParticleData, coordinate
from hpcflock.particles.failures import TOO_SPREAD_OUT, Failures
from hpcflock.particles.sorting import WideKeys, bit_length, bounds, list_present, radix_sort
from hpcflock.particles.transposing import load_words
from hpcflock.rules.elements import INT32, INT64
from hpcflock.rules.functions import minimum
from hpcflock.rules.neighborhoods import Neighborhood
from hpcflock.rules.values import Value

# The low words of positions repeat every 512 radii. Within this length they tell particles apart.
UNAMBIGUOUS = 192 * RADIUS
MOST_LINES = 25
# In particle steps on each rank.
_WORK_PER_REVIEW = 4_000_000
# Beyond this many cells per particle, clearing cells costs more than sorting without them.
_CELLS_PER_PARTICLE = 16
# A running sum over eight lanes: within each half, and then across. Lane 8 stands for zero.
_WIDTH, _PREFIX_STEPS = 8, [(8, 0, 1, 2, 8, 4, 5, 6), (8, 8, 0, 1, 8, 8, 4, 5), (8, 8, 8, 8, 3, 3, 3, 3)]


class CellList(Growing):
    reach: Integer  # the farthest that a search looks
    origin: PerAxis
    extent: PerAxis
    bits: PerAxis  # a cell is 2^bits units wide
    counts: PerAxis
    total: Integer
    lines: Integer  # how many lie within reach of a cell
    line_shifts: Int64s  # from a cell to the one beside it in each
    is_long: Integer  # an extent is above UNAMBIGUOUS
    is_fixed: Integer  # the grid covers all that the rank sees, so a row's cell is known when it moves
    is_indexed: Integer  # `starts` is in use; otherwise the sorted wide keys are
    crowding: Real  # the density that a particle finds around itself, per cubic radius
    starts: Int32s  # each cell's first entry of `order`

    def __init__(self) -> None:
        super().__init__(line_shifts=np.zeros(MOST_LINES, np.int64))

    def allocate(self) -> None:
        self.starts = aligned_zeros(self.capacity + 2 * LANES, np.int32)


@kernel
def _margin(cells: CellList, axis: int) -> int:
    return ((cells.reach - 1) >> cells.bits[axis]) + 1


@kernel
def lay_cells(geometry: Geometry, cells: Writes[CellList], particles: int) -> None:
    """From `origin` over `extent`. The total is 0 if the cells cannot be numbered."""
    density, total = float(particles), 1.0
    for axis in range(geometry.dimensions):
        density /= max(cells.extent[axis] / RADIUS, 1.0)
    for axis in range(3):
        # Wide cells keep the number of a cell within 64 bits, whatever the box.
        bits = RADIUS_BITS + (5 if cells.extent[axis] >> (RADIUS_BITS + 20) else 0)
        if axis == 0:
            # Along x a cell may be any width. About one particle in each is quickest.
            # Clumps want narrow ones too, as far as the empty space between can afford them.
            density = max(density, min(cells.crowding / 8, 10 * density))
            bits += int(density < 0.25 and cells.reach == RADIUS) - int(density > 1.2) - int(density > 3)
        cells.bits[axis] = bits
        # Empty cells end each line, and empty lines each plane: a look past an edge finds nobody.
        empty = _margin(cells, axis) if axis + 1 < geometry.dimensions else 0
        cells.counts[axis] = (cells.extent[axis] >> bits) + 1 + empty
        total *= cells.counts[axis]
    cells.total = cells.counts[0] * cells.counts[1] * cells.counts[2] if total < FAR else 0
    along_y = _margin(cells, 1) * (geometry.dimensions > 1)
    along_z = _margin(cells, 2) * (geometry.dimensions > 2)
    cells.lines = 0
    for z in range(-along_z, along_z + 1):
        for y in range(-along_y, along_y + 1):
            cells.line_shifts[cells.lines] = (z * cells.counts[1] + y) * cells.counts[0]
            cells.lines += 1
    cells.is_long = max(cells.extent[0], cells.extent[1], cells.extent[2]) > UNAMBIGUOUS
    cells.is_indexed = total <= min(_CELLS_PER_PARTICLE * particles + 4096, 1 << 29)
    cells.wanted = cells.total if cells.is_indexed else 0


@kernel
def cell_along(geometry: Geometry, rows: ParticleData, cells: CellList, row: int, axis: int) -> int:
    return (coordinate(geometry, rows, row, axis) - cells.origin[axis]) >> (cells.bits[axis] & 63)


@kernel
def cell_of(geometry: Geometry, rows: ParticleData, cells: CellList, row: int) -> int:
    line = cell_along(geometry, rows, cells, row, 1)
    if geometry.dimensions == 3:
        line += cell_along(geometry, rows, cells, row, 2) * cells.counts[1]
    return line * cells.counts[0] + cell_along(geometry, rows, cells, row, 0)


class FixedGrid:
    """`cell_of` for traced kernels. Without a fixed grid it gives 0."""

    def __init__(self, cells: CellList, dimensions: int) -> None:
        self._axes = [
            (cells.origin[axis], cells.bits[axis], cells.counts[axis]) for axis in range(dimensions)
        ]
        self._mask = -cells.is_fixed.to(INT32)

    def cell_at(self, position: list[Value]) -> Value:
        cell = position[0].like(0, INT32)
        for x, (origin, bits, count) in zip(reversed(position), reversed(self._axes), strict=True):
            cell = cell * count.to(INT32) + ((x - origin) >> bits).to(INT32)
        return cell & self._mask


@kernel
def fit_cells(
    geometry: Geometry,
    rows: Writes[ParticleData],
    cells: Writes[CellList],
    wide: Writes[WideKeys],
    failures: Writes[Failures],
) -> int:
    """In open or nearly empty space, lay cells over the rows. If they are still too many, sort here."""
    if cells.is_fixed:
        return DONE
    list_present(rows)
    for axis in range(geometry.dimensions):
        low, high = bounds(geometry, rows, axis)
        cells.origin[axis], cells.extent[axis] = low, high - low if rows.ordered else 0
    lay_cells(geometry, cells, rows.ordered)
    wide.wanted = 0 if cells.is_indexed else rows.ordered
    if cells.wanted > cells.capacity or wide.wanted > wide.capacity:
        return NEEDS_ROOM
    if cells.total == 0:
        failures.bits |= TOO_SPREAD_OUT
        rows.ordered = 0
    elif cells.is_indexed:
        for entry in range(rows.ordered):
            rows.keys[rows.order[entry]] = cell_of(geometry, rows, cells, rows.order[entry])
    else:
        for entry in range(rows.ordered):
            wide.keys[entry] = cell_of(geometry, rows, cells, rows.order[entry])
        radix_sort(rows, wide, 0, bit_length(cells.total))
    return DONE


@kernel
def sort_by_cell(emit: Emitter, rows: Writes[ParticleData], cells: Writes[CellList]) -> None:
    """A counting sort of row numbers. The records stay where they are."""
    with emit.when(cells.is_indexed == 0):
        emit.leave(DONE)
    starts, count, total = cells.starts, rows.count, cells.total
    zeros = emit.constant(0, INT32, _WIDTH)

    def bucket(row: Value) -> Value:
        """Rows that are gone come last."""
        key = rows.keys[row].to(INT64)
        return key.is_below(total).select(key, total)

    with emit.loop(0, total + 2, _WIDTH) as cell:
        starts[cell] = zeros
    # `following` is free until the update. With each row's place in its cell, the second pass only reads.
    with emit.loop(0, count) as row:
        cell = bucket(row) + 1
        rows.following[row] = earlier = starts[cell]
        starts[cell] = earlier + 1
    carried = Variable(zeros)
    with emit.loop(0, total + 2, _WIDTH) as cell:
        running = starts.load(cell, _WIDTH)
        for lanes in _PREFIX_STEPS:
            running += running.pick(lanes, zeros)
        starts[cell] = running + carried.value
        carried.value += running.pick([_WIDTH - 1] * _WIDTH)
    with emit.loop(0, count) as row:
        rows.order[starts[bucket(row)] + rows.following[row]] = row
    rows.ordered = starts[total]


@kernel
def _first_entry_from(rows: ParticleData, cells: CellList, wide: WideKeys, cell: int) -> int:
    if cells.is_indexed:
        return cells.starts[min(max(cell, 0), cells.total)]
    first, left = 0, rows.ordered + 1
    while left > 1:
        half = left >> 1
        first += half * (wide.keys[first + half - 1] < cell)
        left -= half
    return first


@kernel
def range_around(
    rows: ParticleData, cells: CellList, wide: WideKeys, cell: int, line: int
) -> tuple[int, int]:
    """For one particle: who may be within reach, in one of the `lines` around its cell."""
    beside, margin = cell + cells.line_shifts[line], _margin(cells, 0)
    start = _first_entry_from(rows, cells, wide, beside - margin)
    return start, _first_entry_from(rows, cells, wide, beside + margin + 1)


@kernel
def is_within_radius(geometry: Geometry, rows: ParticleData, one: int, other: int) -> bool:
    square = 0
    for axis in range(geometry.dimensions):
        square += (coordinate(geometry, rows, other, axis) - coordinate(geometry, rows, one, axis)) ** 2
    return square <= RADIUS * RADIUS


@kernel
def bin_halo(
    emit: Emitter,
    layout: Layout,
    geometry: Geometry,
    domain: Subdomain,
    cells: CellList,
    rows: Writes[ParticleData],
) -> None:
    """After the halo exchange: give the rows that it listed their cells, and mark the ghosts."""
    owned, seen = (
        Box(*ends, layout.dimensions)
        for ends in ((domain.low, domain.high), (domain.halo_low, domain.halo_high))
    )
    grid, count, lanes = FixedGrid(cells, layout.dimensions), rows.ordered, Compactor.WIDTH
    with emit.loop(0, count, lanes) as entry:
        # Lanes past the end repeat the last row.
        listed = [rows.order[minimum(entry + lane, count - 1)].to(INT64) for lane in range(lanes)]
        words = load_words(rows.current, listed, layout.words)
        position, id_word = local_positions(geometry, layout, words), layout.slots["id"].first
        keys = seen.holds(position).select(grid.cell_at(position), GONE)
        marked = owned.holds(position).select(words[id_word], words[id_word] | GHOST)
        for lane, row in enumerate(listed):
            rows.keys[row], rows.current[row * layout.words + id_word] = keys.lane(lane), marked.lane(lane)


def exchange_stages(workspace: Workspace) -> list[Stage]:
    return workspace.stages(pack_halo, send_halo, await_halo, receive_halo, bin_halo)


class CellListSearch(Search):
    """A search within a cutoff. Periodic images are ghosts, so no offset needs wrapping."""

    # In radii.
    reach: ClassVar[float] = 1

    @property
    def radius(self) -> float:
        return self.among.radius

    @property
    def halo(self) -> Halo:
        return Halo(int(self.reach * RADIUS), has_images=True)

    def for_measuring(self) -> Neighborhood:
        return replace(self.among, radius=1.0)

    def sorting(self, workspace: Workspace) -> list[Stage]:
        return workspace.stages(fit_cells, sort_by_cell)

    def review(self, workspace: Workspace) -> tuple[Search, float]:
        """Fit the width of the cells to the crowding that a sample of the last step's rows found."""
        cells, rows = workspace[CellList], workspace[ParticleData]
        if cells.is_indexed and (count := cells.starts[cells.total]):
            entries = np.arange(0, count, count // 512 + 1, dtype=np.int32)
            found = np.searchsorted(cells.starts[: cells.total + 1], entries, "right")
            others, before = cells.starts[found] - cells.starts[found - 1] - 1, cells.bits[0]
            cells.crowding = others.mean() * 2.0 ** (RADIUS_BITS - before)
            self.fit_to_subdomain(workspace, self._ranks)
            if cells.bits[0] != before:
                rows.forget_cells()
        return self, max(4 * FIRST_REVIEW, _WORK_PER_REVIEW * self._ranks // self.particles)

    def fit_to_subdomain(self, workspace: Workspace, ranks: int) -> None:
        cells, domain, lay = workspace[CellList], workspace[Subdomain], workspace.stage(lay_cells)
        cells.reach, cells.is_fixed, self._ranks = self.halo.width, 0, ranks
        if workspace.rule.boundary.has_box:
            cells.origin[:], cells.extent[:] = domain.halo_low, domain.halo_high - domain.halo_low
            lay(self.particles // ranks)
            cells.make_room()
            cells.is_fixed = cells.is_indexed
