"""A lattice among obstacles."""

import math
from collections.abc import Callable

import numpy as np

from hpcflock.initial.lattice import Lattice

_SITES_AT_ONCE, _WORD = 1 << 18, 64


class FreeSites:
    """The free sites of a lattice over the box, made just fine enough to have one for each particle.

    It keeps two bits for each site, and no positions.
    """

    def __init__(
        self,
        particles: int,
        box: tuple[float, ...],
        share: float,
        is_free: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        """`share` is that of the box which is free."""
        self._particles, sites = particles, math.ceil(particles / share)
        while True:
            self._lattice = Lattice(sites, box)
            pieces = (
                np.arange(at, min(at + _SITES_AT_ONCE, sites)) for at in range(0, sites, _SITES_AT_ONCE)
            )
            words = [_in_words(is_free(self._lattice.positions(piece))) for piece in pieces]
            self._bits, counts = (np.concatenate(parts) for parts in zip(*words, strict=True))
            self._before = np.append(0, counts.cumsum(dtype=np.int64))
            if (free := int(self._before[-1])) >= particles:
                break
            sites = math.ceil(sites * min(particles / max(free, 1) + 0.002, 2))

    def positions(self, ids: np.ndarray) -> np.ndarray:
        place = ids * self._before[-1] // self._particles
        word = np.searchsorted(self._before, place, side="right") - 1
        counted = np.unpackbits(self._bits[word], axis=1).cumsum(axis=1, dtype=np.uint8)
        return self._lattice.positions(
            word * _WORD + (counted <= (place - self._before[word])[:, None]).sum(axis=1)
        )


def _in_words(bits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Packed into rows, and how many are set in each."""
    rows = np.pad(bits, (0, -len(bits) % _WORD)).reshape(-1, _WORD)
    return np.packbits(rows, axis=1), rows.sum(axis=1, dtype=np.uint8)
