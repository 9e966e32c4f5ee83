"""Rows of committed output and of checkpoints, also while the run goes on."""

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from hpcflock.domain.communicator import Communicator
from hpcflock.errors import StorageError
from hpcflock.grids.stored import GRID
from hpcflock.storage.checksums import block_count, read_into, verify
from hpcflock.storage.manifest import CHECKPOINT, Manifest, Part, read_manifest

T = TypeVar("T")
Arrays = dict[str, np.ndarray]

_READ_AHEAD_BYTES = 4 << 20


def following_writer(directory: Path, read: Callable[[Manifest], T], manifest: Manifest | None = None) -> T:
    """A writer may remove files that an earlier manifest listed. Then the read is made again."""
    manifest = manifest or read_manifest(directory)
    while True:
        try:
            return read(manifest)
        except StorageError:
            tried, manifest = manifest, read_manifest(directory)
            if manifest == tried:
                raise


def read_rows(
    directory: Path,
    manifest: Manifest,
    name: str,
    rows: slice,
    parts: list[Part] | None = None,
    within: slice | None = None,
) -> np.ndarray:
    """`within` chooses along the second dimension, so that a piece of a large frame can be read alone."""
    variable, parts = manifest.variables[name], manifest.parts if parts is None else parts
    first, stop, _ = rows.indices(sum(part.rows(name) for part in parts))
    shape, skipped = list(variable.row_shape), 0
    if within is not None:
        inner = range(shape[0])[within]
        shape[0], skipped = len(inner), inner.start * variable.row_bytes // shape[0]
    result = np.empty((max(stop - first, 0), *shape), variable.dtype)
    before = 0
    for part in parts:
        low, high = max(first, before), min(stop, before + part.rows(name))
        at_once = max(1, high - low) if shape == variable.row_shape else 1
        for row in range(low, high, at_once):
            offset = part.extents[name][0] + (row - before) * variable.row_bytes + skipped
            read_into(directory, part, offset, result[row - first : row - first + at_once])
        before += part.rows(name)
    return result


def velocity(heading: np.ndarray, speed: Any) -> np.ndarray:
    return heading * np.asarray(speed, heading.dtype)[..., None]


class StateRows:
    """Some rows of one variable of a checkpoint, read as they are sliced."""

    def __init__(self, directory: Path, manifest: Manifest, checkpoint: Part, name: str, rows: slice) -> None:
        self._read = partial(read_rows, directory, manifest, name, parts=[checkpoint])
        self._rows = range(checkpoint.rows(name))[rows]
        self._ahead = _READ_AHEAD_BYTES // manifest.variables[name].row_bytes
        self._held, self._values = range(0), self._read(slice(0))

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, rows: slice) -> np.ndarray:
        wanted = self._rows[rows]
        if not self._held.start <= wanted.start <= wanted.stop <= self._held.stop:
            # Every read checks whole blocks, so short ones would check each many times.
            self._held = range(
                wanted.start, min(max(wanted.stop, wanted.start + self._ahead), self._rows.stop)
            )
            self._values = self._read(slice(self._held.start, self._held.stop))
        return self._values[wanted.start - self._held.start : wanted.stop - self._held.start]


def state_rows(directory: Path, manifest: Manifest, checkpoint: Part, rows: slice) -> dict[str, StateRows]:
    """These rows of the particles, and all of each grid."""
    return {
        name.removeprefix(CHECKPOINT): StateRows(
            directory, manifest, checkpoint, name, slice(None) if name.startswith(CHECKPOINT + GRID) else rows
        )
        for name in checkpoint.extents
        if name.startswith(CHECKPOINT)
    }


def read_state(directory: Path, manifest: Manifest, checkpoint: Part, rows: slice) -> Arrays:
    return {name: values[:] for name, values in state_rows(directory, manifest, checkpoint, rows).items()}


def intact_checkpoints(
    directory: Path, manifest: Manifest, comm: Communicator
) -> tuple[list[Part], list[str]]:
    """Those up to the newest that passes its checksums, and what is wrong with any later one. Collective."""
    remaining, problems = list(manifest.checkpoints), []
    while remaining:
        blocks = comm.share(block_count(remaining[-1].size - remaining[-1].origin))
        try:
            comm.together(lambda blocks=blocks: verify(directory, remaining[-1], blocks))  # type: ignore[misc]
            break
        except StorageError as error:
            problems.append(str(error))
            remaining.pop()
    return remaining, problems


def newest_intact(directory: Path, manifest: Manifest) -> Part:
    intact, problems = intact_checkpoints(directory, manifest, Communicator())
    if not intact or (problems and read_manifest(directory) != manifest):
        raise StorageError("; ".join(problems) or f"{directory}: the run has no checkpoint yet")
    for problem in problems:
        warnings.warn(f"{problem}; using the checkpoint of step {intact[-1].step}", stacklevel=6)
    return intact[-1]


def latest_state(directory: Path, rows: slice) -> tuple[Manifest, int, Arrays]:
    def read(manifest: Manifest) -> tuple[Manifest, int, Arrays]:
        checkpoint = newest_intact(directory, manifest)
        return manifest, checkpoint.step, read_state(directory, manifest, checkpoint, rows)

    return following_writer(directory, read)


def read_checkpoint(directory: str | os.PathLike[str], rows: slice) -> tuple[int, Arrays]:
    """Some particles of the newest checkpoint, and its step. Only the blocks that are read are checked."""
    path = Path(directory).expanduser()

    def read(manifest: Manifest) -> tuple[int, Arrays]:
        if not manifest.checkpoints:
            raise StorageError(f"{path}: the run has no checkpoint yet")
        found = state_rows(path, manifest, newest := manifest.checkpoints[-1], rows)
        return newest.step, {name: values[:] for name, values in found.items() if not name.startswith(GRID)}

    return following_writer(path, read)
