"""The wandering of the centre of mass."""

import numpy as np
import xarray as xr

from hpcflock.errors import InputError
from hpcflock.stats.autocorrelation import mean_with_error
from hpcflock.stats.sampling import Lags, Replica, interval_of
from hpcflock.stats.transient import check_series, whole_points
from hpcflock.stats.unwrapping import unwrapped

# A displacement over more than this share of a run is measured too few times to have an error.
_SPANS_FOR_AN_ERROR = 8


def center_of_mass_displacement(center_of_mass: xr.DataArray | xr.Dataset, discard: float = 0) -> xr.Dataset:
    """The `mean_square` displacement on `lag` in steps, over all starting steps and replicas.

    Takes the observable, or snapshots or tracks to find it from.
    """
    if isinstance(discard, str):
        raise InputError("discard must be a number of steps here: a position never settles")
    breaks = None
    if isinstance(center_of_mass, xr.Dataset):
        center_of_mass, breaks = _path_of(center_of_mass)
    check_series(center_of_mass, discard)
    if "axis" not in center_of_mass.dims:
        raise InputError("expected the observable center_of_mass, which has a dimension axis")
    series = whole_points(center_of_mass.sel(step=slice(discard or None, None)))
    breaks = xr.zeros_like(series["step"]) if breaks is None else breaks.sel(step=series["step"])
    steps, everywhere = series["step"].values, np.arange(series.sizes["step"])
    spacing = Lags(steps, "samples")
    lags = spacing.measured(everywhere)

    def at_lag(paths: np.ndarray, breaks: np.ndarray, lag: int) -> tuple[float, float]:
        ends = spacing.ends(everywhere, lag)
        origins = np.flatnonzero((ends >= 0) & (breaks[ends] == breaks))
        squares = ((paths[:, ends[origins]] - paths[:, origins]) ** 2).sum(axis=2)
        mean, error, _ = mean_with_error([Replica(steps[origins], row) for row in squares])
        seen = (steps[row] for row in np.isfinite(paths[..., 0]))
        spans = sum(int(len(each) * interval_of(each) / lags[lag] + 1e-9) for each in seen)
        return mean, error if spans >= _SPANS_FOR_AN_ERROR else np.nan

    def at_point(paths: np.ndarray, breaks: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(np.transpose([at_lag(paths, breaks, lag) for lag in lags]))

    mean, error = xr.apply_ufunc(
        at_point,
        series.chunk(axis=-1) if series.chunks else series,
        breaks.chunk(step=-1) if breaks.chunks else breaks,
        input_core_dims=[["replica", "step", "axis"], ["step"]],
        output_core_dims=[["lag"], ["lag"]],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float, float],
        dask_gufunc_kwargs={"output_sizes": {"lag": len(lags)}},
        keep_attrs=False,
    )
    return xr.Dataset({"mean_square": mean, "mean_square_error": error}).assign_coords(
        lag=list(lags.values())
    )


def _path_of(snapshots: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """The summed mean moves of those who are seen in successive frames, and how often nobody was, so far.

    The plain mean of the positions would jump whenever a track is lost or found.
    """
    position = unwrapped(snapshots).rename(frame="step")
    moves = position - position.shift(step=1)
    seen = moves.notnull().all("axis")
    count = seen.sum("particle")
    return (moves.where(seen).sum("particle") / count.clip(min=1)).cumsum("step"), (count == 0).cumsum("step")
