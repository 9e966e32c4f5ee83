"""The wandering of the centre of mass."""

import numpy as np
import xarray as xr

from hpcflock.errors import InputError
from hpcflock.stats.autocorrelation import mean_with_error
from hpcflock.stats.sampling import Replica
from hpcflock.stats.transient import check_series, whole_points

_LAGS_PER_DECADE = 8
# A displacement over more than this share of a run is measured too few times to have an error.
_SPANS_FOR_AN_ERROR = 8


def center_of_mass_displacement(center_of_mass: xr.DataArray, discard: float = 0) -> xr.Dataset:
    """The `mean_square` displacement on `lag` in steps, over all starting steps and replicas."""
    if isinstance(discard, str):
        raise InputError("discard must be a number of steps here: a position never settles")
    check_series(center_of_mass, discard)
    if "axis" not in center_of_mass.dims:
        raise InputError("expected the observable center_of_mass, which has a dimension axis")
    series = whole_points(center_of_mass.sel(step=slice(discard, None)))
    lags, interval = spaced_lags(series["step"].values, "samples")

    def at_point(paths: np.ndarray) -> tuple[np.ndarray, ...]:
        lengths = np.isfinite(paths[..., 0]).sum(axis=1)
        means, errors = np.transpose(
            [
                mean_with_error(
                    [
                        Replica(series["step"].values[lag:], row)
                        for row in ((paths[:, lag:] - paths[:, :-lag]) ** 2).sum(axis=2)
                    ]
                )[:2]
                for lag in lags
            ]
        )
        return means, np.where((lengths // lags[:, None]).sum(axis=1) >= _SPANS_FOR_AN_ERROR, errors, np.nan)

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
    return xr.Dataset({"mean_square": mean, "mean_square_error": error}).assign_coords(lag=lags * interval)


def spaced_lags(steps: np.ndarray, what: str) -> tuple[np.ndarray, int]:
    """Lags in samples, evenly spaced in the logarithm up to half the series, and the steps in a sample."""
    if len(steps) < 3:
        raise InputError(f"a displacement needs at least 3 {what}, and there are {len(steps)}")
    intervals = np.diff(steps)
    if not (intervals == intervals[0]).all() or intervals[0] <= 0:
        raise InputError(f"a displacement needs evenly spaced {what} in increasing order")
    longest = len(steps) // 2
    lags = np.geomspace(1, longest, 1 + int(np.ceil(_LAGS_PER_DECADE * np.log10(longest))))
    return np.unique(lags.round().astype(int)), intervals[0]
