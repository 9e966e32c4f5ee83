"""The halo of a grid that changes: ghost cells get their owners' values, and hand their deposits back.

Periodic images, and the cells behind a wall that repeat the last one before it, are ghost cells too.
"""

import numpy as np

from hpcflock.compiler.grids import BAD_DEPOSIT, GridWindow
from hpcflock.compiler.groups import Group, Int32s, Int64s, Integer, Writes
from hpcflock.compiler.intrinsics import address_of, call_c
from hpcflock.compiler.kernel import kernel
from hpcflock.domain.communicator import Communicator
from hpcflock.domain.messages import MpiLibrary, check_call
from hpcflock.domain.partition import Partition
from hpcflock.particles.failures import Failures

# The particles' halo has 0.
_TAG = 1
# The deposits in one cell stay below this, so that two such sums still add up in 64 bits.
LARGEST_SUM = 1 << 62


class GridHalo(Group):
    """Two lists of indices into the window, each grouped by peer. They pair up with the peers' lists."""

    links: Integer
    own_link: Integer  # the one that leads to this rank itself
    peers: Int64s
    ghosts: Int32s
    ghost_starts: Int64s
    sources: Int32s  # the owned cells of which a peer has ghosts
    source_starts: Int64s
    outgoing: Int64s  # deposits, or the bits of values
    incoming: Int64s
    requests: Int64s
    status: Int64s

    def lay(
        self,
        comm: Communicator,
        owned: Partition,
        window: GridWindow,
        ghosts: np.ndarray,
        originals: np.ndarray,
    ) -> None:
        """Collective. `ghosts` are rows of cell numbers, and `originals` the same cells inside the box."""
        axes, owners = slice(ghosts.shape[1]), owned.owners(originals)
        order, wanted = np.argsort(owners, kind="stable"), np.bincount(owners, minlength=comm.size)
        asked = comm.swap_rows(np.column_stack([np.full(len(order), comm.rank), originals[order]]), wanted)
        given = np.bincount(asked[:, 0], minlength=comm.size)
        self.ghosts, self.sources = (
            ((cells - window.first[axes]) @ window.strides[axes]).astype(np.int32)
            for cells in (ghosts[order], asked[:, 1:])
        )
        self.peers = peers = np.union1d(np.flatnonzero(wanted + given), [comm.rank])
        self.links, self.own_link = len(peers), np.searchsorted(peers, comm.rank)
        self.ghost_starts, self.source_starts = (
            np.append(0, each[peers].cumsum()) for each in (wanted, given)
        )
        self.outgoing, self.incoming = (np.zeros(max(len(order), len(asked), 1), np.int64) for _ in range(2))
        self.requests, self.status = np.zeros(len(peers), np.int64), np.zeros(16, np.int64)


@kernel
def _exchange(mpi: MpiLibrary, halo: Writes[GridHalo], sent: Int64s, received: Int64s) -> None:
    status = address_of(halo.status, 0)
    for link in range(halo.links):
        if link != halo.own_link:
            message = (address_of(halo.outgoing, sent[link]), sent[link + 1] - sent[link], mpi.int64_type)
            request = address_of(halo.requests, link)
            check_call(mpi, call_c(mpi.isend, (*message, halo.peers[link], _TAG, mpi.communicator, request)))
    for link in range(halo.links):
        start, count = received[link], received[link + 1] - received[link]
        if link == halo.own_link:
            for entry in range(count):
                halo.incoming[start + entry] = halo.outgoing[sent[link] + entry]
        else:
            message = (address_of(halo.incoming, start), count, mpi.int64_type)
            check_call(mpi, call_c(mpi.recv, (*message, halo.peers[link], _TAG, mpi.communicator, status)))
    for link in range(halo.links):
        if link != halo.own_link:
            check_call(mpi, call_c(mpi.wait, (address_of(halo.requests, link), status)))


@kernel
def copy_to_ghost_cells(mpi: MpiLibrary, halo: Writes[GridHalo], window: Writes[GridWindow]) -> None:
    for entry in range(halo.source_starts[halo.links]):
        halo.outgoing[entry] = np.float64(window.values[halo.sources[entry]]).view(np.int64)
    _exchange(mpi, halo, halo.source_starts, halo.ghost_starts)
    for entry in range(halo.ghost_starts[halo.links]):
        window.values[halo.ghosts[entry]] = np.int64(halo.incoming[entry]).view(np.float64)


@kernel
def collect_deposits(
    mpi: MpiLibrary, halo: Writes[GridHalo], window: Writes[GridWindow], failures: Writes[Failures]
) -> None:
    for entry in range(halo.ghost_starts[halo.links]):
        halo.outgoing[entry] = window.deposits[halo.ghosts[entry]]
        window.deposits[halo.ghosts[entry]] = 0
    _exchange(mpi, halo, halo.ghost_starts, halo.source_starts)
    for entry in range(halo.source_starts[halo.links]):
        total = window.deposits[halo.sources[entry]] + halo.incoming[entry]
        window.deposits[halo.sources[entry]] = total
        if abs(total) >= LARGEST_SUM:
            failures.bits |= BAD_DEPOSIT
