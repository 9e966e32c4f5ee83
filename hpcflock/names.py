"""Where a user's name meets one of ours, ours stays and the user's gets a prefix: `tau` becomes `model_tau`.

Whatever puts its own variables beside a user's parameters, observables or state first calls `make_room`.
A name changes only in that result, and only if it does collide there.
"""

from collections.abc import Container, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    import xarray

Labelled = TypeVar("Labelled", "xarray.DataArray", "xarray.Dataset")

# Where in a job a swept key can stand.
_PREFIXES = ("model", "system", "initial", "record", "job")


def free_name(name: Hashable, taken: Container[Hashable], prefix: str = "model") -> str:
    """The name itself, or with the prefix as often as it takes."""
    while name in taken:
        name = f"{prefix}_{name}"
    return str(name)


def make_room(data: Labelled, ours: Iterable[Hashable], prefix: str = "model") -> Labelled:
    """Rename the dimensions, coordinates and variables of `data` that have one of our names."""
    wanted: set[Hashable] = set(ours)
    theirs: set[Hashable] = {*data.dims, *(data.keys() if isinstance(data, Mapping) else ()), *data.coords}
    renamed: dict[Hashable, Hashable] = {}
    for name in sorted(theirs & wanted, key=str):
        renamed[name] = free_name(name, {*wanted, *theirs, *renamed.values()}, prefix)
    return data.rename(renamed) if renamed else data


def coordinate_named(data: "xarray.Dataset", name: str) -> str:
    """What a parameter is called in `data`, so that users may go on giving their own name for it."""
    if name not in data.coords:
        for prefix in _PREFIXES:
            if f"{prefix}_{name}" in data.coords:
                return free_name(f"{prefix}_{name}", data.coords, prefix).removeprefix(f"{prefix}_")
    return name


def split_along(data: "xarray.Dataset", dim: str) -> "xarray.Dataset":
    """A variable for each label of `dim`, such as mean_velocity_x, in place of each variable on it."""
    if dim not in data.dims:
        return data
    parts = {
        name: {f"{name}_{label}": label for label in data[dim].values}
        for name, values in data.items()
        if dim in values.dims
    }
    ours = {key for keys in parts.values() for key in keys}
    renamed = make_room(data, ours)
    variables: dict[str, xarray.DataArray] = {}
    for name, (kept, values) in zip(data, renamed.items(), strict=True):
        if name in parts:
            variables |= {key: values.sel({dim: label}, drop=True) for key, label in parts[name].items()}
        else:
            variables[str(kept)] = values
    return renamed.drop_vars([dim, *renamed]).assign(variables)
