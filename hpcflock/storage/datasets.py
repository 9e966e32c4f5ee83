"""Runs and states as xarray datasets. xarray is imported late: a run itself does not need it."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hpcflock.arguments import checked_path
from hpcflock.grids.stored import GRID, stored_dims, with_grids_named
from hpcflock.names import make_room
from hpcflock.species import SPECIES_DIM, species_starts
from hpcflock.storage.checksums import opened
from hpcflock.storage.clocks import clocks_of
from hpcflock.storage.definitions import warn_if_outdated
from hpcflock.storage.manifest import CHECKPOINT, Manifest
from hpcflock.storage.reading import following_writer, latest_state, newest_intact, velocity

if TYPE_CHECKING:
    import xarray

_LOADED_AT_ONCE = 32 << 20


def open_run(directory: str | os.PathLike[str]) -> "xarray.Dataset":
    """Open all that a run has recorded, up to its last checkpoint.

    Parameters
    ----------
    directory : str or path
        What `hpcflock run -o` wrote. The run may still be going on.

    Returns
    -------
    xarray.Dataset
        Backed by dask: values are read, and checked against their checksums, when they are used.

    Examples
    --------
    >>> model = {"name": "vicsek", "speed": 0.5, "eta": 0.1}
    >>> _ = hpcflock.run({"steps": 20, "model": model, "system": {"particles": 50, "box": 5}}, "out")
    >>> run = hpcflock.open_run("out")
    >>> run.polarization.dims, int(run.step[-1])
    (('step',), 20)
    """
    from hpcflock.storage.lazy import chunked

    return chunked(unchunked_run(checked_path(directory).absolute()))


def load_state(directory: str | os.PathLike[str]) -> "xarray.Dataset":
    """Read the particles of a run's latest intact checkpoint.

    Parameters
    ----------
    directory : str or path
        What `hpcflock run -o` wrote. The run may still be going on.

    Returns
    -------
    xarray.Dataset
        Position, heading, velocity and the model's state, by id, and each grid that changes.
        `attrs["step"]` is the step.

    Examples
    --------
    >>> model = {"name": "vicsek", "speed": 0.5, "eta": 0.1}
    >>> _ = hpcflock.run({"steps": 20, "model": model, "system": {"particles": 50, "box": 5}}, "out")
    >>> state = hpcflock.load_state("out")
    >>> state.position.shape, state.attrs["step"]
    ((50, 2), 20)
    """
    manifest, step, arrays = latest_state(checked_path(directory), slice(None))
    return state_dataset(arrays, manifest.job, step, manifest.constant_speed)


def open_state(directory: str | os.PathLike[str]) -> "xarray.Dataset":
    """As `load_state`, but a large one is backed by dask, and must be used before the run has replaced it."""
    import xarray

    from hpcflock.storage.lazy import RunArray, VelocityArray, chunked

    path = checked_path(directory).absolute()

    def open_newest(manifest: Manifest) -> "xarray.Dataset":
        checkpoint = newest_intact(path, manifest)
        names = [name for name in checkpoint.extents if name.startswith(CHECKPOINT)]
        arrays = {name.removeprefix(CHECKPOINT): RunArray(path, manifest, name, checkpoint) for name in names}
        if "velocity" not in arrays:
            arrays["velocity"] = VelocityArray(path, manifest, CHECKPOINT + "heading", checkpoint)
        state = xarray.Dataset({name: array.variable() for name, array in arrays.items() if _is_shown(name)})
        state = _labelled(state, manifest.job, checkpoint.step, {})
        return chunked(state) if checkpoint.size > _LOADED_AT_ONCE else state.load()

    return following_writer(path, open_newest)


def unchunked_run(directory: Path) -> "xarray.Dataset":
    import xarray

    from hpcflock.storage.lazy import RunArray, VelocityArray

    def check_sizes(manifest: Manifest) -> Manifest:
        for part in manifest.parts:
            with opened(directory, part):
                pass
        return manifest

    manifest = following_writer(directory, check_sizes)
    warn_if_outdated(directory, manifest)
    steps = {
        dim: clock.start + clock.step * np.arange(manifest.rows(dim))
        for dim, clock in clocks_of(manifest.job).items()
        if dim in manifest.variables
    }
    arrays = {
        name: RunArray(directory, manifest, name)
        for name in manifest.variables
        if not name.startswith(CHECKPOINT) and name not in steps
    }
    if "heading" in arrays and "velocity" not in arrays:
        arrays["velocity"] = VelocityArray(directory, manifest, "heading")
    dataset = xarray.Dataset({name: array.variable() for name, array in arrays.items()}, steps)
    versions = {"format_version": manifest.format_version, "hpcflock_version": manifest.hpcflock_version}
    reached = max(manifest.step, manifest.first_step)
    dataset = _with_stop(dataset, manifest.job, manifest.stopped_at)
    return _labelled(dataset, manifest.job, reached, manifest.coordinates).assign_attrs(versions)


def state_dataset(
    arrays: Mapping[str, np.ndarray], job: dict[str, Any], step: int, constant_speed: float | None
) -> "xarray.Dataset":
    import xarray

    shown = {name: values for name, values in arrays.items() if _is_shown(name)}
    if "velocity" not in shown:
        shown["velocity"] = velocity(arrays["heading"], arrays.get("speed", constant_speed))
    variables = {
        name: (
            stored_dims(name, each.ndim, each.ndim)
            if name.startswith(GRID)
            else ("particle", "axis")[: each.ndim],
            each,
        )
        for name, each in shown.items()
    }
    return _labelled(xarray.Dataset(variables), job, step, {})


def series_dataset(
    series: Mapping[str, Any],
    job: dict[str, Any],
    step: int,
    coordinates: Mapping[str, Any],
    stopped_at: int | None = None,
) -> "xarray.Dataset":
    import xarray

    dataset = _with_stop(xarray.Dataset(series).copy(deep=True), job, stopped_at)
    return _labelled(dataset, job, step, coordinates)


def fields_dataset(
    fields: Mapping[str, np.ndarray], job: dict[str, Any], step: int, coordinates: Mapping[str, Any]
) -> "xarray.Dataset":
    """One frame."""
    import xarray

    size = job["system"]["dimensions"]
    variables = {name: (field_dims(name, size)[: values.ndim], values) for name, values in fields.items()}
    return _labelled(xarray.Dataset(variables), job, step, coordinates)


def field_dims(name: str, dimensions: int) -> tuple[str, ...]:
    """Of one frame of a field or a grid, if it holds vectors."""
    if name.startswith(GRID):
        return stored_dims(name, dimensions + 1, dimensions)
    return (*"xyz"[:dimensions], "axis")


def _with_stop(dataset: "xarray.Dataset", job: dict[str, Any], step: int | None) -> "xarray.Dataset":
    if "stop" not in job:
        return dataset
    return make_room(dataset, ["stopped_at"]).assign(stopped_at=np.nan if step is None else float(step))


def _is_shown(name: str) -> bool:
    return not name.startswith("tracked_")


def _labelled(
    dataset: "xarray.Dataset", job: dict[str, Any], step: int, labels: Mapping[str, Any]
) -> "xarray.Dataset":
    import pandas

    system, dataset = job["system"], make_room(dataset, ["particles"])
    dataset = with_grids_named(dataset, system.get("box", ()))
    labels = {
        **labels,
        "axis": list("xyz"[: system["dimensions"]]),
        "particle": pandas.RangeIndex(system["particles"]),
    }
    starts = species_starts(system.get("species"), system["particles"])
    labels[SPECIES_DIM] = np.arange(len(starts))
    coordinates = {dim: values for dim, values in labels.items() if dim in dataset.dims}
    if "species" in system and "particle" in dataset.dims:
        counts = np.diff([*starts, system["particles"]])
        dataset = dataset.assign(
            species=("particle", np.repeat(labels[SPECIES_DIM].astype(np.int32), counts))
        )
    return dataset.assign_coords({**coordinates, "particles": system["particles"]}).assign_attrs(
        job=json.dumps(job),
        model=job["model"]["name"].rpartition(":")[2],
        **{key: system[key] for key in ("particles", "dimensions", "boundary", "box") if key in system},
        **({"obstacles": json.dumps(system["obstacles"])} if "obstacles" in system else {}),
        step=step,
        steps=job["steps"],
    )
