"""The wandering of the centre of mass."""

import numpy as np
import xarray as xr

from hpcflock.errors import InputError
from hpcflock.stats.autocorrelation import mean_with_error
from hpcflock.stats.sampling import Lags, Replica, interval_of
from hpcflock.stats.transient import check_series, whole_points

# A displacement over more than this share of a run is measured too few times to have an error.
_SPANS_FOR_AN_ERROR = 8


def center_of_mass_displacement(center_of_mass: xr.DataArray, discard: float = 0) -> xr.Dataset:
    """The `mean_square` displacement on `lag` in steps, over all starting steps and replicas."""
    if isinstance(discard, str):
        raise InputError("discard must be a number of steps here: a position never settles")
    check_series(center_of_mass, discard)
    if "axis" not in center_of_mass.dims:
        raise InputError("expected the observable center_of_mass, which has a dimension axis")
    series = whole_points(center_of_mass.sel(step=slice(discard or None, None)))
    steps, everywhere = series["step"].values, np.arange(series.sizes["step"])
    spacing = Lags(steps, "samples")
    lags = spacing.measured(everywhere)

    def at_lag(paths: np.ndarray, lag: int) -> tuple[float, float]:
        ends = spacing.ends(everywhere, lag)
        origins = np.flatnonzero(ends >= 0)
        squares = ((paths[:, ends[origins]] - paths[:, origins]) ** 2).sum(axis=2)
        mean, error, _ = mean_with_error([Replica(steps[origins], row) for row in squares])
        seen = (steps[row] for row in np.isfinite(paths[..., 0]))
        spans = sum(int(len(each) * interval_of(each) / lags[lag] + 1e-9) for each in seen)
        return mean, error if spans >= _SPANS_FOR_AN_ERROR else np.nan

    def at_point(paths: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(np.transpose([at_lag(paths, lag) for lag in lags]))

    mean, error = xr.apply_ufunc(
        at_point,
        series.chunk(axis=-1) if series.chunks else series,
        input_core_dims=[["replica", "step", "axis"]],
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
