"""H5MD 1.1 with its units module, and a view of it that MDAnalysis can read."""

from pathlib import Path

import h5py
import numpy as np
import xarray as xr

import hpcflock
from hpcflock.exports.trajectory import frames_of, padded_box, series_at_frames, species_in
from hpcflock.names import free_name
from hpcflock.stats._space import boundary_of

# The numbers are the simulation's own. These are the units in which MDAnalysis leaves them as they are.
_UNITS = {"position": "0.1 nm", "box/edges": "0.1 nm", "velocity": "0.1 nm ps-1"}
_TIME_UNIT = "ps"
_MDANALYSIS_UNITS = {"position": "Angstrom", "velocity": "Angstrom ps-1"}


def write_h5md(run: xr.Dataset, path: Path) -> None:
    steps, box = run.frame.values.astype(np.int64), padded_box(run)
    with h5py.File(path, "w", locking=False) as file:
        # H5MD wants strings of fixed length, which is how h5py writes NumPy's bytes.
        file.create_group("h5md").attrs["version"] = [1, 1]
        file.create_group("h5md/author").attrs["name"] = np.bytes_("unknown")
        creator = {"name": np.bytes_("hpcflock"), "version": np.bytes_(hpcflock.__version__)}
        file.create_group("h5md/creator").attrs.update(creator)
        file.create_group("h5md/modules/units").attrs.update(version=[1, 0], system=np.bytes_("SI"))
        file.create_group("parameters").attrs["job"] = run.attrs["job"]
        clock = {
            "step": file.create_dataset(None, data=steps),
            "time": file.create_dataset(None, data=steps.astype(float)),
        }
        clock["time"].attrs["unit"] = np.bytes_(_TIME_UNIT)

        def element(parent: h5py.Group, name: str, example: np.ndarray) -> h5py.Dataset:
            group = parent.create_group(name)
            group.update(clock)
            value = group.create_dataset("value", (len(steps), *example.shape), example.dtype)
            if unit := _UNITS.get(group.name.removeprefix("/particles/trajectory/")):
                value.attrs["unit"] = np.bytes_(unit)
            return value

        particles = file.create_group("particles/trajectory")
        walls = particles.create_group("box")
        boundary = boundary_of(run)
        periodic = [*boundary.periodic_axes(run.sizes["axis"]), False, False][:3]
        walls.attrs["dimension"] = 3
        walls.attrs["boundary"] = np.array([b"periodic" if each else b"none" for each in periodic])
        if box is not None:
            # H5MD's "none" does not tell walls from open space, nor a disc from a box.
            walls.attrs["hpcflock_boundary"] = np.atleast_1d(boundary.as_given()).astype("S")
            if boundary.obstacles:
                walls.attrs["hpcflock_obstacles"] = run.attrs["obstacles"]
            element(walls, "edges", box)[:] = np.tile(box, (len(steps), 1))
        for name, values in series_at_frames(run).items():
            element(file.require_group("observables"), name, values[0])[:] = values
        if (species := species_in(run)) is not None:
            particles["species"] = species
        datasets: dict[str, h5py.Dataset] = {}
        for index, (_, frame) in enumerate(frames_of(run)):
            datasets = datasets or {
                name: element(
                    particles, free_name(name, {*particles, *frame.keys() - {name}}, "particle"), rows
                )
                for name, rows in frame.items()
            }
            for name, rows in frame.items():
                datasets[name][index] = rows
        _add_view_for_mdanalysis(particles)


def _add_view_for_mdanalysis(particles: h5py.Group) -> None:
    """MDAnalysis refuses units as H5MD specifies them, and a file without. It reads the first group by name.

    Virtual datasets give it the same values under the units that it takes, in no further space.
    """
    view = particles.parent.create_group("for_mdanalysis")
    view["box"] = particles["box"]
    for name, unit in _MDANALYSIS_UNITS.items():
        value, group = particles[name]["value"], view.create_group(name)
        layout = h5py.VirtualLayout(value.shape, value.dtype)
        layout[...] = h5py.VirtualSource(".", value.name, value.shape)
        group.create_virtual_dataset("value", layout).attrs["unit"] = unit
        group.create_dataset("time", data=particles[name]["time"]).attrs["unit"] = _TIME_UNIT
        group["step"] = particles[name]["step"]
