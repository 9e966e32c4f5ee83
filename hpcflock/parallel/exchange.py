"""Handing rows to the ranks that are to write or add them."""

import numpy as np

from hpcflock.parallel.communicator import Communicator


def deliver(comm: Communicator, rows: np.ndarray, items: np.ndarray, total: int) -> np.ndarray:
    """Send each row to the rank whose share of `total` items holds the row's item."""
    if comm.size == 1:
        return rows
    destinations = ((items.astype(np.int64) + 1) * comm.size - 1) // total
    outgoing = np.bincount(destinations, minlength=comm.size)
    # NumPy sorts the smallest integer types in linear time.
    order = np.argsort(destinations.astype(np.min_scalar_type(comm.size)), kind="stable")
    return comm.swap_rows(rows.take(order, axis=0), outgoing)
