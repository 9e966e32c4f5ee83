"""Mean square displacements (MSD) of particles within a flock, and of pairs from each other."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.array
import numpy as np
import xarray as xr

from hpcflock.errors import InputError
from hpcflock.stats import _flock
from hpcflock.stats._arguments import require_counts, require_positive
from hpcflock.stats._frames import recorded, without_padding
from hpcflock.stats._sampling import Lags
from hpcflock.stats._space import kd_tree, minimum_image, periods_of
from hpcflock.stats._unwrapping import unwrapped

_FEWEST_INDEPENDENT_ORIGINS = 3
_ORIGINS = 8
# Beyond the usual number of origins, the positions that they may hold in memory between them.
_MOST_POSITIONS = 500_000_000


def particle_displacement(
    snapshots: xr.Dataset,
    *,
    origins: int = _ORIGINS,
    cluster_radius: float | None = None,
    subtract_rotation: bool = False,
) -> xr.Dataset:
    """The MSD of the particles, relative to their centre of mass.

    Parameters
    ----------
    snapshots : xarray.Dataset
        A run or tracks.
    origins : int
        The most starting frames to average over. They stay in memory.
    cluster_radius : float, optional
        Count only the particles that are in the largest cluster at both times.
    subtract_rotation : bool
        Also take out the rigid turn that best fits the displacements. This suits a compact flock.

    Returns
    -------
    xarray.Dataset
        `mean_square` on `lag`, and its `_error` up to a quarter of the run.

    Examples
    --------
    >>> position = np.arange(6)[:, None, None] * [[-1.0, 0.0], [1.0, 0.0]]
    >>> parting = xr.Dataset({"position": (("frame", "particle", "axis"), position)})
    >>> hpcflock.stats.particle_displacement(parting).mean_square.values
    array([1., 4., 9.])
    """
    measure = partial(_msd, subtract_rotation=subtract_rotation)
    result = _over_origins(
        without_padding(snapshots), [], origins, cluster_radius, _start_particles, measure, ["all"]
    )
    return result.isel(sector=0, lag=slice(1, None), drop=True)


def pair_separation(
    snapshots: xr.Dataset, *, origins: int = _ORIGINS, cluster_radius: float | None = None
) -> xr.Dataset:
    """The mean square distance from each particle to the one that was nearest to it a lag before.

    Parameters
    ----------
    snapshots, origins, cluster_radius
        As for `particle_displacement`.

    Returns
    -------
    xarray.Dataset
        `mean_square` and its `_error` on `lag` and `sector`, which is where the particle was at first: "all",
        "core", "head", "tail" or "sides". An empty sector gives NaN.

    Examples
    --------
    >>> position = np.arange(6)[:, None, None] * [[-1.0, 0.0], [1.0, 0.0]]
    >>> parting = xr.Dataset({"position": (("frame", "particle", "axis"), position)})
    >>> hpcflock.stats.pair_separation(parting, origins=1).mean_square.sel(sector="all").values
    array([ 0.,  4., 16., 36.])
    """
    snapshots = without_padding(snapshots)
    position = recorded(snapshots, "position")
    # With no known motion there is no head or tail, but still a core.
    moves = "velocity" in snapshots or "heading" in snapshots
    velocity = recorded(snapshots, "velocity") if moves else xr.zeros_like(position)
    return _over_origins(
        snapshots, [velocity], origins, cluster_radius, _start_pairs, _separation, _flock.SECTORS
    )


class _Particles(NamedTuple):
    position: np.ndarray
    members: np.ndarray
    periods: np.ndarray | None


class _Pairs(NamedTuple):
    partners: np.ndarray
    # Whole periods between the partners' unwrapped positions at the start.
    images: np.ndarray
    periods: np.ndarray | float
    sectors: np.ndarray


def _start_particles(
    position: np.ndarray, periods: np.ndarray | None, cluster_radius: float | None
) -> _Particles:
    return _Particles(position.copy(), _flock.members(position, periods, cluster_radius), periods)


def _msd(
    start: _Particles, position: np.ndarray, members: np.ndarray, subtract_rotation: bool
) -> list[float]:
    counted, axes = start.members & members, position.shape[1]
    if (survivors := counted.sum()) < 2:
        return [np.nan]
    moves = (position - start.position).compress(counted, axis=0).astype(float, copy=False)
    moves -= moves.mean(axis=0)
    if subtract_rotation:
        before = _flock.from_center(start.position[counted].astype(float), start.periods)
        # Kabsch's best turn. The sign keeps it from being a reflection.
        left, _, right = np.linalg.svd(before.T @ (before + moves))
        left[:, -1] *= np.sign(np.linalg.det(left @ right))
        moves += before - before @ left @ right
    msd = np.einsum("ij,ij->", moves, moves) / survivors
    if lost := (start.members & np.isnan(position).any(axis=1)).sum():
        # A drift and a turn that are fitted to fewer particles swallow more of their motion. Bessel's
        # correction gives what all would have shown. `fitted` is in particles' worth of degrees of freedom.
        fitted = (axes + 1) / 2 if subtract_rotation else 1
        msd *= (1 - fitted / (survivors + lost)) / (1 - fitted / survivors) if survivors > fitted else np.nan
    return [msd]


def _start_pairs(
    position: np.ndarray, periods: np.ndarray | None, cluster_radius: float | None, velocity: np.ndarray
) -> _Pairs:
    seen, members = (
        np.flatnonzero(_flock.members(position, periods, None)),
        _flock.members(position, periods, cluster_radius),
    )
    partners = np.arange(len(position), dtype=np.int32)
    images, sectors = np.zeros(position.shape, np.int32), np.zeros((len(_flock.SECTORS), len(position)), bool)
    if len(seen) > 1:
        nearest = seen[kd_tree(position[seen], periods).query(position[seen], 2)[1]]
        # Of two coincident particles, either may come first.
        partners[seen] = np.where(nearest[:, 0] == seen, nearest[:, 1], nearest[:, 0])
        sectors[:, members] = _flock.sectors(position[members], velocity[members], periods)
    if periods is not None:
        offsets = position[partners[seen]] - position[seen]
        images[seen] = np.rint(
            (offsets - minimum_image(offsets, periods)) / np.where(periods > 0, periods, 1)
        )
    return _Pairs(partners, images, 0.0 if periods is None else periods, sectors)


def _separation(start: _Pairs, position: np.ndarray, members: np.ndarray) -> list[float]:
    offsets = position.take(start.partners, axis=0) - position - start.images * start.periods
    squares = np.einsum("ij,ij->i", offsets, offsets)
    counted = start.sectors & members & members[start.partners]
    return [squares[sector].mean() if sector.any() else np.nan for sector in counted]


def _over_origins(
    snapshots: xr.Dataset,
    at_start: list[xr.DataArray],
    count: int,
    cluster_radius: float | None,
    start: Callable[..., Any],
    measure: Callable[..., list[float]],
    sectors: list[str],
) -> xr.Dataset:
    """One task for each frame, which it compares with the origins, so that only those stay in memory."""
    require_counts(origins=count)
    require_positive(cluster_radius=cluster_radius)
    times, periods = recorded(snapshots, "position")["frame"].values, periods_of(snapshots)
    spacing = Lags(times, "snapshots")
    if snapshots.sizes["particle"] < 2:
        raise InputError("motion within a flock needs at least two particles")
    position = unwrapped(snapshots)
    origins = spacing.origins(count)
    if len(origins) > (most := max(_ORIGINS, _MOST_POSITIONS // position.sizes["particle"])):
        raise InputError(f"origins stay in memory, so with this many particles there can be at most {most}")
    measured = spacing.measured(origins)
    lags = np.array([0, *measured.values()])
    # On (origin, lag).
    ends = np.transpose([origins, *(spacing.ends(origins, lag) for lag in measured)])
    # For each frame, the places in `ends` that it fills.
    places = defaultdict[int, list[tuple[int, int]]](list)
    for origin, lag in np.argwhere(ends >= 0).tolist():
        places[ends[origin, lag]].append((origin, lag))

    def begin(position: np.ndarray, *more: np.ndarray) -> Any:
        return start(position[0], periods, cluster_radius, *(each[0] for each in more))

    def compare(position: np.ndarray, *starts: Any) -> list[list[float]]:
        members = _flock.members(position[0], periods, cluster_radius)
        return [measure(each, position[0], members) for each in starts]

    def summary(*compared: list[list[float]]) -> np.ndarray:
        values = np.full((*ends.shape, len(sectors)), np.nan)
        for filled, rows in zip(places.values(), compared, strict=True):
            values[tuple(np.transpose(filled))] = rows
        return _mean_over_origins(values, 1 + np.ptp(times[origins]) / np.maximum(lags, lags[1]))

    tasks = [_frame_tasks(variable) for variable in (position, *at_start)]
    starts = [dask.delayed(begin)(*(each[origin] for each in tasks)) for origin in origins]
    task = dask.delayed(summary)(
        *(
            dask.delayed(compare)(tasks[0][frame], *(starts[origin] for origin, _ in filled))
            for frame, filled in places.items()
        )
    )
    mean, error = dask.array.from_delayed(task, (2, len(lags), len(sectors)), float)
    dims = ("lag", "sector")
    result = xr.Dataset(
        {"mean_square": (dims, mean), "mean_square_error": (dims, error)},
        coords={"lag": lags, "sector": sectors},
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
