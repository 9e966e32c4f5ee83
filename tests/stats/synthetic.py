"""Series with known answers."""

import numpy as np
import xarray as xr
from scipy.signal import lfilter


def ar1(rng, shape, time):
    """Stationary, of unit variance, with correlation exp(-lag / time) along the last axis."""
    keep = np.exp(-1 / time)
    kicks = rng.standard_normal(shape)
    kicks[..., 1:] *= np.sqrt(1 - keep**2)
    return lfilter([1], [1, -keep], kicks)


def telegraph(rng, shape, low_time, high_time):
    """0 and 1 in turn, for exponentially distributed times."""
    states = np.empty(shape)
    for index in np.ndindex(shape[:-1]):
        first = int(rng.random() < high_time / (low_time + high_time))
        visits = (first + np.arange(int(20 + 4 * shape[-1] / (low_time + high_time)))) % 2
        ends = np.cumsum(rng.exponential(np.where(visits, high_time, low_time)))
        states[index] = visits[np.searchsorted(ends, np.arange(shape[-1]))]
    return states


def as_series(values, every=1, particles=100):
    dims = ("trial", "replica", "step")[-values.ndim :]
    coords = {"step": every * np.arange(values.shape[-1]), "particles": particles}
    return xr.DataArray(values, dims=dims, coords=coords, name="polarization")


def coverage(result, name, truth, errors=1):
    return float((abs(result[name] - truth) < errors * result[f"{name}_error"]).mean())
