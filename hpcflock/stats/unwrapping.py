"""Positions that go on across the sides of a periodic box."""

from typing import NamedTuple

import dask
import dask.array
import numpy as np
import xarray as xr

from hpcflock.errors import InputError
from hpcflock.stats.frames import recorded
from hpcflock.stats.space import nearest_image, periods_of

# As shares of a side. Some programs wrap only now and then, and leave particles a little outside.
_PLAINLY_OUTSIDE = 0.1
_AMBIGUOUS_MOVE = 0.4
_TOLERATED_SHARE = 0.02


class _Trail(NamedTuple):
    # Where each particle was last seen.
    position: np.ndarray
    was_present: np.ndarray | bool = False
    came_unwrapped: bool = False


def unwrapped(snapshots: xr.Dataset) -> xr.DataArray:
    """From `image`, or else by following each particle from frame to frame to its nearest image."""
    position, periods = recorded(snapshots, "position"), periods_of(snapshots)
    if periods is None:
        return position
    if "image" in snapshots:
        return position + recorded(snapshots, "image") * periods
    trail = _Trail(np.full(position.shape[1:], np.nan))
    if not position.chunks:
        return position.copy(data=_follow(position.values, trail, periods)[0])
    blocks, followed = position.chunk(particle=-1, axis=-1).data.blocks, []
    for block in blocks.ravel():
        frames, trail = dask.delayed(_follow, nout=2)(block, trail, periods)
        followed.append(dask.array.from_delayed(frames, block.shape, float))
    return position.copy(data=dask.array.concatenate(followed))


def _follow(frames: np.ndarray, trail: _Trail, periods: np.ndarray) -> tuple[np.ndarray, _Trail]:
    result, periodic = frames.astype(float), periods > 0
    for frame in result:
        present = np.isfinite(frame).all(axis=1)
        outside = (abs(frame - periods / 2) > (0.5 + _PLAINLY_OUTSIDE) * periods)[:, periodic].any()
        if not (came_unwrapped := trail.came_unwrapped or bool(outside)):
            moves = nearest_image(frame - trail.position, periods)
            far = (abs(moves) > _AMBIGUOUS_MOVE * periods)[present & trail.was_present][:, periodic].any(
                axis=1
            )
            if far.sum() > max(1, _TOLERATED_SHARE * len(far)):
                raise InputError(
                    "particles move about half the box between frames, so their paths cannot be followed "
                    "across its sides: give unwrapped positions or image, or closer frames"
                )
            np.copyto(frame, trail.position + moves, where=np.isfinite(moves))
        trail = _Trail(np.where(present[:, None], frame, trail.position), present, came_unwrapped)
    return result, trail
