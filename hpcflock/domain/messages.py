"""The MPI calls of a step: the halo exchange and sums over all ranks. One process alone calls nothing."""

import numpy as np

from hpcflock.compiler.groups import DONE, NEEDS_ROOM, Group, Int32s, Int64s, Integer, Writes
from hpcflock.compiler.intrinsics import address_of, call_c
from hpcflock.compiler.kernel import Stage, kernel
from hpcflock.compiler.workspace import Workspace
from hpcflock.domain.halo_exchange import SendBuffer
from hpcflock.particles.data import ParticleData

_TAG = 0


class MpiLibrary(Group):
    """Addresses of functions, and handles: numbers in MPICH and addresses in Open MPI."""

    isend: Integer
    probe: Integer
    get_count: Integer
    recv: Integer
    wait: Integer
    allreduce: Integer
    wtime: Integer
    abort: Integer  # takes an error code, reports it and ends all ranks
    communicator: Integer
    record_type: Integer
    int64_type: Integer
    sum: Integer
    max: Integer


class Links(Group):
    peers: Int64s  # the rank at the other end of each link
    incoming: Int32s
    requests: Int64s
    status: Int64s

    def lay(self, peers: np.ndarray) -> None:
        self.peers, self.incoming = peers, np.zeros(len(peers), np.int32)
        self.requests, self.status = np.zeros(len(peers), np.int64), np.zeros(16, np.int64)


class Reduction(Group):
    length: Integer
    takes_largest: Integer  # in place of the sum
    own: Int64s
    total: Int64s

    def __init__(self, length: int, takes_largest: bool = False) -> None:
        lists = {name: np.zeros(length, np.int64) for name in ("own", "total")}
        super().__init__(length=length, takes_largest=takes_largest, **lists)


@kernel
def check_call(mpi: MpiLibrary, code: int) -> None:
    """Every MPI call's result goes through here: under mpi4py a call that fails returns."""
    # `abort` is Python, and so would come back if Ctrl-C met its first instruction.
    while code:
        call_c(mpi.abort, (code,))


@kernel
def send_halo(mpi: MpiLibrary, rows: ParticleData, buffer: SendBuffer, links: Writes[Links]) -> None:
    for link in range(1, buffer.links):
        start = buffer.starts[link]
        message = (
            address_of(buffer.records, start * rows.words),
            buffer.stops[link] - start,
            mpi.record_type,
        )
        request = address_of(links.requests, link)
        check_call(mpi, call_c(mpi.isend, (*message, links.peers[link], _TAG, mpi.communicator, request)))


@kernel
def await_halo(mpi: MpiLibrary, buffer: SendBuffer, links: Writes[Links], rows: Writes[ParticleData]) -> int:
    status = address_of(links.status, 0)
    rows.wanted = rows.count + buffer.stops[0]
    for link in range(1, buffer.links):
        check_call(mpi, call_c(mpi.probe, (links.peers[link], _TAG, mpi.communicator, status)))
        check_call(mpi, call_c(mpi.get_count, (status, mpi.record_type, address_of(links.incoming, link))))
        rows.wanted += links.incoming[link]
    return NEEDS_ROOM if rows.wanted > rows.capacity else DONE


@kernel
def receive_halo(
    mpi: MpiLibrary, buffer: SendBuffer, links: Writes[Links], rows: Writes[ParticleData]
) -> None:
    """Append them, and list them in `order`."""
    status, count = address_of(links.status, 0), rows.count + buffer.stops[0]
    for word in range(buffer.stops[0] * rows.words):
        rows.current[rows.count * rows.words + word] = buffer.records[word]
    for link in range(1, buffer.links):
        message = (address_of(rows.current, count * rows.words), links.incoming[link], mpi.record_type)
        check_call(mpi, call_c(mpi.recv, (*message, links.peers[link], _TAG, mpi.communicator, status)))
        count += links.incoming[link]
    for link in range(1, buffer.links):
        check_call(mpi, call_c(mpi.wait, (address_of(links.requests, link), status)))
    for arrival in range(count - rows.count):
        rows.order[rows.ordered + arrival] = rows.count + arrival
    rows.ordered, rows.count = rows.ordered + count - rows.count, count


@kernel
def await_totals(mpi: MpiLibrary, reduction: Writes[Reduction]) -> None:
    if mpi.allreduce:
        buffers = (address_of(reduction.own, 0), address_of(reduction.total, 0), reduction.length)
        operation = mpi.max if reduction.takes_largest else mpi.sum
        check_call(mpi, call_c(mpi.allreduce, (*buffers, mpi.int64_type, operation, mpi.communicator)))
    else:
        for index in range(reduction.length):
            reduction.total[index] = reduction.own[index]


def reduction_stage(workspace: Workspace, kind: type[Reduction]) -> Stage:
    """The stage that combines a group of this kind over all ranks."""
    return workspace.stage(await_totals, {Reduction: workspace[kind]})
