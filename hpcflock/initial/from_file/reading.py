"""A rank's share of a start."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hpcflock.errors import InputError
from hpcflock.initial.from_file.survey import survey_start
from hpcflock.readers.source import ROWS_PER_BLOCK, SPECIES, Block, reading, taken

if TYPE_CHECKING:
    from hpcflock.job.resolved import Job


def read_start(job: "Job", rows: slice) -> Block:
    """These rows of a file start: position, unit heading, and whatever else the file holds."""
    assert job.start
    origin = job.start.origin
    if isinstance(origin.place, Path) and survey_start(origin).digest != job.start_digest:
        raise InputError(f"{origin.place}: changed after the job was read; start again")
    start, stop, _ = rows.indices(job.system.particles)
    kept: Block = {}
    first = 0
    with reading(origin.place):
        for block in origin.open().blocks(origin.box, job.start.needs_sorting):
            block.pop(SPECIES, None)
            kept = kept or {
                name: np.empty((stop - start, *values.shape[1:]), values.dtype)
                for name, values in _in_tile(job, block, 0).items()
            }
            for low, part, tile in _copies(job, block, first, range(start, stop)):
                for name, values in _in_tile(job, part, tile).items():
                    kept[name][low - start :][: len(values)] = values
            first += len(block["position"])
            if first >= stop:
                break
    return kept


def _copies(
    job: "Job", block: Block, first: int, wanted: range
) -> Iterator[tuple[int, Block, int | np.ndarray]]:
    """The stretches of wanted ids that a block fills: the first id of each, its rows, and their tile."""
    tiles = math.prod(job.initial.tile or ())
    per_tile = job.system.particles // tiles
    if job.system.species and tiles > 1:
        # The copies of a particle follow each other, which keeps the ids in the order of the species.
        low, high = (
            max(wanted.start, first * tiles),
            min(wanted.stop, (first + len(block["position"])) * tiles),
        )
        for piece in range(low, high, ROWS_PER_BLOCK):
            rows, tile = np.divmod(np.arange(piece, min(piece + ROWS_PER_BLOCK, high)), tiles)
            yield piece, taken(block, rows - first), tile
        return
    for copy in range(wanted.start // per_tile, math.ceil(wanted.stop / per_tile)):
        low = copy * per_tile + first
        part = taken(block, slice(max(wanted.start - low, 0), max(wanted.stop - low, 0)))
        yield max(low, wanted.start), part, copy


def _in_tile(job: "Job", block: Block, tile: int | np.ndarray) -> Block:
    if job.initial.tile is None:
        return block
    sides = np.divide(job.system.box or (), job.initial.tile)
    position = block["position"] % sides + sides * np.transpose(np.unravel_index(tile, job.initial.tile))
    return {name: values for name, values in block.items() if name != "image"} | {"position": position}
