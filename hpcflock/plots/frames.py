"""One moment of a run: its particles, or its fields."""

import math

import numpy as np
import xarray as xr

from hpcflock.errors import InputError

_PARTICLES_AT_ONCE = 1_000_000
_PARTICLES_PER_CELL = 12
_MOST_CELLS = {1: 600, 2: 400**2}


def has_frames(run: xr.Dataset, dim: str) -> bool:
    return run.sizes.get(dim, 0) > 0


def step_of(moment: xr.Dataset) -> int | None:
    for name in ("frame", "field_frame"):
        if name in moment.coords and moment[name].ndim == 0:
            return int(moment[name])
    return moment.attrs.get("step")


def box_of(data: xr.Dataset) -> np.ndarray | None:
    return np.atleast_1d(data.attrs["box"]).astype(float) if "box" in data.attrs else None


def last_particles(data: xr.Dataset) -> xr.Dataset:
    if "position" not in data or data.position.size == 0:
        raise InputError(
            "there are no snapshots: set record.snapshots_every, or draw hpcflock.load_state(directory)"
        )
    moment = data[[name for name in ("position", "heading", "velocity") if name in data]]
    return moment.isel(frame=-1) if "frame" in moment.dims else moment


def last_fields(data: xr.Dataset) -> xr.Dataset:
    """Recorded fields if there are any, or else fields made from the particles."""
    if "density" in data.data_vars and data.density.size:
        moment = data[[name for name in ("density", "momentum") if name in data]]
        return moment.isel(field_frame=-1) if "field_frame" in moment.dims else moment
    if "position" not in data or data.position.size == 0:
        raise InputError("there are neither fields nor snapshots: set record.fields_every")
    return coarse_grained(last_particles(data))


def bounds_of(particles: xr.Dataset) -> np.ndarray:
    """(axis, 2): the box, or in open space a square or cube around the flock."""
    box = box_of(particles)
    if box is not None:
        return np.column_stack([np.zeros_like(box), box])
    low, high = particles.position.min("particle").values, particles.position.max("particle").values
    half = 0.55 * (high - low).max() + 0.5
    return (low + high)[:, None] / 2 + [-half, half]


def coarse_grained(particles: xr.Dataset, bounds: np.ndarray | None = None) -> xr.Dataset:
    """Density and momentum per volume, in 3D averaged over z. Reads a piece at a time."""
    bounds = bounds_of(particles) if bounds is None else bounds
    count, sides = particles.sizes["particle"], np.diff(bounds)[:, 0]
    names = list("xy"[: len(sides)])
    seen = sides[: len(names)]
    cells = min(max(count / _PARTICLES_PER_CELL, 64), _MOST_CELLS[len(names)])
    shape = np.maximum(1, np.rint(seen * (cells / seen.prod()) ** (1 / len(names)))).astype(int)
    widths = seen / shape
    sums = np.zeros((1 + len(names), math.prod(shape)))
    for start in range(0, count, _PARTICLES_AT_ONCE):
        piece = particles.isel(particle=slice(start, start + _PARTICLES_AT_ONCE), axis=slice(len(names)))
        along = ((piece.position.values - bounds[: len(names), 0]) / widths).astype(np.intp)
        cell = np.ravel_multi_index(tuple(along.T), tuple(shape), mode="clip")
        for total, weights in zip(sums, [None, *piece.velocity.values.T], strict=True):
            total += np.bincount(cell, weights, len(total))
    fields = sums.reshape(-1, *shape) * (shape.prod() / sides.prod())
    middles = {name: bounds[i, 0] + (np.arange(shape[i]) + 0.5) * widths[i] for i, name in enumerate(names)}
    return xr.Dataset(
        {"density": (names, fields[0]), "momentum": (["axis", *names], fields[1:])},
        middles,
        {"step": step_of(particles), "dimensions": len(sides), "bounds": bounds},
    )


def extent_of(fields: xr.Dataset, name: str) -> tuple[float, float]:
    """The outer edges of the cells along one axis."""
    middles = fields[name].values
    if "bounds" in fields.attrs:
        low, high = fields.attrs["bounds"]["xyz".index(name)]
        return low, high
    half = (middles[1] - middles[0]) / 2 if len(middles) > 1 else middles[0]
    return middles[0] - half, middles[-1] + half
