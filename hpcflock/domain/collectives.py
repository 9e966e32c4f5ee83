"""Collective operations whose results do not depend on which rank holds what."""

import math

import numpy as np

from hpcflock.domain.communicator import Communicator

# Two limbs of this many bits each: 2^31 of them still fit 64 bits.
_LIMB_BITS = 30


def exact_sum(comm: Communicator, values: np.ndarray) -> np.ndarray:
    """The sum over the first axis, with every term rounded to 60 bits of the largest."""
    largest = float(comm.max(np.array([np.abs(values).max(initial=0)], np.float64))[0])
    exponent = math.frexp(largest)[1] - _LIMB_BITS
    scaled = np.ldexp(values.astype(np.float64), -exponent)
    upper = np.rint(scaled)
    lower = np.rint(np.ldexp(scaled - upper, _LIMB_BITS))
    totals = comm.sum(np.array([limb.astype(np.int64).sum(axis=0) for limb in (upper, lower)]))
    return np.ldexp(totals[0] + np.ldexp(totals[1].astype(np.float64), -_LIMB_BITS), exponent)


def deliver(comm: Communicator, rows: np.ndarray, items: np.ndarray, total: int) -> np.ndarray:
    """Send each row to the rank whose share of `total` items holds the row's item."""
    if comm.size == 1:
        return rows
    return send_to(comm, rows, ((items.astype(np.int64) + 1) * comm.size - 1) // total)


def send_to(comm: Communicator, rows: np.ndarray, destinations: np.ndarray) -> np.ndarray:
    """Send each row to its rank. Those of one sender keep their order."""
    outgoing = np.bincount(destinations, minlength=comm.size)
    # NumPy sorts the smallest integer types in linear time.
    order = np.argsort(destinations.astype(np.min_scalar_type(comm.size)), kind="stable")
    return comm.swap_rows(rows.take(order, axis=0), outgoing)


def redistribute(
    comm: Communicator, block: np.ndarray, held: np.ndarray, wanted: np.ndarray, into: np.ndarray
) -> None:
    """Move the cells of a grid from one set of boxes to another. Boxes are by (rank, low or high, axis)."""

    def overlaps(array: np.ndarray, own: np.ndarray, others: np.ndarray) -> dict[int, np.ndarray]:
        low, high = np.maximum(others[:, 0], own[0]) - own[0], np.minimum(others[:, 1], own[1]) - own[0]
        ranks = np.flatnonzero((low < high).all(axis=1))
        return {rank: array[tuple(map(slice, low[rank], high[rank]))] for rank in ranks.tolist()}

    sent, received = overlaps(block, held[comm.rank], wanted), overlaps(into, wanted[comm.rank], held)
    if comm.rank in sent:
        received.pop(comm.rank)[...] = sent.pop(comm.rank)
    outgoing = np.zeros(comm.size, np.int64)
    outgoing[list(sent)] = [part.size for part in sent.values()]
    arrived = comm.swap_rows(np.concatenate([np.zeros(0, block.dtype), *sent.values()], axis=None), outgoing)
    for part in received.values():
        part[...], arrived = arrived[: part.size].reshape(part.shape), arrived[part.size :]


def gather(comm: Communicator, rows: np.ndarray) -> np.ndarray:
    """The rows of all ranks in rank order, on rank 0."""
    return comm.swap_rows(np.ascontiguousarray(rows), len(rows) * (np.arange(comm.size) == 0))
