"""A campaign as one xarray dataset, built from its index alone."""

import itertools
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from hpcflock.campaigns.stored.index import Index, read_index, run_directory
from hpcflock.errors import StorageError
from hpcflock.names import make_room
from hpcflock.species import SPECIES_DIM
from hpcflock.storage.datasets import INTERVAL_OF_DIM
from hpcflock.storage.definitions import warn_if_outdated
from hpcflock.storage.lazy import StoredArray, as_slice
from hpcflock.storage.manifest import Manifest, find_manifest
from hpcflock.storage.reading import following_writer, read_rows

_CHUNK_SAMPLES = 1 << 23
# Labels are held in memory. Of a run that plans more samples, only those that exist get one.
_MOST_PLANNED_SAMPLES = 10**7


def unchunked_campaign(directory: Path) -> xarray.Dataset:
    index = read_index(directory)
    lengths = _shown_lengths(directory, index)
    # Within a run: all the labels that any run has.
    within = {
        "step": _sampled_steps(index.observables_every, lengths),
        "histogram_step": _sampled_steps(index.histograms_every, lengths),
        "axis": np.array(list("xyz"[: index.axes])),
        SPECIES_DIM: np.arange(index.species),
        **{dim: np.array(bins) for dim, bins in index.bins.items()},
    }
    cells, chunks = _Cells(directory, index), _chunks(index, within)
    used = {"step", *itertools.chain(*index.variables.values())}
    dataset = xarray.Dataset(
        {name: _Recorded(cells, index, name, within, chunks).variable() for name in index.variables},
        {**point_coordinates(index), **{dim: labels for dim, labels in within.items() if dim in used}},
        {
            "job": json.dumps(index.job),
            "model": index.model,
            "protocol": index.protocol,
            **({"along": index.along} if index.along else {}),
            "format_version": index.format_version,
            "hpcflock_version": index.hpcflock_version,
        },
    )
    if index.verdicts:
        dataset = make_room(dataset, ["unconverged_reason"])
        dataset["converged"] = _on_cells(index, [why == "" for why in index.verdicts], bool)
        dataset["unconverged_reason"] = _on_cells(index, [why or "" for why in index.verdicts], str)
    return _with_search(dataset, index) if index.bisection else dataset


def point_coordinates(index: Index) -> dict[str, Any]:
    """Those that tell one run from another."""
    coordinates: dict[str, Any] = {**index.dims, "replica": np.arange(index.replicas)}
    coordinates |= {name: tuple(each) for name, each in index.companions.items()}
    if index.bisection and index.along:
        coordinates[index.along] = _on_cells(index, index.bisection["values"], float)
    return coordinates if "particles" in coordinates else coordinates | {"particles": _particles(index)}


def _on_cells(index: Index, values: list[Any], dtype: type) -> xarray.Variable:
    return xarray.Variable(tuple(index.dims), np.array(values, dtype).reshape(index.shape))


def _shown_lengths(directory: Path, index: Index) -> list[int]:
    lengths = list(index.steps)
    for intervals in (index.observables_every, index.histograms_every):
        for cell, (every, key) in enumerate(zip(intervals, index.keys, strict=False)):
            if key and every and lengths[cell] > every * _MOST_PLANNED_SAMPLES:
                paths = (run_directory(directory, key, replica) for replica in range(index.replicas))
                lengths[cell] = max(max(each.step, 0) if each else 0 for each in map(find_manifest, paths))
    return lengths


def _sampled_steps(intervals: list[int], lengths: list[int]) -> np.ndarray:
    longest = dict(sorted(set(zip(intervals, lengths, strict=False))))
    sampled = [np.arange(0, last + 1, every) for every, last in longest.items() if every]
    return np.unique(np.concatenate(sampled)) if sampled else np.arange(0)


def _chunks(index: Index, within: dict[str, np.ndarray]) -> dict[str, int]:
    """A point, or as many of its replicas as fit. Long histograms are cut along their steps too."""
    chunks = dict.fromkeys(index.dims, 1) | {"replica": max(1, _CHUNK_SAMPLES // len(within["step"]))}
    if index.bins:
        histograms = [dims[1:] for dims in index.variables.values() if dims[0] == "histogram_step"]
        bins = max(math.prod(len(within[dim]) for dim in dims) for dims in histograms)
        chunks["histogram_step"] = max(1, _CHUNK_SAMPLES // (bins * min(index.replicas, chunks["replica"])))
    return chunks


def _particles(index: Index) -> xarray.Variable:
    """Over only those dimensions along which the count changes."""
    counts = _on_cells(index, index.particles, int)
    if "round" in index.dims and (counts.isel(round=0) == counts.isel(round=1)).all():
        counts = counts.isel(round=0)
    for dim in counts.dims:
        if (counts == counts.isel({dim: 0})).all():
            counts = counts.isel({dim: 0})
    return counts


def _with_search(dataset: xarray.Dataset, index: Index) -> xarray.Dataset:
    brackets = np.array([each or [None, None] for each in index.bisection["brackets"]], float).T
    low, high = ((tuple(index.dims)[:-1], side.reshape(index.shape[:-1])) for side in brackets)
    dataset = make_room(dataset, ["bracket_low", "bracket_high", "round_mean"])
    return dataset.assign(
        bracket_low=low, bracket_high=high, round_mean=_on_cells(index, index.bisection["means"], float)
    ).assign_attrs({key: index.job["bisection"][key] for key in ("observable", "threshold")})


class _Cells:
    """Where the runs are, in a form that is small to pickle."""

    def __init__(self, directory: Path, index: Index) -> None:
        self._directory, self._is_complete = directory, index.is_complete
        self._keys = np.array([key or "" for key in index.keys], "S").reshape(index.shape)

    def rows(
        self, place: tuple[int, ...], replica: int, name: str, steps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Manifest] | None:
        """Which of these steps the run has committed, and its values at those."""
        if not (key := self._keys[place].decode()):
            return None
        path = run_directory(self._directory, key, replica)

        def read(manifest: Manifest) -> tuple[np.ndarray, np.ndarray, Manifest] | None:
            if name not in manifest.variables:
                return None
            warn_if_outdated(self._directory, manifest, [name])
            every = manifest.job["record"][INTERVAL_OF_DIM[manifest.variables[name].dims[0]]]
            sampled = np.flatnonzero((steps % every == 0) & (steps < every * manifest.rows(name)))
            if not len(rows := steps[sampled] // every):
                return None
            values = read_rows(path, manifest, name, slice(int(rows[0]), int(rows[-1]) + 1))
            return sampled, values if len(values) == len(rows) else values[rows - rows[0]], manifest

        try:
            manifest = find_manifest(path)
            found = following_writer(path, read, manifest) if manifest else None
        except StorageError as error:
            raise StorageError(f"{error} (or remove {path}, and run the campaign again)") from None
        if manifest is None and self._is_complete:
            raise StorageError(f"{path}: the run is missing; run the campaign again to make it anew")
        return found


class _Recorded(StoredArray):
    """An observable or a histogram. It is NaN at the steps and bins that a run does not have."""

    def __init__(
        self, cells: _Cells, index: Index, name: str, within: dict[str, np.ndarray], chunks: dict[str, int]
    ) -> None:
        self._cells, self._name = cells, name
        self._within = {dim: within[dim] for dim in index.variables[name]}
        self.dims, self.dtype = (*index.dims, "replica", *self._within), np.dtype(float)
        self.shape = (*index.shape, index.replicas, *map(len, self._within.values()))
        self.chunk_shape = {dim: size for dim, size in chunks.items() if dim in self.dims}

    def read(self, ranges: tuple[range, ...]) -> np.ndarray:
        runs, within = ranges[: -len(self._within)], ranges[-len(self._within) :]
        steps, *others = (
            labels[as_slice(each)] for labels, each in zip(self._within.values(), within, strict=True)
        )
        result = np.full([len(each) for each in ranges], np.nan)
        tables = result.reshape(-1, *result.shape[len(runs) :])
        for table, (*place, replica) in zip(tables, itertools.product(*runs), strict=True):
            if found := self._cells.rows(tuple(place), replica, self._name, steps):
                sampled, values, manifest = found
                targets = [sampled]
                for axis, (dim, wanted) in enumerate(zip(list(self._within)[1:], others, strict=True), 1):
                    own = manifest.coordinates.get(dim) or self._within[dim][: values.shape[axis]]
                    _, here, there = np.intersect1d(wanted, own, return_indices=True)
                    values = values.take(there, axis)
                    targets.append(here)
                table[np.ix_(*targets)] = values
        return result
