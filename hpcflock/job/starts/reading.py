"""A rank's share of a start."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hpcflock.errors import InputError
from hpcflock.job.starts.survey import survey_start
from hpcflock.readers.source import Block, reading, taken

if TYPE_CHECKING:
    from hpcflock.job.resolved import Job


def read_start(job: "Job", rows: slice) -> Block:
    """These rows of a file start: position, unit heading, and whatever else the file holds."""
    assert job.start
    origin, per_tile = job.start.origin, job.start.particles
    if isinstance(origin.place, Path) and survey_start(origin).digest != job.start_digest:
        raise InputError(f"{origin.place}: changed after the job was read; start again")
    start, stop, _ = rows.indices(job.system.particles)
    kept: Block = {}
    first = 0
    with reading(origin.place):
        for block in origin.open().blocks(origin.box, job.start.needs_sorting):
            kept = kept or {
                name: np.empty((stop - start, *values.shape[1:]), values.dtype)
                for name, values in _in_tile(job, block, 0).items()
            }
            for tile in range(start // per_tile, math.ceil(stop / per_tile)):
                low = tile * per_tile + first
                part = taken(block, slice(max(start - low, 0), max(stop - low, 0)))
                for name, values in _in_tile(job, part, tile).items():
                    kept[name][max(low - start, 0) :][: len(values)] = values
            first += len(block["position"])
            if first >= stop:
                break
    return kept


def _in_tile(job: "Job", block: Block, tile: int) -> Block:
    if job.initial.tile is None:
        return block
    sides = np.divide(job.system.box or (), job.initial.tile)
    position = block["position"] % sides + sides * np.unravel_index(tile, job.initial.tile)
    return {name: values for name, values in block.items() if name != "image"} | {"position": position}
