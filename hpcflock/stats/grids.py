"""Density and momentum on cells: as recorded, or made from snapshots."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from hpcflock.errors import InputError
from hpcflock.stats.frames import each_frame, periodic_box, recorded, require_positive

_MOST_CELLS = 20_000_000


class Grid(NamedTuple):
    box: np.ndarray
    shape: tuple[int, ...]
    particles: float
    inputs: list[xr.DataArray]
    # From one frame of the inputs to its density, and its momentum if that was asked for.
    fields: Callable[..., tuple[np.ndarray, ...]]

    @property
    def widths(self) -> np.ndarray:
        return self.box / self.shape

    def each_frame(self, measure: Callable[..., np.ndarray], sizes: dict[str, int]) -> xr.DataArray:
        return each_frame(lambda *frame: measure(*self.fields(*frame)), self.inputs, sizes)

    def last_frame(self) -> tuple[np.ndarray, ...]:
        return self.fields(*(array[-1].values for array in self.inputs))


def has_fields_only(data: xr.Dataset) -> bool:
    return isinstance(data, xr.Dataset) and "density" in data.data_vars and "position" not in data.data_vars


def grid_of(data: xr.Dataset, cell: float | None, purpose: str, with_momentum: bool = False) -> Grid:
    """The recorded fields, unless there are none or a `cell` is asked for."""
    require_positive(cell=cell)
    if cell is None and isinstance(data, xr.Dataset) and "density" in data.data_vars:
        inputs = [recorded(data, name) for name in ["density", "momentum"][: 1 + with_momentum]]
        box = periodic_box(data, purpose)
        particles = data.attrs.get("particles") or float(inputs[0][-1].mean()) * box.prod()
        return Grid(box, inputs[0].shape[1:], particles, inputs, lambda *fields: fields)

    inputs = [recorded(data, name) for name in ["position", "velocity"][: 1 + with_momentum]]
    box, particles = periodic_box(data, purpose), inputs[0].sizes["particle"]
    cell = cell or (box.prod() / particles) ** (1 / len(box))
    if (box / cell).prod() > _MOST_CELLS:
        raise InputError(f"cell = {cell:g} makes more than {_MOST_CELLS:,} cells; raise it")
    shape = tuple(max(1, round(side / cell)) for side in box)

    def deposit(position: np.ndarray, velocity: np.ndarray | None = None) -> tuple[np.ndarray, ...]:
        cells = np.ravel_multi_index(
            tuple(np.floor(position * (shape / box)).astype(int).T), shape, mode="wrap"
        )

        def per_volume(weights: np.ndarray | None) -> np.ndarray:
            return np.bincount(cells, weights, np.prod(shape)).reshape(shape) * (shape / box).prod()

        if velocity is None:
            return (per_volume(None),)
        return per_volume(None), np.stack([per_volume(component) for component in velocity.T], axis=-1)

    return Grid(box, shape, particles, inputs, deposit)
