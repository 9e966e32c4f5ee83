"""Making a flock whole, wherever it lies in a periodic box."""

import numpy as np

from hpcflock.domain.communicator import Communicator

_CUTS = 1024


def made_whole(comm: Communicator, units: np.ndarray, ids: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """The periodic images of these integer positions that have the least variance. Collective.

    The cuts that are tried are counted from particle 0, so they move with the flock, and the result is the
    same on any number of ranks. An axis of period 0 is left alone.
    """
    anchor = comm.sum(units[ids == 0].sum(axis=0))
    result = units.copy()
    for axis in np.flatnonzero(periods):
        ahead = (units[:, axis] - anchor[axis]) % periods[axis]
        width = -(-periods[axis] // _CUTS)
        slices = ahead // width
        last = _last_slice_ahead(comm.sum(np.bincount(slices, minlength=_CUTS)), periods[axis] / width)
        result[:, axis] = anchor[axis] + ahead - periods[axis] * (slices > last)
    return result


def _last_slice_ahead(counts: np.ndarray, period: float) -> int:
    """Particles in later slices lie behind the anchor, one period back."""
    moments = np.cumsum(counts * np.arange(len(counts)))
    total, behind = counts.sum(), counts.sum() - np.cumsum(counts)
    # The sum of squares about the mean, less the part that is the same for all cuts.
    squares = period * (period * behind - 2 * (moments[-1] - moments))
    sums = moments[-1] - period * behind
    return int(np.argmin(squares - sums * sums / total))
