"""A run's particles frame by frame, in the three dimensions that molecular formats expect."""

import json
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

import hpcflock
from hpcflock.errors import InputError, StorageError
from hpcflock.names import make_room
from hpcflock.stats._space import box_of
from hpcflock.storage.clocks import measured_numbers, on_steps

MOTION = ("position", "heading", "velocity", "image")
_BYTES_AT_ONCE = 32 * 2**20


def trajectory_of(directory: Path) -> xr.Dataset:
    """The run; if it has no snapshots, with its last checkpoint as the only frame."""
    run = hpcflock.open_run(directory)
    if run.sizes.get("frame"):
        return run
    try:
        state = hpcflock.load_state(directory)
    except StorageError:
        if run.attrs["step"]:
            raise
        raise InputError(f"{directory} holds no particles yet: wait for its first checkpoint") from None
    warnings.warn(
        f"{directory} has no snapshots, so only its last checkpoint is exported; "
        "record.snapshots_every records a trajectory",
        stacklevel=3,
    )
    series = run[_series_names(run)]
    # An own observable may be named after the state that it averages.
    state = make_room(state.reset_coords(drop=True), series.variables.keys() - {"axis"}, "particle")
    frame = state.expand_dims(frame=[state.attrs["step"]])
    if "species" in json.loads(run.attrs["job"])["system"]:
        frame["species"] = state.species
    return series.assign(frame.data_vars)


def frames_of(run: xr.Dataset) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
    """Each frame's step and its arrays, of which vectors have the shape (particles, 3)."""
    particles = run[[name for name, values in run.items() if {"frame", "particle"} <= set(values.dims)]]
    count = run.sizes["frame"]
    # Small frames are read many at a time, since every read has a fixed cost.
    batch = max(1, _BYTES_AT_ONCE * count // particles.nbytes)
    for start in range(0, count, batch):
        loaded = particles.isel(frame=slice(start, start + batch)).compute()
        arrays = {str(name): values.values for name, values in loaded.items()}
        for index, step in enumerate(loaded.frame.values):
            yield int(step), {name: _three_columns(values[index]) for name, values in arrays.items()}


def species_in(run: xr.Dataset) -> np.ndarray | None:
    return run.species.values if "species" in run and run.species.dims == ("particle",) else None


def padded_box(run: xr.Dataset) -> np.ndarray | None:
    """Three sides, of length 1 where the run has no such dimension; None in open space."""
    box = box_of(run)
    return None if box is None else np.pad(box, (0, 3 - len(box)), constant_values=1)


def _three_columns(rows: np.ndarray) -> np.ndarray:
    return rows if rows.ndim == 1 else np.pad(rows, ((0, 0), (0, 3 - rows.shape[1])))


def series_at_frames(run: xr.Dataset) -> dict[str, np.ndarray]:
    """Each observable at the steps of the frames, NaN where it was not sampled."""
    return {name: on_steps(run[name]).reindex(step=run.frame.values).values for name in _series_names(run)}


def _series_names(run: xr.Dataset) -> list[str]:
    observables = [str(name) for name, values in run.items() if "step" in values.dims]
    return observables + measured_numbers(run, vectors=True)
