"""Passes over sorted cells that serve observables and load balancing, not the rule."""

import numpy as np

from hpcflock.compiler.formats import RADIUS, Geometry
from hpcflock.compiler.groups import Group, Int32s, Int64s, Integer, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.compiler.tracing import Inputs
from hpcflock.kernels.cells import Cells, cell_of, range_around
from hpcflock.kernels.sorting import WideKeys
from hpcflock.kernels.state import GONE, Rows, coordinate, id_of
from hpcflock.models.trackers import TAGGED

# In tests of one candidate, from profiles of the metric step.
COST_OF_ROW = 40
_SAMPLE_SIZE = 1024


class Meetings(Group):
    first_word: Integer


class Labels(Group):
    parents: Int32s  # for each entry of `order`


class Load(Group):
    """A sample of the rows, with the work that each stands for."""

    count: Integer
    rows: Int64s
    work: Int64s

    def __init__(self) -> None:
        super().__init__(rows=np.zeros(_SAMPLE_SIZE, np.int64), work=np.zeros(_SAMPLE_SIZE, np.int64))


@kernel
def _within_radius(geometry: Geometry, rows: Rows, one: int, other: int) -> bool:
    square = 0
    for axis in range(geometry.dimensions):
        square += (coordinate(geometry, rows, other, axis) - coordinate(geometry, rows, one, axis)) ** 2
    return square <= RADIUS * RADIUS


@kernel
def meet_tagged(
    geometry: Geometry,
    inputs: Inputs,
    cells: Cells,
    wide: WideKeys,
    meetings: Meetings,
    rows: Writes[Rows],
) -> None:
    """Set a tagged particle's bit in all within its radius."""
    apart = max(inputs.particles // TAGGED, 1)
    for entry in range(rows.ordered):
        row = rows.order[entry]
        tag = id_of(rows, row) // apart
        if tag * apart != id_of(rows, row) or tag >= TAGGED:
            continue
        for line in range(cells.lines):
            for candidate in range(
                *range_around(rows, cells, wide, cell_of(geometry, rows, cells, row), line)
            ):
                other = rows.order[candidate]
                if id_of(rows, other) != id_of(rows, row) and _within_radius(geometry, rows, row, other):
                    rows.current[other * rows.words + meetings.first_word + (tag >> 5)] |= 1 << (tag & 31)


@kernel
def _root(parents: Writes[Int32s], entry: int) -> int:
    while parents[entry] != entry:
        parents[entry] = parents[parents[entry]]
        entry = parents[entry]
    return entry


@kernel
def label_clusters(
    geometry: Geometry,
    rows: Rows,
    cells: Cells,
    wide: WideKeys,
    labels: Writes[Labels],
) -> None:
    """Give each entry of `order` the first one that a chain of contacts links it to."""
    parents = labels.parents
    for entry in range(rows.ordered):
        row, root, parents[entry] = rows.order[entry], entry, entry
        cell = cell_of(geometry, rows, cells, row)
        for line in range(cells.lines):
            start, stop = range_around(rows, cells, wide, cell, line)
            for other in range(start, min(stop, entry)):
                if parents[other] != root and _within_radius(geometry, rows, row, rows.order[other]):
                    other_root = _root(parents, other)
                    parents[max(root, other_root)] = min(root, other_root)
                    root = min(root, other_root)
    for entry in range(rows.ordered):
        parents[entry] = _root(parents, entry)


@kernel
def sample_load(
    geometry: Geometry,
    rows: Rows,
    cells: Cells,
    wide: WideKeys,
    load: Writes[Load],
    is_sorted: int,
) -> int:
    """Gives the work of a step on this rank. The last step's cells, if any, tell how crowded a row is."""
    # An odd distance does not fall in step with the groups of lanes.
    apart, total, load.count = (rows.count // _SAMPLE_SIZE + 1) | 1, 0, 0
    for row in range(apart // 2, rows.count, apart):
        if rows.keys[row] != GONE:
            crowd = 0
            for line in range(cells.lines if is_sorted else 0):
                start, stop = range_around(rows, cells, wide, cell_of(geometry, rows, cells, row), line)
                crowd += stop - start
            load.rows[load.count], load.work[load.count] = row, apart * (COST_OF_ROW + crowd)
            total += load.work[load.count]
            load.count += 1
    return total
