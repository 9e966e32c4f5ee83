"""The latest checkpoint of an earlier run."""

from collections.abc import Iterator
from pathlib import Path

from hpcflock.errors import InputError
from hpcflock.job.starts.block import Block

_ROWS_PER_READ = 1 << 18


def read_earlier_run(directory: Path, dimensions: int) -> Iterator[Block]:
    from hpcflock.storage import read_checkpoint

    first = 0
    while True:
        _, block = read_checkpoint(directory, slice(first, first + _ROWS_PER_READ))
        rows, stored_dimensions = block["position"].shape
        if stored_dimensions != dimensions:
            raise InputError(
                f"is a run in {stored_dimensions} dimensions, but system.dimensions = {dimensions}"
            )
        if rows:
            yield block
        if rows < _ROWS_PER_READ:
            return
        first += rows
