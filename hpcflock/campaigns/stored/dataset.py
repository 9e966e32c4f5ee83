"""A campaign as one xarray dataset, built from its index alone."""

import itertools
import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray

from hpcflock.campaigns.stored.index import Index, read_index, run_directory
from hpcflock.campaigns.stored.measured import MOST_PLANNED_SAMPLES, survey_measured
from hpcflock.errors import StorageError
from hpcflock.names import free_name, make_room
from hpcflock.species import SPECIES_DIM
from hpcflock.storage.clocks import clock, clocks_of, until
from hpcflock.storage.definitions import warn_if_outdated
from hpcflock.storage.lazy import StoredArray, as_slice
from hpcflock.storage.manifest import Manifest, find_manifest
from hpcflock.storage.reading import following_writer, read_rows

T = TypeVar("T")

_CHUNK_SAMPLES = 1 << 23


def unchunked_campaign(directory: Path) -> xarray.Dataset:
    index = read_index(directory)
    lengths, cells = _shown_lengths(directory, index), _Cells(directory, index)
    # Within a run: all the labels that any run has.
    within = {
        "step": _sampled_steps(index, index.observables_every, lengths),
        "histogram_step": _sampled_steps(index, index.histograms_every, lengths),
        "axis": np.array(list("xyz"[: index.axes])),
        SPECIES_DIM: np.arange(index.species),
        **{dim: np.array(bins) for dim, bins in index.bins.items()},
    }
    variables = index.variables
    if measured := index.measured or survey_measured(directory, index):
        variables = variables | measured["variables"]
        within = {dim: np.arange(size) for dim, size in measured["sizes"].items()} | within
        within |= {dim: np.array(labels) for dim, labels in measured["labels"].items()}
        within |= {dim: _joined(range(*one) for one in each) for dim, each in measured["clocks"].items()}
    points, chunks = point_coordinates(index), _chunks(index, variables, within)
    bare = measured["sizes"].keys() - {"axis", *measured["labels"]} if measured else set()
    used = {"step", *itertools.chain(*variables.values())} - bare
    # The sweep got its names before those of a function's results were known.
    names = {name: free_name(name, points, "measure") for name in (*variables, *within)}
    dataset = xarray.Dataset(
        {
            names[name]: _Recorded(
                cells, index, name, {dim: within[dim] for dim in dims}, chunks, names
            ).variable()
            for name, dims in variables.items()
        },
        {**points, **{names[dim]: labels for dim, labels in within.items() if dim in used}},
        {
            "job": json.dumps(index.job),
            "model": index.model,
            "protocol": index.protocol,
            **({"along": index.along} if index.along else {}),
            "format_version": index.format_version,
            "hpcflock_version": index.hpcflock_version,
        },
    )
    if "stop" in index.job:
        ends = {name: _End(cells, index, name, chunks) for name in ("stopped_at", "last_step")}
        dataset = make_room(dataset, ends).assign({name: each.variable() for name, each in ends.items()})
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
            if key and every and lengths[cell] - index.first_step(cell) > every * MOST_PLANNED_SAMPLES:
                paths = (run_directory(directory, key, replica) for replica in range(index.replicas))
                lengths[cell] = max(max(each.step, 0) if each else 0 for each in map(find_manifest, paths))
    return lengths


def _sampled_steps(index: Index, intervals: list[int], lengths: list[int]) -> np.ndarray:
    longest = dict(
        sorted({((index.first_step(cell), every), lengths[cell]) for cell, every in enumerate(intervals)})
    )
    return _joined(until(clock(first, every), last) for (first, every), last in longest.items() if every)


def _joined(clocks: Iterable[range]) -> np.ndarray:
    return np.unique(
        np.concatenate([np.arange(0), *(np.arange(one.start, one.stop, one.step) for one in clocks)])
    )


def _chunks(index: Index, variables: dict[str, list[str]], within: dict[str, np.ndarray]) -> dict[str, int]:
    """A point, or as many of its replicas as fit. Histograms and fields are cut along their steps."""
    widths = defaultdict[str, int](int)
    for time, *others in variables.values():
        widths[time] = max(widths[time], math.prod(len(within[dim]) for dim in others))
    widths.pop("step", None)
    replicas = max(1, _CHUNK_SAMPLES // max(1, len(within["step"]), *widths.values()))
    steps = {
        dim: max(1, _CHUNK_SAMPLES // (each * min(index.replicas, replicas))) for dim, each in widths.items()
    }
    return dict.fromkeys(index.dims, 1) | {"replica": replicas} | steps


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

    def read(self, place: tuple[int, ...], replica: int, read: Callable[[Path, Manifest], T]) -> T | None:
        """None if the run has stored nothing."""
        if not (key := self._keys[place].decode()):
            return None
        path = run_directory(self._directory, key, replica)
        try:
            manifest = find_manifest(path)
            found = following_writer(path, partial(read, path), manifest) if manifest else None
        except StorageError as error:
            raise StorageError(f"{error} (or remove {path}, and run the campaign again)") from None
        if manifest is None and self._is_complete:
            raise StorageError(f"{path}: the run is missing; run the campaign again to make it anew")
        return found

    def rows(
        self, place: tuple[int, ...], replica: int, name: str, dims: list[str], steps: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, Manifest] | None:
        """Which of these steps the run has committed, and its values at those."""

        def read(path: Path, manifest: Manifest) -> tuple[np.ndarray, np.ndarray, Manifest] | None:
            if name not in manifest.variables or manifest.variables[name].dims != dims:
                return None
            warn_if_outdated(self._directory, manifest, [name])
            own = clocks_of(manifest.job)[dims[0]]
            rows, between = np.divmod(steps - own.start, own.step)
            sampled = np.flatnonzero((between == 0) & (rows >= 0) & (rows < manifest.rows(name)))
            if not len(rows := rows[sampled]):
                return None
            values = read_rows(path, manifest, name, slice(int(rows[0]), int(rows[-1]) + 1))
            return sampled, values if len(values) == len(rows) else values[rows - rows[0]], manifest

        return self.read(place, replica, read)


class _Recorded(StoredArray):
    """An observable, histogram or measurement. It is NaN at the steps and bins that a run does not have."""

    def __init__(
        self,
        cells: _Cells,
        index: Index,
        name: str,
        within: dict[str, np.ndarray],
        chunks: dict[str, int],
        names: dict[str, str],
    ) -> None:
        self._cells, self._name, self._within = cells, name, within
        stored = (*index.dims, "replica", *within)
        self.dims, self.dtype = (*index.dims, "replica", *map(names.__getitem__, within)), np.dtype(float)
        self.shape = (*index.shape, index.replicas, *map(len, within.values()))
        self.chunk_shape = {
            shown: chunks[dim] for dim, shown in zip(stored, self.dims, strict=True) if dim in chunks
        }

    def read(self, ranges: tuple[range, ...]) -> np.ndarray:
        runs, within = ranges[: -len(self._within)], ranges[-len(self._within) :]
        steps, *others = (
            labels[as_slice(each)] for labels, each in zip(self._within.values(), within, strict=True)
        )
        result = np.full([len(each) for each in ranges], np.nan)
        tables = result.reshape(-1, *result.shape[len(runs) :])
        for table, (*place, replica) in zip(tables, itertools.product(*runs), strict=True):
            if found := self._cells.rows(tuple(place), replica, self._name, list(self._within), steps):
                sampled, values, manifest = found
                targets = [sampled]
                for axis, (dim, wanted) in enumerate(zip(list(self._within)[1:], others, strict=True), 1):
                    own = manifest.coordinates.get(dim) or self._within[dim][: values.shape[axis]]
                    _, here, there = np.intersect1d(wanted, own, return_indices=True)
                    values = values.take(there, axis)
                    targets.append(here)
                table[np.ix_(*targets)] = values
        return result


class _End(StoredArray):
    """Each run's `stopped_at`, or the `last_step` that it has stored."""

    def __init__(self, cells: _Cells, index: Index, name: str, chunks: dict[str, int]) -> None:
        self._cells, self._name = cells, name
        self.dims, self.dtype = (*index.dims, "replica"), np.dtype(float)
        self.shape, self.chunk_shape = (*index.shape, index.replicas), {dim: chunks[dim] for dim in self.dims}

    def read(self, ranges: tuple[range, ...]) -> np.ndarray:
        found = [self._cells.read(run[:-1], run[-1], self._step) for run in itertools.product(*ranges)]
        return np.array(found, float).reshape([len(each) for each in ranges])

    def _step(self, _: Path, manifest: Manifest) -> int | None:
        if self._name == "stopped_at":
            return manifest.stopped_at
        return manifest.step if manifest.step >= 0 else None
