"""Reducing snapshots and fields one frame at a time."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from scipy.spatial import cKDTree

from hpcflock.errors import InputError
from hpcflock.stats.autocorrelation import ENOUGH_INDEPENDENT, mean_with_error
from hpcflock.stats.sampling import Replica

PARTICLES = ["particle", "axis"]
# In standard errors.
_PLAINLY_CORRELATED = 4


def recorded(data: xr.Dataset, name: str) -> xr.DataArray:
    """A variable of a run or a state, with its snapshots or fields along `frame`."""
    if not isinstance(data, xr.Dataset):
        raise InputError(f"expected a Dataset from open_run() or load_state(), not a {type(data).__name__}")
    is_field = name in ("density", "momentum")
    if name not in data.data_vars:
        key = "fields_every" if is_field else "snapshots_every"
        raise InputError(f"{name} was not recorded; set record.{key} in the job file")
    variable, dim = data[name], "field_frame" if is_field else "frame"
    steps = np.atleast_1d(variable[dim].values) if dim in variable.coords or dim in variable.dims else [0]
    variable = variable.reset_coords(drop=True)
    if dim not in variable.dims:
        variable = variable.expand_dims(dim)
    if not variable.sizes[dim]:
        raise InputError(f"there are no frames of {name}, in the run so far or in this selection")
    variable = variable.rename({dim: "frame"} if is_field else {}).assign_coords(frame=steps)
    return variable.transpose("frame", ...) if is_field else variable.transpose("frame", *PARTICLES)


def box_of(data: xr.Dataset) -> np.ndarray | None:
    box = data.attrs.get("box")
    return None if box is None else np.atleast_1d(np.asarray(box, float))


def periodic_box(data: xr.Dataset, purpose: str) -> np.ndarray:
    box = box_of(data)
    if box is None:
        raise InputError(f"{purpose} needs a periodic box, and this run is in open space")
    return box


def nearest_image(offsets: np.ndarray, box: np.ndarray | None) -> np.ndarray:
    return offsets if box is None else offsets - box * np.rint(offsets / box)


def tree_of(position: np.ndarray, box: np.ndarray | None) -> cKDTree:
    # Twice, because a tiny negative position wraps to the side itself, which the tree refuses.
    return cKDTree(position if box is None else position % box % box, boxsize=box, balanced_tree=False)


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
