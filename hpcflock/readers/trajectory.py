"""Other programs' trajectories as datasets that are shaped like a run."""

import logging
import os
import secrets
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from operator import getitem
from pathlib import Path
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import ArrayLike

from hpcflock.boundaries import Open
from hpcflock.errors import InputError
from hpcflock.readers.in_memory import source_in_memory
from hpcflock.readers.quantities import ANGLE_UNITS, length
from hpcflock.readers.series import MAX_FILES, check_count, open_files
from hpcflock.readers.source import Block, Request, Source, reading
from hpcflock.readers.tracks import Tracks

FilePath = str | os.PathLike[str]

_ROWS_PER_CHUNK = 1 << 18


def open_trajectory(
    path: FilePath | Iterable[FilePath] | Mapping[str, ArrayLike] | xr.Dataset | pd.DataFrame,
    box: float | Sequence[float] | None = None,
    columns: Sequence[str] | None = None,
    angle_unit: str | None = None,
    body_part: str | None = None,
) -> xr.Dataset:
    """Open another program's trajectory as a Dataset that is shaped like a run's.

    Parameters
    ----------
    path : path, list of paths, dict of arrays, Dataset or DataFrame
        A table, a LAMMPS dump, XYZ, GSD, H5MD or `.npz`. A pattern such as `"dump.*.txt"`, or a list,
        joins several files. Arrays are on (frame, particle, axis), and a DataFrame is read like a table.
    box : float or sequence of float, optional
        The side of the periodic box, or one for each dimension. With none here or in the file, space is open.
    columns : sequence of str, optional
        A name for each column of a text file or DataFrame, in place of its own. An unknown word skips one.
    angle_unit : {"radians", "degrees"}, optional
        By default angles are in radians, unless their name says otherwise.
    body_part : str, optional
        The point to follow in a DeepLabCut file that has several.

    Returns
    -------
    xarray.Dataset
        `position`, and if they can be had `heading`, `velocity` and their means, backed by dask.
        Particles are in the order of their ids, with NaN where a track has a gap.

    Raises
    ------
    InputError
        If the file cannot be read, or the likeliest reading is probably wrong. A reading that is inferred
        from the values gives a warning.

    Examples
    --------
    >>> rows = [[0, 1, 2.0, 3.0], [0, 2, 6.0, 7.0], [1, 1, 2.5, 3.0], [1, 2, 6.0, 7.5]]
    >>> np.savetxt("fish.txt", rows, header="frame id x y")
    >>> tracks = hpcflock.open_trajectory("fish.txt")
    >>> tracks.mean_speed.values
    array([0.5, 0.5])
    """
    sides = _sides(box)
    request = Request(
        columns=_names(columns),
        angle_unit=_unit(angle_unit),
        dimensions=len(sides) if sides and np.asarray(box).ndim else None,
        state=(("speed", "number"),),
        tracks=True,
        framed=True,
        body_part=body_part,
    )
    files = _files(path)
    name = files if isinstance(files, Path) else f"{files[0]} and others" if files else "the arrays"
    with reading(name):
        source = open_files(files, request) if files else source_in_memory(path, request)
        dataset = _dataset(_Reader(Tracks(source, _distinct_frames(source), sides), name))
    for note in source.notes:
        logging.getLogger("hpcflock").info("%s: %s", name, note)
    for warning in dict.fromkeys(source.warnings):
        warnings.warn(f"{name}: {warning}", stacklevel=2)
    return dataset.assign_attrs(model=Path(name).name if files else "tracks")


def _files(given: object) -> Path | list[Path] | None:
    """None for what is in memory."""
    if isinstance(given, str | os.PathLike):
        return Path(given).expanduser().absolute()
    if not isinstance(given, Sequence | Iterator):
        return None
    paths = list(islice(given, MAX_FILES + 1))
    if not paths or not all(isinstance(each, str | os.PathLike) for each in paths):
        raise InputError('give a list of one or more paths, or named arrays as in {"position": x}')
    check_count(len(paths))
    files = [Path(each).expanduser().absolute() for each in paths]
    return files if files[1:] else files[0]


def _sides(box: object) -> tuple[float, ...] | None:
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


def _names(columns: Sequence[str] | None) -> tuple[str, ...] | None:
    if columns is None:
        return None
    names = columns.split(",") if isinstance(columns, str) else list(columns) if np.iterable(columns) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f'columns = {columns!r}: give a list of names, such as ["frame", "id", "x", "y"]')
    return tuple(name.strip() for name in names)


def _unit(angle_unit: str | None) -> str | None:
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


def _space(tracks: Tracks) -> dict[str, object]:
    if tracks.box is None:
        return {"boundary": Open().as_given()}
    return {"box": list(tracks.box.sides), **tracks.box.boundary.attributes()}
