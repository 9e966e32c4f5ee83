"""A campaign as one xarray dataset, built from its index alone."""

import itertools
import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from hpcflock.campaigns.stored.index import Index, read_index, run_directory
from hpcflock.errors import StorageError
from hpcflock.storage.lazy import StoredArray, as_slice
from hpcflock.storage.manifest import Manifest, find_manifest
from hpcflock.storage.reading import following_writer, read_rows

_CHUNK_SAMPLES = 1 << 23


def unchunked_campaign(directory: Path) -> xarray.Dataset:
    index = read_index(directory)
    longest: dict[int, int] = {}
    for every, last in set(zip(index.observables_every, index.steps, strict=True)) - {(0, 0)}:
        longest[every] = max(last, longest.get(every, 0))
    steps = np.unique(np.concatenate([np.arange(0, last + 1, every) for every, last in longest.items()]))
    cells = _Cells(directory, index)
    dataset = xarray.Dataset(
        {name: _Observable(cells, index, name, steps).variable() for name in index.variables},
        {**index.dims, "replica": np.arange(index.replicas), "step": steps},
        {
            "job": json.dumps(index.job),
            "model": index.model,
            "protocol": index.protocol,
            **({"along": index.along} if index.along else {}),
            "format_version": index.format_version,
            "hpcflock_version": index.hpcflock_version,
        },
    )
    if "axis" in dataset.dims:
        dataset.coords["axis"] = list("xyz"[: index.axes])
    dataset = dataset.assign_coords({name: tuple(each) for name, each in index.companions.items()})
    if index.bisection:
        dataset = _with_search(dataset, index)
    return dataset if "particles" in dataset.coords else dataset.assign_coords(particles=_particles(index))


def _particles(index: Index) -> xarray.Variable:
    """Over only those dimensions along which the count changes."""
    counts = xarray.Variable(tuple(index.dims), np.reshape(index.particles, index.shape))
    if "round" in index.dims and (counts.isel(round=0) == counts.isel(round=1)).all():
        counts = counts.isel(round=0)
    for dim in counts.dims:
        if (counts == counts.isel({dim: 0})).all():
            counts = counts.isel({dim: 0})
    return counts


def _with_search(dataset: xarray.Dataset, index: Index) -> xarray.Dataset:
    def on_cells(values: list[Any]) -> tuple[Any, ...]:
        return tuple(index.dims), np.array(values, float).reshape(index.shape)

    brackets = np.array([each or [None, None] for each in index.bisection["brackets"]], float).T
    low, high = ((tuple(index.dims)[:-1], side.reshape(index.shape[:-1])) for side in brackets)
    return (
        dataset.assign(bracket_low=low, bracket_high=high, round_mean=on_cells(index.bisection["means"]))
        .assign_coords({index.along: on_cells(index.bisection["values"])})
        .assign_attrs({key: index.job["bisection"][key] for key in ("observable", "threshold")})
    )


class _Cells:
    """Where the runs are, in a form that is small to pickle."""

    def __init__(self, directory: Path, index: Index) -> None:
        self._directory, self._is_complete = directory, index.is_complete
        self._keys = np.array([key or "" for key in index.keys], "S").reshape(index.shape)

    def series(self, place: tuple[int, ...], replica: int, name: str) -> tuple[np.ndarray, int] | None:
        """The committed samples, and the steps between them."""
        if not (key := self._keys[place].decode()):
            return None
        path = run_directory(self._directory, key, replica)

        def read(manifest: Manifest) -> tuple[np.ndarray, int] | None:
            if name not in manifest.variables:
                return None
            return read_rows(path, manifest, name, slice(None)), manifest.job["record"]["observables_every"]

        try:
            manifest = find_manifest(path)
            found = following_writer(path, read, manifest) if manifest else None
        except StorageError as error:
            raise StorageError(f"{error} (or remove {path}, and run the campaign again)") from None
        if manifest is None and self._is_complete:
            raise StorageError(f"{path}: the run is missing; run the campaign again to make it anew")
        return found


class _Observable(StoredArray):
    def __init__(self, cells: _Cells, index: Index, name: str, steps: np.ndarray) -> None:
        self._cells, self._name, self._steps, self._swept = cells, name, steps, len(index.dims)
        self.dims, self.dtype = (*index.dims, "replica", *index.variables[name]), np.dtype(float)
        self.shape = (*index.shape, index.replicas, len(steps), index.axes)[: len(self.dims)]
        self.chunk_shape = dict.fromkeys(index.dims, 1) | {"replica": max(1, _CHUNK_SAMPLES // len(steps))}

    def read(self, ranges: tuple[range, ...]) -> np.ndarray:
        runs, within = ranges[: self._swept + 1], ranges[self._swept + 1 :]
        result = np.full([len(each) for each in ranges], np.nan)
        rows = result.reshape(-1, *result.shape[len(runs) :])
        for row, (*place, replica) in zip(rows, itertools.product(*runs), strict=True):
            if found := self._cells.series(tuple(place), replica, self._name):
                row[...] = self._on_all_steps(*found)[tuple(map(as_slice, within))]
        return result

    def _on_all_steps(self, values: np.ndarray, every: int) -> np.ndarray:
        if values.shape == self.shape[self._swept + 1 :] and every * (len(values) - 1) == self._steps[-1]:
            return values
        whole = np.full(self.shape[self._swept + 1 :], np.nan)
        sampled = np.flatnonzero((self._steps % every == 0) & (self._steps < every * len(values)))
        place: Any = (sampled, *map(slice, values.shape[1:]))
        whole[place] = values[self._steps[sampled] // every]
        return whole
