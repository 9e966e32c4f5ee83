"""The collective operations that the program needs, for one process or for many."""

import ctypes
import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar, cast

import numpy as np

from hpcflock.errors import HpcflockError, InputError, RanksLost

if TYPE_CHECKING:
    from mpi4py import MPI

T = TypeVar("T")


class Communicator:
    """One process alone. It needs no MPI library."""

    rank = 0
    size = 1
    mpi: Any = None

    def __init__(self) -> None:
        # Gets the cause on the rank that aborts. A run replaces it, to tell its log or its parent process.
        self.before_abort: Callable[[BaseException], None] = self.print_failure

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

    def abort(self, error: BaseException) -> None:
        """End all ranks with status 1, since they would wait for this one for ever. Alone, do nothing."""

    def print_failure(self, error: BaseException) -> None:
        if isinstance(error, HpcflockError):
            cause = str(error)
        else:
            trace = "".join(traceback.format_exception(error))
            cause = f"rank {self.rank} failed, which ends the run:\n{trace}"
        print(f"error: {cause}", file=sys.stderr, flush=True)


class MpiCommunicator(Communicator):
    """The ranks of an mpi4py communicator. Bulk data travels in typed buffers, counts first.

    An MPI call that fails ends all ranks on the spot. An exception would leave the others waiting, and a
    script could catch it and go on with particles that never arrived.
    """

    mpi: "MPI.Intracomm"

    def __init__(self, mpi: "MPI.Intracomm") -> None:
        from mpi4py import MPI

        super().__init__()
        self._library = MPI
        self._row_types: dict[int, MPI.Datatype] = {}
        self._abort_from_kernel = ctypes.CFUNCTYPE(None, ctypes.c_int)(self._abort_with_code)
        self.mpi = mpi
        with self._checked():
            self.rank, self.size = mpi.Get_rank(), mpi.Get_size()

    def barrier(self) -> None:
        with self._checked():
            self.mpi.Barrier()

    def broadcast(self, small: T) -> T:
        with self._checked():
            return self.mpi.bcast(small)

    def collect(self, small: T) -> list[T]:
        with self._checked():
            return self.mpi.allgather(small)

    def sum(self, values: np.ndarray) -> np.ndarray:
        return self._reduce(values, self._library.SUM)

    def max(self, values: np.ndarray) -> np.ndarray:
        return self._reduce(values, self._library.MAX)

    def swap_rows(self, rows: np.ndarray, outgoing: np.ndarray) -> np.ndarray:
        incoming = np.empty_like(outgoing)
        with self._checked():
            self.mpi.Alltoall(outgoing, incoming)
            received = np.empty((incoming.sum(), *rows.shape[1:]), rows.dtype)
            self.mpi.Alltoallv(self._message(rows, outgoing), self._message(received, incoming))
        return received

    def concatenate(self, rows: np.ndarray) -> np.ndarray:
        rows = np.ascontiguousarray(rows)
        counts = np.empty(self.size, np.int64)
        with self._checked():
            self.mpi.Allgather(np.array([len(rows)], np.int64), counts)
            joined = np.empty((counts.sum(), *rows.shape[1:]), rows.dtype)
            self.mpi.Allgatherv([rows, len(rows), self._row_type(rows)], self._message(joined, counts))
        return joined

    def for_kernels(self, record: np.ndarray) -> dict[str, int]:
        library = self._library
        # In the dynamic linker's order: what is preloaded, such as a profiler, and then mpi4py's library.
        everywhere, linked = ctypes.CDLL(None), ctypes.CDLL(library.__file__)
        numbers = {"abort": _address(self._abort_from_kernel)}
        for name in ("isend", "probe", "get_count", "recv", "wait", "allreduce", "wtime"):
            symbol = f"MPI_{name.capitalize()}"
            numbers[name] = _address(getattr(everywhere, symbol, None) or linked[symbol])
        with self._checked():
            numbers |= {"communicator": self._private().handle, "record_type": self._row_type(record).handle}
        numbers |= {
            "int64_type": library.INT64_T.handle,
            "sum": library.SUM.handle,
            "max": library.MAX.handle,
        }
        # mpi4py gives handles unsigned, and groups hold signed numbers.
        return {name: ctypes.c_int64(number).value for name, number in numbers.items()}

    def abort(self, error: BaseException) -> None:
        try:
            self.before_abort(error)
            # A launcher drops the output that it has not yet forwarded when the abort arrives.
            time.sleep(1)
        finally:
            try:
                self._library.COMM_WORLD.Abort(1)
            finally:
                os._exit(1)

    def _abort_with_code(self, code: int) -> None:
        said = self._library.Get_error_string(code)
        cause = (
            f"MPI failed on rank {self.rank}, as it may when a node or the network is lost. MPI said: {said}"
        )
        self.abort(RanksLost(cause))

    @contextmanager
    def _checked(self) -> Iterator[None]:
        try:
            yield
        except self._library.Exception as error:
            self._abort_with_code(error.Get_error_code())

    def _private(self) -> "MPI.Intracomm":
        """A duplicate, so that the user's own messages cannot be taken for ours. It is freed with theirs."""
        if self.mpi.Get_attr(_private_key()) is None:
            self.mpi.Set_attr(_private_key(), self.mpi.Dup())
        return cast("MPI.Intracomm", self.mpi.Get_attr(_private_key()))

    def _reduce(self, values: np.ndarray, operation: "MPI.Op") -> np.ndarray:
        result = np.array(values, order="C")
        with self._checked():
            self.mpi.Allreduce(self._library.IN_PLACE, result, operation)
        return result

    def _message(self, rows: np.ndarray, counts: np.ndarray) -> list[Any]:
        return [rows, counts.tolist(), self._row_type(rows)]

    def _row_type(self, rows: np.ndarray) -> "MPI.Datatype":
        # Counting in rows and not in bytes keeps large messages within MPI's 32-bit counts.
        size = rows.itemsize * int(np.prod(rows.shape[1:]))
        if size not in self._row_types:
            self._row_types[size] = self._library.BYTE.Create_contiguous(size).Commit()
        return self._row_types[size]


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


@cache
def _private_key() -> int:
    from mpi4py import MPI

    return MPI.Comm.Create_keyval(delete_fn=lambda _comm, _key, duplicate: duplicate.Free())


def as_communicator(comm: "MPI.Intracomm | Communicator | None") -> Communicator:
    """Accept None, an mpi4py communicator or one of ours."""
    if comm is None or isinstance(comm, Communicator):
        return comm or Communicator()
    # MPI.COMM_NULL is false.
    if not hasattr(comm, "Is_inter") or not comm or comm.Is_inter():
        raise InputError(
            f"comm must be an intracommunicator of mpi4py that holds this process, such as MPI.COMM_WORLD, "
            f"and not {comm!r}"
        )
    return Communicator() if comm.Get_size() == 1 else MpiCommunicator(comm)
