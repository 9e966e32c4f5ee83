"""The collective operations that the program needs, for one process or for many."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar, cast

import numpy as np

from hpcflock.errors import HpcflockError

T = TypeVar("T")


class Communicator:
    """One process alone. It needs no MPI library."""

    rank = 0
    size = 1
    mpi: Any = None

    def share(self, total: int, rank: int | None = None) -> slice:
        """The contiguous part of `total` items that belongs to a rank (this one by default)."""
        rank = self.rank if rank is None else rank
        return slice(total * rank // self.size, total * (rank + 1) // self.size)

    def barrier(self) -> None:
        pass

    def broadcast(self, small: T) -> T:
        """Rank 0's value."""
        return small

    def collect(self, small: T) -> list[T]:
        """Every rank's value, on every rank."""
        return [small]

    def together(self, action: Callable[[], T]) -> T:
        """If it fails on any rank for a known cause, raise that on all, so that none is left waiting."""
        try:
            result = action()
        except HpcflockError as error:
            self._raise_first(error)
            raise
        self._raise_first(None)
        return result

    def on_first(self, action: Callable[[], T]) -> T:
        """Rank 0 acts. All get its result, or its error."""
        return cast(T, self.broadcast(self.together(lambda: action() if self.rank == 0 else None)))

    def _raise_first(self, problem: HpcflockError | None) -> None:
        for found in self.collect(problem):
            if found:
                raise found

    def sum(self, values: np.ndarray) -> np.ndarray:
        return values

    def max(self, values: np.ndarray) -> np.ndarray:
        return values

    def swap_rows(self, rows: np.ndarray, outgoing: np.ndarray) -> np.ndarray:
        """Deliver rows that are grouped by destination, so many to each rank."""
        return rows

    def concatenate(self, rows: np.ndarray) -> np.ndarray:
        """The rows of all ranks in rank order, on every rank."""
        return rows

    def for_kernels(self, record: np.ndarray) -> dict[str, int]:
        """What compiled code needs to call MPI itself, and to send rows like these."""
        return {}


class MpiCommunicator(Communicator):
    """The ranks of an mpi4py communicator. Bulk data travels in typed buffers, counts first."""

    def __init__(self, mpi: Any) -> None:
        from mpi4py import MPI

        self._library = MPI
        self._row_types: dict[int, Any] = {}
        self.mpi = mpi
        self.rank = mpi.Get_rank()
        self.size = mpi.Get_size()

    def barrier(self) -> None:
        self.mpi.Barrier()

    def broadcast(self, small: T) -> T:
        return self.mpi.bcast(small)

    def collect(self, small: T) -> list[T]:
        return self.mpi.allgather(small)

    def sum(self, values: np.ndarray) -> np.ndarray:
        return self._reduce(values, self._library.SUM)

    def max(self, values: np.ndarray) -> np.ndarray:
        return self._reduce(values, self._library.MAX)

    def swap_rows(self, rows: np.ndarray, outgoing: np.ndarray) -> np.ndarray:
        incoming = np.empty_like(outgoing)
        self.mpi.Alltoall(outgoing, incoming)
        received = np.empty((incoming.sum(), *rows.shape[1:]), rows.dtype)
        self.mpi.Alltoallv(self._message(rows, outgoing), self._message(received, incoming))
        return received

    def concatenate(self, rows: np.ndarray) -> np.ndarray:
        rows = np.ascontiguousarray(rows)
        counts = np.empty(self.size, np.int64)
        self.mpi.Allgather(np.array([len(rows)], np.int64), counts)
        joined = np.empty((counts.sum(), *rows.shape[1:]), rows.dtype)
        self.mpi.Allgatherv([rows, len(rows), self._row_type(rows)], self._message(joined, counts))
        return joined

    def for_kernels(self, record: np.ndarray) -> dict[str, int]:
        library = self._library
        # The extension module knows which MPI it was linked to.
        linked = ctypes.CDLL(library.__file__)
        names = ("isend", "probe", "get_count", "recv", "wait", "allreduce", "wtime")
        functions = {name: ctypes.cast(linked[f"MPI_{name.capitalize()}"], ctypes.c_void_p) for name in names}
        objects = {"communicator": self._private(), "record_type": self._row_type(record)}
        objects |= {"int64_type": library.INT64_T, "sum": library.SUM, "max": library.MAX}
        handles = {name: ctypes.c_int64(library._handleof(each)) for name, each in objects.items()}
        return {name: number.value or 0 for name, number in (functions | handles).items()}

    def _private(self) -> Any:
        """A duplicate, so that the user's own messages cannot be taken for ours. It is freed with theirs."""
        if self.mpi.Get_attr(_private_key()) is None:
            self.mpi.Set_attr(_private_key(), self.mpi.Dup())
        return self.mpi.Get_attr(_private_key())

    def _reduce(self, values: np.ndarray, operation: Any) -> np.ndarray:
        result = np.array(values, order="C")
        self.mpi.Allreduce(self._library.IN_PLACE, result, operation)
        return result

    def _message(self, rows: np.ndarray, counts: np.ndarray) -> list[Any]:
        return [rows, counts.tolist(), self._row_type(rows)]

    def _row_type(self, rows: np.ndarray) -> Any:
        # Counting in rows and not in bytes keeps large messages within MPI's 32-bit counts.
        size = rows.itemsize * int(np.prod(rows.shape[1:]))
        if size not in self._row_types:
            self._row_types[size] = self._library.BYTE.Create_contiguous(size).Commit()
        return self._row_types[size]


@cache
def _private_key() -> int:
    from mpi4py import MPI

    return MPI.Comm.Create_keyval(delete_fn=lambda _comm, _key, duplicate: duplicate.Free())


def as_communicator(comm: Any) -> Communicator:
    """Accept None, an mpi4py communicator or one of ours."""
    if isinstance(comm, Communicator):
        return comm
    return Communicator() if comm is None or comm.Get_size() == 1 else MpiCommunicator(comm)
