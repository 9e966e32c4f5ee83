"""H5MD 1.1, laid out as MDAnalysis needs it."""

from pathlib import Path

import h5py
import numpy as np
import xarray as xr

import hpcflock
from hpcflock.exports.trajectory import frames_of, periodic_box, series_at_frames

# MDAnalysis refuses a file without units. These are its own, so it leaves every number as it is.
_UNITS = {"position": "Angstrom", "edges": "Angstrom", "velocity": "Angstrom ps-1"}
_TIME_UNIT = "ps"


def write_h5md(run: xr.Dataset, path: Path) -> None:
    steps, box = run.frame.values.astype(np.int64), periodic_box(run)
    with h5py.File(path, "w", locking=False) as file:
        file.create_group("h5md").attrs["version"] = [1, 1]
        file.create_group("h5md/author").attrs["name"] = "unknown"
        file.create_group("h5md/creator").attrs.update(name="hpcflock", version=hpcflock.__version__)
        file.create_group("parameters").attrs["job"] = run.attrs["job"]
        clock = {
            "step": file.create_dataset(None, data=steps),
            "time": file.create_dataset(None, data=steps.astype(float)),
        }
        clock["time"].attrs["unit"] = _TIME_UNIT

        def element(parent: h5py.Group, name: str, example: np.ndarray) -> h5py.Dataset:
            group = parent.create_group(name)
            group.update(clock)
            value = group.create_dataset("value", (len(steps), *example.shape), example.dtype)
            if name in _UNITS:
                value.attrs["unit"] = _UNITS[name]
            return value

        particles = file.create_group("particles/trajectory")
        walls = particles.create_group("box")
        periodic_axes = 0 if box is None else run.sizes["axis"]
        walls.attrs["dimension"] = 3
        walls.attrs["boundary"] = np.array([b"periodic"] * periodic_axes + [b"none"] * (3 - periodic_axes))
        if box is not None:
            element(walls, "edges", box)[:] = np.tile(box, (len(steps), 1))
        for name, values in series_at_frames(run).items():
            element(file.require_group("observables"), name, values[0])[:] = values
        datasets: dict[str, h5py.Dataset] = {}
        for index, (_, frame) in enumerate(frames_of(run)):
            datasets = datasets or {name: element(particles, name, rows) for name, rows in frame.items()}
            for name, rows in frame.items():
                datasets[name][index] = rows
