"""Planning the halo exchange: which regions go to which ranks.

Boxes are arrays of (rank, low or high, axis).
"""

from itertools import product
from typing import NamedTuple

import numpy as np

_LAPS = np.array([-1, 0, 1])


class ExchangePlan(NamedTuple):
    peers: np.ndarray  # by link; the first is the rank itself
    # By send region: a row from `low` up to `high` goes over the link, moved by `shift`.
    link: np.ndarray
    low: np.ndarray
    high: np.ndarray
    shift: np.ndarray


def plan_exchange(
    rank: int, held: np.ndarray, seen: np.ndarray, space: np.ndarray, period: np.ndarray
) -> ExchangePlan:
    """`held` covers each rank's rows and `seen` what it must get. Both may stick out of `space`."""
    low, high, sends = _overlaps(held[rank : rank + 1], seen, space, period)
    receives = _overlaps(held, seen[rank : rank + 1], space, period)[2]
    # Both ends of a link must expect a message, even if rows flow only one way.
    is_peer = np.all(np.any([sends, receives], axis=1), axis=2).sum(axis=0) > 0
    is_peer[rank] = False
    peers = np.concatenate([[rank], np.flatnonzero(is_peer)])
    axes = np.arange(len(period))
    images = np.array(list(product(range(len(_LAPS)), repeat=len(axes))))
    is_sent = sends[images, peers[:, None, None], axes].all(axis=2)
    # A rank keeps its own rows where they are.
    is_sent[0, len(images) // 2] = False
    link, image = np.nonzero(is_sent)
    chosen = (images[image], peers[link, None], axes)
    return ExchangePlan(peers, link, low[chosen], high[chosen], _LAPS[images[image]] * period)


def _overlaps(
    held: np.ndarray, seen: np.ndarray, space: np.ndarray, period: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By (lap, rank, axis): the stretch that is seen so many laps away, and whether it is held."""
    shifts = _LAPS[:, None, None] * period
    low, high = np.maximum(seen[:, 0] - shifts, space[0]), np.minimum(seen[:, 1] - shifts, space[1])
    is_held = np.logical_or.reduce(
        [(low < held[:, 1] + shift) & (held[:, 0] + shift < high) for shift in shifts]
    )
    return low, high, is_held & (low < high) & ((_LAPS == 0)[:, None, None] | (period > 0))
