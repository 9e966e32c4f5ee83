"""The three ways in which ranks write their pieces into a part that is laid out already."""

import errno
import fcntl
import math
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcflock.domain.communicator import Communicator
from hpcflock.errors import StorageError
from hpcflock.storage.manifest import Variable

# MPI counts are 32 bits.
_LONGEST_WRITE = 1 << 30


class Piece(NamedTuple):
    """Values that lie side by side in a variable, and the leading indices of the first of them."""

    name: str
    corner: tuple[int, ...]
    values: np.ndarray


def write_pieces(
    comm: Communicator,
    path: Path,
    pieces: Iterable[Piece],
    variables: dict[str, Variable],
    offsets: dict[str, int],
) -> None:
    """Collective. A rank whose write fails still closes the file with the others, and then raises."""
    import h5py

    # MPI-IO reads what comes before a colon as the name of a file system.
    if comm.size == 1 or ":" in str(path) or not _all_can_lock(comm, path):
        write_at(path, _as_bytes(pieces, variables, offsets), durable=comm.size > 1)
    elif h5py.get_config().mpi:
        _write_with_mpio_driver(comm, path, pieces)
    else:
        _write_with_mpi_io(comm, path, _as_bytes(pieces, variables, offsets))


def _all_can_lock(comm: Communicator, path: Path) -> bool:
    """MPI-IO takes locks on NFS, and aborts where the file system has none."""
    try:
        with path.open("rb") as file:
            # Released with the file, and far beyond any byte that a rank writes.
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB, 1, 1 << 60)
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        has_failed = False
    except OSError:
        has_failed = True
    return not comm.max(np.array([has_failed], np.int64))[0]


def write_at(path: Path, writes: Iterable[tuple[int, bytes | memoryview]], durable: bool = False) -> None:
    with path.open("r+b", buffering=0) as file:
        for offset, data in writes:
            while data:
                written = os.pwrite(file.fileno(), data, offset)
                offset, data = offset + written, data[written:]
        if durable:
            os.fsync(file.fileno())


def _as_bytes(
    pieces: Iterable[Piece], variables: dict[str, Variable], offsets: dict[str, int]
) -> Iterator[tuple[int, memoryview]]:
    for name, corner, values in pieces:
        variable = variables[name]
        values = np.ascontiguousarray(values, variable.dtype)
        before = sum(index * math.prod(variable.row_shape[axis:]) for axis, index in enumerate(corner))
        data = values.reshape(-1).view(np.uint8).data
        for first in range(0, len(data), _LONGEST_WRITE):
            yield offsets[name] + before * values.itemsize + first, data[first : first + _LONGEST_WRITE]


def _write_with_mpi_io(comm: Communicator, path: Path, writes: Iterable[tuple[int, memoryview]]) -> None:
    from mpi4py import MPI

    status = MPI.Status()
    with _collective(comm, path):
        file = MPI.File.Open(comm.mpi, os.fspath(path), MPI.MODE_WRONLY)
    try:
        for offset, data in writes:
            file.Write_at(offset, [data, MPI.BYTE], status)
            if status.Get_count(MPI.BYTE) != len(data):
                raise OSError(errno.ENOSPC, "")
    except MPI.Exception as error:
        raise OSError(" ".join(str(error).split())) from None
    finally:
        with _collective(comm, path):
            file.Sync()
            file.Close()


def _write_with_mpio_driver(comm: Communicator, path: Path, pieces: Iterable[Piece]) -> None:
    import h5py

    with _collective(comm, path):
        file = h5py.File(path, "r+", driver="mpio", comm=comm.mpi)
    try:
        # Independent writes: a rank with nothing to write cannot hold up the others.
        for name, corner, values in pieces:
            if values.size:
                place = (slice(at, at + extent) for at, extent in zip(corner, values.shape, strict=False))
                file[name][tuple(place)] = values
    finally:
        with _collective(comm, path):
            file.flush()
            file.close()


@contextmanager
def _collective(comm: Communicator, path: Path) -> Iterator[None]:
    """A rank that fails in a call which all must make leaves the others waiting in theirs."""
    try:
        yield
    except Exception as error:
        comm.abort(StorageError(f"{path}: cannot be written: {' '.join(str(error).split())}"))
