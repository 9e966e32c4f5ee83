"""Estimating the work of a step from a sample of the particles, for load balancing."""

import numpy as np

from hpcflock.compiler.formats import Geometry
from hpcflock.compiler.groups import Group, Int64s, Integer, Writes
from hpcflock.compiler.kernel import kernel
from hpcflock.domain.load_balance import COST_OF_ROW
from hpcflock.neighbors.cell_list import CellList, cell_of, range_around
from hpcflock.particles.data import GONE, ParticleData
from hpcflock.particles.sorting import WideKeys

_SAMPLE_SIZE = 1024


class LoadSample(Group):
    """A sample of the rows, with the work that each stands for."""

    count: Integer
    rows: Int64s
    work: Int64s

    def __init__(self) -> None:
        super().__init__(rows=np.zeros(_SAMPLE_SIZE, np.int64), work=np.zeros(_SAMPLE_SIZE, np.int64))


@kernel
def sample_load(
    geometry: Geometry,
    rows: ParticleData,
    cells: CellList,
    wide: WideKeys,
    load: Writes[LoadSample],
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
