"""Moving records between ranks."""

from collections.abc import Callable

import numpy as np

from hpcflock.kernels import routing
from hpcflock.kernels.buffers import Buffers
from hpcflock.parallel.communicator import Communicator

KERNELS = (routing.dispatch, routing.admit, routing.sort_by_owner)


def exchange_borders(buffers: Buffers, comm: Communicator, lap: Callable[[str], None]) -> None:
    """Send each row near a border to every rank that owns or sees it. `lap` names the time just spent."""
    counts = buffers["rank_counts"]
    counts[:] = 0
    buffers.run(routing.dispatch, False)
    outgoing = counts.copy()
    lap("exchange")
    incoming = comm.swap_counts(outgoing)
    lap("waiting")
    arrivals, count = int(incoming.sum()), buffers.count
    buffers.reserve(max(count + arrivals, int(outgoing.sum())))
    counts[:] = outgoing.cumsum() - outgoing
    buffers.run(routing.dispatch, True)
    comm.swap_rows(buffers["sorted"], outgoing, buffers["current"][count:], incoming)
    buffers.run(routing.admit, arrivals)
    lap("exchange")


def send_to_owners(buffers: Buffers, comm: Communicator) -> None:
    """Move all particles to the ranks whose domains hold them."""
    buffers.reserve_cells(comm.size)
    buffers.run(routing.sort_by_owner)
    packed, outgoing = buffers["sorted"], np.diff(buffers["starts"][: comm.size + 1]).astype(np.int64)
    incoming = comm.swap_counts(outgoing)
    comm.swap_rows(packed, outgoing, buffers.replace_rows(int(incoming.sum())), incoming)


def replicate(buffers: Buffers, comm: Communicator) -> None:
    """Give every rank all particles, for rules whose neighbours can be anywhere."""
    everyone = comm.concatenate(buffers["current"][: buffers.count])
    buffers.replace_rows(len(everyone))[:] = everyone


def deliver(comm: Communicator, rows: np.ndarray, items: np.ndarray, total: int) -> np.ndarray:
    """Send each row to the rank whose share of `total` items holds the row's item."""
    if comm.size == 1:
        return rows
    destinations = ((items.astype(np.int64) + 1) * comm.size - 1) // total
    outgoing = np.bincount(destinations, minlength=comm.size)
    incoming = comm.swap_counts(outgoing)
    received = np.empty((incoming.sum(), *rows.shape[1:]), rows.dtype)
    # NumPy sorts the smallest integer types in linear time.
    order = np.argsort(destinations.astype(np.min_scalar_type(comm.size)), kind="stable")
    comm.swap_rows(rows.take(order, axis=0), outgoing, received, incoming)
    return received
