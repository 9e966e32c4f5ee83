"""The latest checkpoint of an earlier run."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hpcflock.errors import InputError
from hpcflock.grids.stored import GRID
from hpcflock.readers.source import SPECIES, Block, Box
from hpcflock.species import species_of, species_starts

_ROWS_PER_READ = 1 << 18


class EarlierRun:
    """Stands in for a `Frame`."""

    depends_on_box = False

    def __init__(self, directory: Path, dimensions: int | None) -> None:
        from hpcflock.storage.manifest import read_manifest

        self._directory = directory
        self.notes: list[str] = []
        self.warnings: list[str] = []
        system = read_manifest(directory).job["system"]
        stored = system["dimensions"]
        if stored != dimensions:
            raise InputError(f"is a run in {stored} dimensions, but system.dimensions = {dimensions}")
        self._species_starts = species_starts(system.get("species"), system["particles"])
        box = Box((0.0,) * stored, tuple(system["box"]), (True,) * stored) if "box" in system else None
        self.box = box and box.with_boundary(system["boundary"])

    def blocks(self, box: tuple[float, ...] | None, sort: bool) -> Iterator[Block]:
        from hpcflock.storage import read_checkpoint

        first, rows = 0, _ROWS_PER_READ
        while rows == _ROWS_PER_READ:
            _, block = read_checkpoint(self._directory, slice(first, first + _ROWS_PER_READ))
            if rows := len(block["position"]):
                species = species_of(np.arange(first, first + rows), self._species_starts)
                yield block | ({SPECIES: species} if self._species_starts[1:] else {})
            first += rows


def checkpoint_grids(directory: Path) -> dict[str, Any]:
    """Their rows are read as they are sliced."""
    from hpcflock.storage.manifest import read_manifest
    from hpcflock.storage.reading import state_rows

    manifest = read_manifest(directory)
    stored = (
        state_rows(directory, manifest, manifest.checkpoints[-1], slice(0)) if manifest.checkpoints else {}
    )
    return {name: rows for name, rows in stored.items() if name.startswith(GRID)}
