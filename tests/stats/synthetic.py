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


def measured(rng, truth, error, trials=None, quantity="mean"):
    """A summary whose points scatter about `truth` as their error bars say."""
    truth = truth.expand_dims(trial=trials) if trials else truth
    error = 0 * truth + error
    return xr.Dataset(
        {quantity: truth + error * rng.standard_normal(truth.shape), f"{quantity}_error": error}
    )


def swept(name, values):
    values = np.asarray(values)
    return xr.DataArray(values, coords={name: values})


def as_snapshots(position, velocity=None, box=None, every=10):
    """From unwrapped positions on (frame, particle, axis)."""
    dims = ("frame", "particle", "axis")
    data = xr.Dataset(
        {
            "position": (dims, position),
            "velocity": (dims, np.ones_like(position) if velocity is None else velocity),
        },
        coords={"frame": every * np.arange(len(position)), "axis": list("xyz"[: position.shape[2]])},
        attrs={"particles": position.shape[1]},
    )
    if box is not None:
        image, wrapped = np.divmod(position, box)
        data = data.assign(position=(dims, wrapped), image=(dims, image.astype("i4"))).assign_attrs(
            box=list(box)
        )
    return data


def with_fields(snapshots, shape):
    """The same frames as a run that recorded only fields."""
    box, axes = np.array(snapshots.attrs["box"]), list(snapshots["axis"].values)
    edges = [np.linspace(0, side, cells + 1) for side, cells in zip(box, shape, strict=True)]

    def deposit(position, weights=None):
        return np.histogramdd(position, edges, weights=weights)[0] / (box / shape).prod()

    frames = list(zip(snapshots["position"].values, snapshots["velocity"].values, strict=True))
    density = [deposit(position) for position, _ in frames]
    momentum = [
        np.stack([deposit(position, part) for part in velocity.T], -1) for position, velocity in frames
    ]
    return xr.Dataset(
        {
            "density": (["field_frame", *axes], density),
            "momentum": (["field_frame", *axes, "axis"], momentum),
        },
        coords={"field_frame": snapshots["frame"].values},
        attrs=snapshots.attrs,
    )
