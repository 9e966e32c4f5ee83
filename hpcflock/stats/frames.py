"""Reducing snapshots and fields one frame at a time."""

import warnings
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr

from hpcflock.errors import InputError
from hpcflock.stats.autocorrelation import ENOUGH_INDEPENDENT, mean_with_error
from hpcflock.stats.sampling import Replica

PARTICLES = ["particle", "axis"]
# In standard errors.
_PLAINLY_CORRELATED = 4


def recorded(data: xr.Dataset, name: str) -> xr.DataArray:
    """A variable of a run, a state or tracks, with its snapshots or fields along `frame`."""
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"expected a Dataset from open_run, load_state or open_trajectory, not a {type(data).__name__}"
        )
    is_field = name in ("density", "momentum")
    if name == "velocity" and name not in data and "heading" in data:
        return recorded(data.assign(velocity=data["heading"] * data.get("speed", 1)), name)
    if name not in data.data_vars:
        key = "fields_every" if is_field else "snapshots_every"
        remedy = f"set record.{key} in the job file"
        if name == "velocity" and "position" in data:
            remedy = "hpcflock.open_trajectory finds it from two or more frames of positions"
        raise InputError(f"{name} was not recorded; {remedy}")
    variable, dim = data[name], "field_frame" if is_field else "frame"
    steps = np.atleast_1d(variable[dim].values) if dim in variable.coords or dim in variable.dims else [0]
    variable = variable.reset_coords(drop=True)
    if dim not in variable.dims:
        variable = variable.expand_dims(dim)
    within = [axis for axis in ("x", "y", "z", "axis") if axis in variable.dims] if is_field else PARTICLES
    if set(variable.dims) != {dim, *within}:
        expected = "x, y, z, axis" if is_field else "particle, axis"
        raise InputError(f"{name} must be on ({dim}, {expected}), not on {data[name].dims}")
    if not variable.sizes[dim]:
        raise InputError(f"there are no frames of {name}, in the run so far or in this selection")
    warn_if_selected_elsewhere(data, dim)
    return (
        variable.rename({dim: "frame"} if is_field else {})
        .assign_coords(frame=steps)
        .transpose("frame", *within)
    )


def warn_if_selected_elsewhere(data: xr.Dataset, used: str) -> None:
    """All of a run's clocks begin at step 0. Cutting the transient from one leaves it in the others."""
    starts = {
        dim: data[dim].values.min()
        for dim in ("step", "frame", "field_frame")
        if dim in data.coords and data[dim].size
    }
    if "job" in data.attrs and starts.get(used) == 0 and (cut := [dim for dim in starts if starts[dim] > 0]):
        warnings.warn(
            f"{cut[0]} is selected from {starts[cut[0]]} on, but this uses {used}, which still begins at 0: "
            f"select {used} too",
            stacklevel=4,
        )


def present(*arrays: np.ndarray) -> tuple[np.ndarray, ...]:
    """Arrays on (particle, axis), without the particles that have a gap in any of them."""
    if all(np.isfinite(array).all() for array in arrays):
        return arrays
    known = np.logical_and.reduce([np.isfinite(array).all(axis=1) for array in arrays])
    return tuple(array[known] for array in arrays)


def mean_count(data: xr.Dataset) -> float:
    """Particles in a frame. Only a run is known to have no gaps; other data is read once to count."""
    position = recorded(data, "position")
    if "job" in data.attrs and "image" in data and data["image"].dtype.kind == "i":
        return position.sizes["particle"]
    count = float(position.notnull().all("axis").sum()) / position.sizes["frame"]
    if not count:
        raise InputError("no frame holds a particle: every position is NaN")
    return count


def last_seen(position: xr.DataArray) -> np.ndarray:
    """The last frame that holds two particles apart, without its gaps."""
    for index in reversed(range(position.sizes["frame"])):
        (seen,) = present(position[index].values)
        if len(seen) > 1 and np.ptp(seen, axis=0).any():
            return seen
    raise InputError("this needs at least two particles, at different places in one frame")


def each_frame(
    measure: Callable[..., np.ndarray], inputs: Sequence[xr.DataArray], sizes: dict[str, int]
) -> xr.DataArray:
    """Lazily apply `measure` to every frame of the inputs. Its result has the dimensions `sizes`."""
    cores = [[dim for dim in array.dims if dim != "frame"] for array in inputs]
    return xr.apply_ufunc(
        measure,
        *(
            array.chunk(dict.fromkeys(core, -1)) if array.chunks else array
            for array, core in zip(inputs, cores, strict=True)
        ),
        input_core_dims=cores,
        output_core_dims=[list(sizes)],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": sizes},
        keep_attrs=False,
    )


def averaged(values: xr.DataArray, name: str) -> xr.Dataset:
    """The mean over frames, an error that allows for their correlation, and whether they are `too_short`."""
    times = values["frame"].values
    if times.dtype.kind not in "iuf" or not (times[1:] > times[:-1]).all():
        # Such as the frames of several runs, joined. Their order is all that is known.
        times = np.arange(len(times))

    def at_bin(series: np.ndarray) -> tuple[float, float, int, bool]:
        mean, error, noise = mean_with_error([Replica(times, series)])
        frames = int(np.isfinite(series).sum())
        # Among many bins some seem slow by chance, so the correlation itself must be plain too.
        is_slow = noise is not None and noise.first_correlation * np.sqrt(frames) > _PLAINLY_CORRELATED
        return mean, error, frames, bool(noise and is_slow and frames < ENOUGH_INDEPENDENT * noise.redundancy)

    mean, error, frames, too_slow = xr.apply_ufunc(
        at_bin,
        values.chunk(frame=-1) if values.chunks else values,
        input_core_dims=[["frame"]],
        output_core_dims=[[], [], [], []],
        vectorize=True,
        dask="parallelized",
        output_dtypes=[float, float, int, bool],
    )
    too_short = (frames < ENOUGH_INDEPENDENT).all() | too_slow.any()
    return xr.Dataset({name: mean, f"{name}_error": error, "too_short": too_short})


def require_positive(**arguments: float | None) -> None:
    for name, value in arguments.items():
        if value is not None and not 0 < value < np.inf:
            raise InputError(f"{name} must be positive, not {value}")


def require_counts(**arguments: int) -> None:
    for name, value in arguments.items():
        if not isinstance(value, int | np.integer) or value < 1:
            raise InputError(f"{name} must be a whole number from 1 up, not {value!r}")
