"""How particles move within a flock, and apart from each other."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.array
import numpy as np
import xarray as xr

from hpcflock.errors import InputError
from hpcflock.stats import flock
from hpcflock.stats.center import spaced_lags
from hpcflock.stats.frames import box_of, nearest_image, recorded, require_positive, tree_of

_FEWEST_INDEPENDENT_ORIGINS = 3


def particle_displacement(
    snapshots: xr.Dataset, *, origins: int = 8, cluster_radius: float | None = None
) -> xr.Dataset:
    """The `mean_square` displacement of particles relative to their centre of mass, on `lag` in steps.

    It is averaged over `origins` starting frames. With `cluster_radius`, only particles count that are in the
    largest cluster both at the start and after the lag.
    """
    start = partial(_start_particles, cluster_radius=cluster_radius)
    result = _over_origins(snapshots, origins, cluster_radius, start, _spread, ["all"])
    return result.isel(sector=0, lag=slice(1, None), drop=True)


def pair_separation(
    snapshots: xr.Dataset, *, origins: int = 8, cluster_radius: float | None = None
) -> xr.Dataset:
    """The `mean_square` distance from each particle to the one that was nearest to it `lag` steps before.

    `sector` is where the particle was then: "all", "core", "head", "tail" or "sides". An empty one gives NaN.
    `origins` and `cluster_radius` are as for `particle_displacement`.
    """
    start = partial(_start_pairs, cluster_radius=cluster_radius)
    return _over_origins(snapshots, origins, cluster_radius, start, _separation, flock.SECTORS)


class _Particles(NamedTuple):
    position: np.ndarray
    members: np.ndarray


class _Pairs(NamedTuple):
    partners: np.ndarray
    # Whole boxes between the partners' unwrapped positions at the start.
    images: np.ndarray
    box: np.ndarray | float
    sectors: np.ndarray


def _start_particles(
    position: np.ndarray, velocity: np.ndarray, box: np.ndarray | None, cluster_radius: float | None
) -> _Particles:
    return _Particles(position.copy(), flock.members(position, box, cluster_radius))


def _spread(start: _Particles, position: np.ndarray, members: np.ndarray) -> list[float]:
    moves = (position - start.position).compress(start.members & members, axis=0)
    return [sum(component.var() for component in moves.T) if len(moves) > 1 else np.nan]


def _start_pairs(
    position: np.ndarray, velocity: np.ndarray, box: np.ndarray | None, cluster_radius: float | None
) -> _Pairs:
    everyone = np.arange(len(position))
    members = flock.members(position, box, cluster_radius)
    nearest = tree_of(position, box).query(position, 2)[1]
    # Of two coincident particles, either may come first.
    partners = np.where(nearest[:, 0] == everyone, nearest[:, 1], nearest[:, 0]).astype(np.int32)
    offsets = position[partners] - position
    sides = 1.0 if box is None else box
    sectors = np.zeros((len(flock.SECTORS), len(position)), bool)
    sectors[:, members] = flock.sectors(position[members], velocity[members], box)
    return _Pairs(
        partners, np.rint((offsets - nearest_image(offsets, box)) / sides).astype(np.int32), sides, sectors
    )


def _separation(start: _Pairs, position: np.ndarray, members: np.ndarray) -> list[float]:
    offsets = position.take(start.partners, axis=0) - position - start.images * start.box
    squares = np.einsum("ij,ij->i", offsets, offsets)
    counted = start.sectors & members & members[start.partners]
    return [squares[sector].mean() if sector.any() else np.nan for sector in counted]


def _over_origins(
    snapshots: xr.Dataset,
    count: int,
    cluster_radius: float | None,
    start: Callable[..., Any],
    measure: Callable[..., list[float]],
    sectors: list[str],
) -> xr.Dataset:
    """One task for each frame, which it compares with the origins, so that only those stay in memory."""
    require_positive(origins=count, cluster_radius=cluster_radius)
    position, box = recorded(snapshots, "position"), box_of(snapshots)
    lags, interval = spaced_lags(position["frame"].values, "snapshots")
    if position.sizes["particle"] < 2:
        raise InputError("motion within a flock needs at least two particles")
    lags = np.append(0, lags)
    origins = np.unique(np.linspace(0, position.sizes["frame"] - 1 - lags[-1], count).round().astype(int))
    frames = np.unique(origins[:, None] + lags)
    if box is not None:
        position = position + recorded(snapshots, "image") * box

    def compare(frame: int, position: np.ndarray, *starts: Any) -> np.ndarray:
        members = flock.members(position[0], box, cluster_radius)
        values = np.full((len(origins), len(sectors)), np.nan)
        for place in np.flatnonzero(np.isin(frame - origins, lags)):
            values[place] = measure(starts[place], position[0], members)
        return values

    def summary(*compared: np.ndarray) -> np.ndarray:
        values = np.array(compared)[
            np.searchsorted(frames, origins[:, None] + lags), np.arange(len(origins))[:, None]
        ]
        return _mean_over_origins(values, 1 + np.ptp(origins) / np.maximum(lags, 1))

    positions, velocities = _frame_tasks(position), _frame_tasks(recorded(snapshots, "velocity"))
    begin = dask.delayed(lambda position, velocity: start(position[0], velocity[0], box))
    starts = [begin(positions[origin], velocities[origin]) for origin in origins]
    task = dask.delayed(summary)(
        *(dask.delayed(compare)(frame, positions[frame], *starts) for frame in frames)
    )
    mean, error = dask.array.from_delayed(task, (2, len(lags), len(sectors)), float)
    dims = ("lag", "sector")
    result = xr.Dataset(
        {"mean_square": (dims, mean), "mean_square_error": (dims, error)},
        coords={"lag": lags * interval, "sector": sectors},
    )
    return result if position.chunks else result.compute()


def _frame_tasks(variable: xr.DataArray) -> np.ndarray:
    return variable.chunk(frame=1, particle=-1, axis=-1).data.to_delayed().ravel()


def _mean_over_origins(values: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """`values` is on (origin, lag, sector). Origins overlap, so at most `spans` are independent."""
    known = np.ma.masked_invalid(values)
    independent = np.minimum(known.count(axis=0), spans[:, None])
    enough = np.ma.masked_less(independent, _FEWEST_INDEPENDENT_ORIGINS)
    error = np.ma.sqrt(known.var(axis=0) / (enough - 1))
    return np.array([known.mean(axis=0).filled(np.nan), error.filled(np.nan)])
