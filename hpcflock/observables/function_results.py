"""From whatever a user's function returns to arrays that can be stored."""

from collections.abc import Mapping
from numbers import Number
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from hpcflock.errors import InputError

if TYPE_CHECKING:
    import xarray

MOST_NUMBERS = 10**8
MOST_VARIABLES = 1000


class Sample(NamedTuple):
    """One step of one measurement, under the names that are stored."""

    variables: dict[str, tuple[tuple[str, ...], np.ndarray]]
    # By dimension, if it has any.
    labels: dict[str, np.ndarray]

    def names(self) -> list[str]:
        """Of its variables and its own dimensions."""
        dims = dict.fromkeys(dim for dims, _ in self.variables.values() for dim in dims if dim != "axis")
        return [*self.variables, *dims]


def as_sample(prefix: str, result: Any, dimensions: int) -> Sample:
    dataset = _as_dataset(result)
    # The analysis functions keep the one frame as a dimension.
    dataset = dataset.squeeze([dim for dim in ("frame", "field_frame") if dataset.sizes.get(dim) == 1])
    if not dataset.data_vars:
        raise InputError("the function gave no result")
    if len(dataset.variables) > MOST_VARIABLES or sum(each.size for each in dataset.values()) > MOST_NUMBERS:
        raise InputError(f"a sample may have up to {MOST_VARIABLES:,} results and {MOST_NUMBERS:,} numbers")
    for name in (*dataset.variables, *dataset.dims):
        if not (isinstance(name, str) and f"_{name}".isidentifier()):
            raise InputError(f"{name!r} cannot name a result: use letters, digits and _")
    dims = {dim: f"{prefix}_{dim}" for dim in dataset.dims}
    if dataset.sizes.get("axis") == dimensions and _is_on_axes(dataset):
        dims["axis"] = "axis"
    sample = Sample({}, {})
    for name, variable in dataset.variables.items():
        values = variable.values
        if name in dims:
            # Ids are no labels to keep in a manifest.
            if dims[name] != "axis" and not (name == "particle" and (values == np.arange(len(values))).all()):
                sample.labels[dims[name]] = _labels(str(name), values)
        elif variable.ndim or name in dataset.data_vars:
            if values.dtype.kind not in "biufc" or not values.size:
                raise InputError(f'the result "{name}" must hold numbers, and at least one')
            parts = {"_real": values.real, "_imag": values.imag} if values.dtype.kind == "c" else {"": values}
            for suffix, part in parts.items():
                if (stored := f"{prefix}_{name}{suffix}") in sample.variables:
                    raise InputError(f"two results would both be named {stored}")
                sample.variables[stored] = tuple(dims[dim] for dim in variable.dims), part.astype(np.float64)
    return sample


def _as_dataset(result: Any) -> "xarray.Dataset":
    import xarray

    if isinstance(result, xarray.Dataset):
        return result
    if isinstance(result, xarray.DataArray | np.ndarray | np.generic | Number):
        name = result.name if isinstance(result, xarray.DataArray) else None
        result = {name if name and name not in getattr(result, "coords", ()) else "value": result}
    if not isinstance(result, Mapping):
        raise InputError(f"the function must return a Dataset or a dict, not {type(result).__name__}")
    try:
        return xarray.Dataset({name: _with_dims(name, each) for name, each in result.items()})
    except (ValueError, TypeError) as error:
        raise InputError(f"the results do not make a Dataset: {error}") from None


def _with_dims(name: Any, values: Any) -> Any:
    if hasattr(values, "coords"):
        # A label of one value says where it was selected, which may differ between results.
        return values.drop_vars([key for key, each in values.coords.items() if not each.ndim])
    if isinstance(values, tuple) and len(values) == 2 and np.asarray(values[0]).dtype.kind == "U":
        return values
    array = np.asarray(values)
    return [f"{name}_index" + f"_{axis}" * (array.ndim > 1) for axis in range(array.ndim)], array


def _is_on_axes(dataset: "xarray.Dataset") -> bool:
    return "axis" not in dataset.coords or dataset["axis"].values.tolist() == [
        *"xyz"[: dataset.sizes["axis"]]
    ]


def _labels(name: str, values: np.ndarray) -> np.ndarray:
    labels = values if values.dtype.kind in "iuf" else values.astype(str)
    if len(np.unique(labels)) < len(labels) or (labels.dtype.kind == "f" and not np.isfinite(labels).all()):
        raise InputError(f'the labels of "{name}" must be finite, and differ from one another')
    return labels
