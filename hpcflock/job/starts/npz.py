"""NumPy archives, read a block at a time. Only raw numbers are read, so nothing is ever unpickled."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from zipfile import BadZipFile, ZipFile

import numpy as np
from numpy.lib import format as npy

from hpcflock.errors import InputError
from hpcflock.job.starts.block import ROWS_PER_BLOCK, Block, checked

HOW_TO_SAVE = "save it with numpy.savez(path, position=..., heading=...), or as CSV"


def read_npz(path: Path, dimensions: int) -> Iterator[Block]:
    try:
        with ZipFile(path) as archive:
            arrays = {name: _Array(archive, member, dimensions) for name, member in _members(archive).items()}
            total = _common_length(arrays)
            for first in range(0, total, ROWS_PER_BLOCK):
                count = min(ROWS_PER_BLOCK, total - first)
                raw = {name: array.read(count) for name, array in arrays.items()}
                yield checked(raw, lambda row: f"row {first + row} (counted from 0)")  # noqa: B023
    except InputError:
        raise
    except (BadZipFile, EOFError, RuntimeError, ValueError, zlib.error) as error:
        raise InputError(f"is damaged or incomplete ({error}); {HOW_TO_SAVE}") from None


def _members(archive: ZipFile) -> dict[str, str]:
    held = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
    members: dict[str, str] = {}
    for member in held:
        role = member.lower().replace("velocities", "velocity").removesuffix("s")
        if role in ("position", "heading", "velocity") and members.setdefault(role, member) != member:
            raise InputError(f"holds both {members[role]} and {member}; keep one")
    if "position" not in members or len(members) < 2:
        raise InputError(
            f"needs the arrays position and heading (or velocity), and holds {', '.join(held) or 'none'}; "
            f"{HOW_TO_SAVE}"
        )
    return members


class _Array:
    """One (N, dimensions) array of an archive, read from top to bottom."""

    def __init__(self, archive: ZipFile, name: str, dimensions: int) -> None:
        stream = archive.open(f"{name}.npy")
        short_header = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if short_header else npy.read_array_header_2_0
        shape, by_column, self._dtype = read_header(stream)
        if self._dtype.kind not in "fiu":
            raise InputError(
                f"{name} has the type {self._dtype}; give real numbers (objects are never loaded)"
            )
        if shape[1:] != (dimensions,) and not (dimensions == len(shape) == 1):
            advice = "transpose it" if shape[:1] == (dimensions,) else "fix it or system.dimensions"
            raise InputError(f"{name} has the shape {shape} and needs (particles, {dimensions}); {advice}")
        self.rows = shape[0]
        self._streams = [stream]
        self._width = 1 if by_column else dimensions
        for column in range(1, dimensions if by_column else 1):
            self._streams.append(archive.open(f"{name}.npy"))
            self._streams[-1].seek(stream.tell() + column * self.rows * self._dtype.itemsize)

    def read(self, count: int) -> np.ndarray:
        size = count * self._width * self._dtype.itemsize
        parts = [np.frombuffer(stream.read(size), self._dtype) for stream in self._streams]
        return np.hstack([part.reshape(count, self._width) for part in parts], dtype=np.float64)


def _common_length(arrays: dict[str, _Array]) -> int:
    total = arrays["position"].rows
    for name, array in arrays.items():
        if array.rows != total:
            raise InputError(
                f"position has {total} rows and {name} has {array.rows}; give each particle one row in both"
            )
    return total
