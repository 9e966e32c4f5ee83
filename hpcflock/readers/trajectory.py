"""Other programs' trajectories as datasets that are shaped like a run."""

import logging
import os
import secrets
import warnings
from collections.abc import Mapping, Sequence
from operator import getitem
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from dask.highlevelgraph import HighLevelGraph

from hpcflock.errors import InputError
from hpcflock.readers.formats import open_source, refuse_columns
from hpcflock.readers.in_memory import source_in_memory
from hpcflock.readers.quantities import ANGLE_UNITS, length
from hpcflock.readers.source import Block, Request, Source, reading
from hpcflock.readers.tracks import Tracks

_ROWS_PER_CHUNK = 1 << 18


def open_trajectory(
    path: str | os.PathLike[str] | Mapping[str, Any] | pd.DataFrame,
    box: float | Sequence[float] | None = None,
    columns: Sequence[str] | None = None,
    angle_unit: str | None = None,
) -> xr.Dataset:
    """Tracks from a table, a LAMMPS dump, XYZ, GSD, H5MD or .npz, or from named arrays or a DataFrame.

    The result is backed by dask and shaped like `open_run`'s. Particles are in id order, with NaN in gaps.
    `box` is one side or a side for each dimension; without one here or in the file, space is open.
    `columns` names the columns of a text file. Angles are in radians unless `angle_unit` or the file's
    header says "degrees"; those that look like degrees are refused unless one of the two is given.
    """
    sides = _sides(box)
    dimensions = len(sides) if sides and np.asarray(box).ndim else None
    request = Request(_names(columns), _unit(angle_unit), dimensions, (("speed", "number"),), True, True)
    is_file = isinstance(path, str | os.PathLike)
    name = Path(path).expanduser().absolute() if isinstance(path, str | os.PathLike) else "the arrays"
    with reading(name):
        if isinstance(name, Path) and name.is_dir():
            raise InputError("is a directory; open_run and open_campaign open those of hpcflock")
        if not is_file:
            refuse_columns(request)
        source = open_source(name, request) if isinstance(name, Path) else source_in_memory(path, request)
        dataset = _dataset(_Reader(Tracks(source, _distinct_frames(source), sides), name))
    for note in source.notes:
        logging.getLogger("hpcflock").info("%s: %s", name, note)
    for doubt in source.doubts:
        warnings.warn(f"{name}: {doubt}", stacklevel=2)
    return dataset.assign_attrs(model=name.name if isinstance(name, Path) else "tracks")


def _sides(box: Any) -> tuple[float, ...] | None:
    if box is None:
        return None
    try:
        sides = np.atleast_1d(np.asarray(box, float))
    except (TypeError, ValueError):
        sides = np.zeros(1)
    if sides.shape not in ((1,), (2,), (3,)) or not ((sides > 0) & (sides < np.inf)).all():
        raise InputError(
            f"box = {box!r}: give one positive length, or one for each of up to three dimensions"
        )
    return tuple(sides.tolist())


def _names(columns: Any) -> tuple[str, ...] | None:
    if columns is None:
        return None
    names = columns.split(",") if isinstance(columns, str) else list(columns) if np.iterable(columns) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f'columns = {columns!r}: give a list of names, such as ["frame", "id", "x", "y"]')
    return tuple(name.strip() for name in names)


def _unit(angle_unit: Any) -> str | None:
    if angle_unit is not None and str(angle_unit).lower() not in ANGLE_UNITS:
        raise InputError(f'angle_unit = {angle_unit!r}: give "radians" or "degrees"')
    return angle_unit and angle_unit.lower()


def _distinct_frames(source: Source) -> np.ndarray:
    """A continued run writes its first frame again. Of two frames with one time, the later is kept."""
    is_last = np.append(source.times[1:] != source.times[:-1], True)
    if is_last.all() or 2 * is_last.sum() <= len(is_last):
        return np.arange(len(is_last))
    source.notes.append(f"{(~is_last).sum()} frames are left out, since the next has the same time")
    return np.flatnonzero(is_last)


class _Reader:
    """Reads some frames with their means, in one go for all variables."""

    def __init__(self, tracks: Tracks, name: object) -> None:
        self.tracks, self._name = tracks, name

    def __call__(self, first: int, stop: int) -> Block:
        with reading(self._name):
            arrays = self.tracks.read(first, stop)
            if "heading" in arrays:
                arrays["polarization"] = length(_mean(arrays["heading"]))
            if "velocity" in arrays:
                arrays["mean_velocity"] = _mean(arrays["velocity"])
                arrays["mean_speed"] = _mean(length(arrays["velocity"]))
        return arrays


def _mean(values: np.ndarray) -> np.ndarray:
    """Over the particles that have a value."""
    return np.nansum(values, axis=1) / (~np.isnan(values)).sum(axis=1)


def _dataset(read: _Reader) -> xr.Dataset:
    tracks = read.tracks
    frames, particles = len(tracks.times), len(tracks.ids)
    per_chunk = max(1, _ROWS_PER_CHUNK // particles)
    spans = [(first, min(first + per_chunk, frames)) for first in range(0, frames, per_chunk)]
    # The first chunk is read now, so that a short file is checked whole when it is opened.
    first_chunk = read(*spans[0])
    token = f"tracks-{secrets.token_hex(8)}"
    reads: dict[Any, Any] = {(token, index): (read, *span) for index, span in enumerate(spans)}
    if len(spans) == 1:
        reads[token, 0] = (first_chunk.copy,)

    variables = {}
    for name, example in first_chunk.items():
        key, inner = f"{name}-{token}", (0,) * (example.ndim - 1)
        picks: dict[Any, Any] = {(key, i, *inner): (getitem, (token, i), name) for i in range(len(spans))}
        graph = HighLevelGraph({token: reads, key: picks}, {token: set(), key: {token}})
        chunks = (tuple(stop - first for first, stop in spans), *example.shape[1:])
        values = dask.array.Array(graph, key, chunks, example.dtype, shape=(frames, *example.shape[1:]))
        dims = ("frame", "particle", "axis") if example.ndim == 3 else ("step", "axis")[: example.ndim]
        variables[name] = (dims, values)
    labels = {"frame": tracks.times, "particle": tracks.ids, "axis": list("xyz"[: tracks.dimensions])}
    if "polarization" in variables:
        labels["step"] = tracks.times
    attrs = {"particles": particles, "dimensions": tracks.dimensions, **_space(tracks)}
    # Tracks may be fragments. A susceptibility needs the number that are there at once.
    return xr.Dataset(variables, labels | {"particles": tracks.usual_count}, attrs)


def _space(tracks: Tracks) -> dict[str, Any]:
    if tracks.box is None:
        return {"boundary": "open"}
    walls = ["periodic" if is_periodic else "reflecting" for is_periodic in tracks.box.periodic]
    boundary = "disc" if tracks.box.is_disc else "periodic" if all(tracks.box.periodic) else walls
    return {"box": list(tracks.box.sides), "boundary": boundary}
