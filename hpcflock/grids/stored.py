"""What grids are called in a run's files, and in datasets."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from hpcflock.names import free_name

if TYPE_CHECKING:
    import xarray

# Begins the name of a grid in a file. No other name has a dot, so none can collide with it.
GRID = "grid."


def stored_dims(stored: str, rank: int, dimensions: int) -> tuple[str, ...]:
    """Each grid has its own, since it has its own cells. `rank` counts the axes of its array."""
    return (*(f"{stored}.{axis}" for axis in "xyz"[:dimensions]), "axis")[:rank]


def with_grids_named(dataset: "xarray.Dataset", box: Sequence[float]) -> "xarray.Dataset":
    """As `scent` on `scent_x` and `scent_y`, whose coordinates are the centres of the cells."""
    for stored in [str(each) for each in dataset.data_vars if str(each).startswith(GRID)]:
        taken, name = {*dataset.variables, *dataset.dims, "particles", "species"}, stored.removeprefix(GRID)
        while not taken.isdisjoint(new := [name, *_dims(name, len(box))]):
            name = free_name(name, {name})
        old = [stored, *stored_dims(stored, len(box), len(box))]
        dataset = dataset.rename(dict(zip(old, new, strict=True)))
        for dim, side in zip(new[1:], box, strict=True):
            dataset.coords[dim] = (np.arange(dataset.sizes[dim]) + 0.5) * (side / dataset.sizes[dim])
    return dataset


def grids_of(dataset: "xarray.Dataset") -> dict[str, "xarray.DataArray"]:
    """Those among its variables, with the dimensions of space renamed to x, y and z."""
    found = {}
    for name, values in dataset.data_vars.items():
        axes = {dim: dim[-1] for dim in _dims(name, 3) if dim in values.dims}
        # An Observer's field is on a clock of its own.
        if axes and {*values.dims} <= {*axes, "field_frame", "axis"}:
            found[str(name)] = values.drop_vars("particles", errors="ignore").rename(axes)
    return found


def _dims(name: Hashable, dimensions: int) -> list[str]:
    return [f"{name}_{axis}" for axis in "xyz"[:dimensions]]
