"""A function of one run, applied lazily to many, with the results stacked like the campaign's dataset."""

import secrets
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import dask
import dask.array
import numpy as np
import xarray

from hpcflock.campaigns.stored.dataset import point_coordinates
from hpcflock.campaigns.stored.index import Index, run_directory
from hpcflock.campaigns.stored.status import run_state
from hpcflock.errors import InputError, StorageError
from hpcflock.names import make_room
from hpcflock.storage import open_run

Function = Callable[[xarray.Dataset], Any]
Place = tuple[int, ...]


def map_runs(directory: Path, index: Index, function: Function, places: dict[str, Any]) -> xarray.Dataset:
    """`places` are positions along some dimensions, as `Index.select` gives them."""
    cells = xarray.DataArray(np.arange(len(index.keys)).reshape(index.shape), dims=tuple(index.dims))
    whole = cells.expand_dims(replica=index.replicas, axis=-1).assign_coords(point_coordinates(index))
    grid = whole.isel(places)
    paths = _finished_runs(directory, index, grid)
    apply = partial(_apply, function, set(whole.coords))
    # The shape of a lazy result must be known beforehand. It may differ between runs of different sizes.
    samples = {_sizes(index, grid.values[place]): place for place in reversed(paths)}
    first = next(iter(paths))
    tried = _computed(apply, {first: paths[first]})
    if tried[first].dims:
        tried |= _computed(apply, {place: paths[place] for place in samples.values() if place != first})
    frame = _Frame(list(tried.values()), has_holes=len(paths) < grid.size)
    grid = _beside(grid, index, {*frame.variables, *frame.sizes})

    token = f"map-points-{secrets.token_hex(8)}"
    # Arguments are bound beforehand, so that dask does not search them for tasks of its own.
    results = {
        (token, *place): (
            partial(frame.fill, tried.get(place), paths.get(place))
            if place in tried or place not in paths
            else partial(frame.fill_from, apply, paths[place]),
        )
        for place in np.ndindex(grid.shape)
    }
    stacked = {}
    for name, (dims, dtype, attrs) in frame.variables.items():
        key, pick = f"{name}-{token}", partial(_pick, name, grid.ndim)
        blocks = {(key, *result[1:], *[0] * len(dims)): (pick, result) for result in results}
        chunks = [(1,) * size for size in grid.shape] + [(frame.sizes[dim],) for dim in dims]
        array = dask.array.Array(results | blocks, key, chunks, meta=np.empty([0] * len(chunks), dtype))
        stacked[name] = ((*grid.dims, *dims), array, attrs)
    return xarray.Dataset(stacked, {**grid.coords, **frame.labels}).set_coords(frame.coordinates)


def _beside(grid: xarray.DataArray, index: Index, given: set[Hashable]) -> xarray.DataArray:
    """With swept keys renamed where the function gives their names."""
    for key, name in index.names.items():
        if name in given:
            grid = make_room(grid, [name, *given - set(grid.coords)], key.rpartition(".")[0] or "job")
    for taken in given & set(grid.coords):
        raise InputError(f"the function gives {taken}, which is also a coordinate of the campaign: rename it")
    return grid


class _Frame:
    """What the results have between them. Each result is padded with NaN to fill it."""

    def __init__(self, results: list[xarray.Dataset], has_holes: bool) -> None:
        self.labels: dict[Hashable, Any] = {}
        self.sizes: dict[Hashable, int] = {}
        self.variables: dict[Hashable, tuple[tuple[Hashable, ...], np.dtype, dict[Any, Any]]] = {}
        for result in results:
            for dim, labels in result.indexes.items():
                known = self.labels.setdefault(dim, labels)
                self.labels[dim] = known if known.equals(labels) else known.union(labels)
            self.sizes |= {dim: max(size, self.sizes.get(dim, 0)) for dim, size in result.sizes.items()}
        self.sizes |= {dim: len(labels) for dim, labels in self.labels.items()}
        self.coordinates = [name for name in results[0].coords if name not in self.labels]
        for name, variable in results[0].variables.items():
            if name not in self.labels:
                is_padded = any(
                    each.sizes.get(dim) != self.sizes[dim] for each in results for dim in variable.dims
                )
                dtype = np.result_type(*(each[name].dtype for each in results if name in each))
                if dtype.kind in "US" or ((has_holes or is_padded) and dtype.kind in "biu"):
                    dtype = np.dtype(object if dtype.kind in "US" else float)
                self.variables[name] = variable.dims, dtype, variable.attrs

    def fill_from(self, apply: Callable[[Path], xarray.Dataset], path: Path) -> dict[Hashable, np.ndarray]:
        return self.fill(apply(path), path)

    def fill(self, result: xarray.Dataset | None, path: Path | None) -> dict[Hashable, np.ndarray]:
        if result is not None and set(result.variables) != {*self.variables, *self.labels}:
            raise _unlike_the_first(path, f"the variables {', '.join(map(str, result.variables))}")
        filled = {}
        for name, (dims, dtype, _) in self.variables.items():
            shape = tuple(self.sizes[dim] for dim in dims)
            if result is None:
                filled[name] = np.full(shape, np.nan).astype(dtype)
                continue
            values = result.variables[name]
            is_short = values.shape != shape and dtype.kind in "biu"
            if values.dims != dims or is_short or not np.can_cast(values.dtype, dtype, "same_kind"):
                raise _unlike_the_first(path, f"another shape or type of {name}")
            filled[name] = np.empty(shape, dtype) if values.shape == shape else np.full(shape, np.nan, dtype)
            filled[name][np.ix_(*(self._places(result, dim, path) for dim in dims))] = values.values
        return filled

    def _places(self, result: xarray.Dataset, dim: Hashable, path: Path | None) -> np.ndarray:
        places = np.arange(result.sizes[dim])
        if dim in self.labels and not self.labels[dim].equals(result.indexes[dim]):
            places = self.labels[dim].get_indexer(result.indexes[dim])
        if ((places < 0) | (places >= self.sizes[dim])).any():
            raise _unlike_the_first(path, f"other values of {dim}")
        return places


def _unlike_the_first(path: Path | None, difference: str) -> InputError:
    return InputError(
        f"{path}: the function gives {difference} for this run, unlike the runs that it was first tried on. "
        "Let it give the same for all runs of one size, for example by fixing its bins"
    )


def _finished_runs(directory: Path, index: Index, grid: xarray.DataArray) -> dict[Place, Path]:
    cells, replicas, paths = grid.values, grid.replica.broadcast_like(grid).values, {}
    for place in np.ndindex(grid.shape):
        if key := index.keys[cells[place]]:
            path = run_directory(directory, key, int(replicas[place]))
            if run_state(path, index.steps[cells[place]]).state == "done":
                paths[place] = path
            elif index.is_complete:
                raise StorageError(f"{path}: the run is missing; run the campaign again to make it anew")
    if not paths:
        raise InputError(f"{directory}: none of these runs has finished yet")
    return paths


def _sizes(index: Index, cell: int) -> str:
    """The same for runs whose results have the same coordinates."""
    settings = index.settings_of(cell)
    # Of a model's parameters, only the radius and the speed set bins.
    prefixes = (
        "system.",
        "record.",
        "initial.",
        "measure.",
        "model.name",
        "model.radius",
        *["model.speed"] * bool(index.bins),
    )
    shaping = {key: value for key, value in settings.items() if key.startswith(prefixes)}
    return repr((index.steps[cell], shaping))


def _computed(
    apply: Callable[[Path], xarray.Dataset], paths: dict[Place, Path]
) -> dict[Place, xarray.Dataset]:
    tasks = [
        dask.delayed(partial(apply, path), name=f"try-{secrets.token_hex(8)}")() for path in paths.values()
    ]
    return dict(zip(paths, dask.compute(*tasks), strict=True))


def _apply(function: Function, taken: set[Hashable], path: Path) -> xarray.Dataset:
    result = function(open_run(path).assign_attrs(directory=str(path)))
    if isinstance(result, xarray.DataArray):
        result = {result.name if result.name and result.name not in result.coords else "value": result}
    elif np.isscalar(result):
        result = {"value": result}
    if not isinstance(result, Mapping):
        raise InputError(
            f"the function must give a Dataset, a DataArray or a number, not {type(result).__name__}"
        )
    result = result if isinstance(result, xarray.Dataset) else xarray.Dataset(result)
    # Such as the number of particles, which the campaign has for all its runs.
    repeated = [name for name, values in result.coords.items() if name in taken and not values.ndim]
    return result.drop_vars(repeated).compute()


def _pick(name: Hashable, outer: int, result: dict[Hashable, np.ndarray]) -> np.ndarray:
    return result[name].reshape(*[1] * outer, *result[name].shape) if outer else result[name]
