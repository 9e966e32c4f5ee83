"""The species that a start gives its particles are used or refused, and never passed over."""

import gsd.hoomd
import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hpcflock
from hpcflock import InputError
from hpcflock.job import load_job, read_start

VICSEK = {"name": "vicsek", "speed": 0.5, "eta": 0.2}
X, SPECIES = np.arange(1.0, 6.0), np.array([1, 0, 1, 0, 0])
POSITION, HEADING = np.column_stack([X, X % 2, 0 * X]), np.tile([1.0, 0, 0], (5, 1))
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def rows(labels, pattern):
    return "".join(pattern.format(i, labels[SPECIES[i]], *POSITION[i]) + "\n" for i in range(5))


def write(path):
    box = "ITEM: BOX BOUNDS pp pp pp\n0 8\n0 8\n-1 1"
    texts = {
        "numbers.csv": "id,species,x,y,angle\n" + rows(["9", "10"], "{},{},{},{},0"),
        "names.csv": "Species,x,y,angle\n" + rows(["prey", "wolf"], "{1},{2},{3},0"),
        "moves.csv": "frame,id,type,x,y\n" + rows("01", "0,{},{},0,{}") + rows("01", "1,{},{},{},{}"),
        "dump.lammpstrj": f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n5\n{box}\n"
        + "ITEM: ATOMS id type x y vx vy\n"
        + rows("12", "{} {} {} {} 1 0"),
        "atoms.xyz": "5\nProperties=species:S:1:pos:R:3:velo:R:3\n"
        + rows(["Ar", "Ne"], "{1} {2} {3} 0 1 0 0"),
    }
    if path.name in texts:
        path.write_text(texts[path.name])
    elif path.suffix == ".npz":
        np.savez(path, position=POSITION, heading=HEADING, species=SPECIES)
    elif path.suffix == ".gsd":
        frame = gsd.hoomd.Frame()
        frame.configuration.box = [8, 8, 0, 0, 0, 0]
        frame.particles.N, frame.particles.types, frame.particles.typeid = 5, ["A", "B"], SPECIES
        frame.particles.position, frame.particles.velocity = POSITION - [4, 4, 0], HEADING
        with gsd.hoomd.open(path, "w") as file:
            file.append(frame)
    else:
        with h5py.File(path, "w") as file:
            file.create_group("h5md")
            file["particles/all/species"] = SPECIES
            for name, values in {"position": POSITION, "velocity": HEADING}.items():
                file[f"particles/all/{name}/value"] = [values, values]
    return path


def job(path, shares=None, **initial):
    system = {"species": shares} if shares else {}
    box = {} if initial else {"box": 8}
    return {"model": VICSEK, "system": system | box, "initial": {"path": path, **initial}}


@pytest.mark.parametrize(
    "name",
    ["numbers.csv", "names.csv", "moves.csv", "dump.lammpstrj", "atoms.xyz", "a.npz", "a.gsd", "a.h5md"],
)
def test_a_files_species_are_used(tmp_path, name):
    path = write(tmp_path / name)
    loaded = load_job(job(path, [0.6, 0.4]))
    assert_array_equal(read_start(loaded, slice(None))["position"][:, 0], [2, 4, 5, 1, 3])
    assert "in the order of their species" in loaded.notes[-1]
    with pytest.raises(InputError, match=r"makes \[2, 3\].*system.species = \[0.6, 0.4\]"):
        load_job(job(path, [0.4, 0.6]))
    with pytest.warns(UserWarning, match="it has 2 species .* but the job has one"):
        assert_array_equal(read_start(load_job(job(path)), slice(None))["position"][:, 0], X)


def test_one_species_is_divided_with_a_warning(tmp_path):
    np.savez(path := tmp_path / "a.npz", position=POSITION, heading=HEADING, species=0 * SPECIES)
    load_job(job(path))
    with pytest.warns(UserWarning, match="all its particles are of one species"):
        load_job(job(path, [0.6, 0.4]))


def test_an_earlier_run_and_its_state_keep_their_species(tmp_path):
    first = {"steps": 0, "model": VICSEK, "system": {"box": 8, "particles": 5, "species": [0.5, 0.5]}}
    hpcflock.run(first, tmp_path)
    state = hpcflock.load_state(tmp_path)
    assert load_job(job(tmp_path, [0.5, 0.5])).stream == load_job(first, start=state).stream
    with pytest.raises(InputError, match=r"system.species = \[0.4, 0.6\]"):
        load_job(job(tmp_path, [0.8, 0.2]))
    with pytest.raises(InputError, match=r"start: it has 2 species .*drop_vars"):
        load_job(job(tmp_path, [0.8, 0.2]), start=state)
    load_job(job(tmp_path, [0.8, 0.2]), start=state.drop_vars("species"))
    # Half of five rounds to two, and half of twenty is not four times that.
    with pytest.raises(InputError, match=r"makes \[10, 10\] of 20"):
        load_job(job(tmp_path, [0.5, 0.5], tile=2))
    assert load_job(job(tmp_path, [0.4, 0.6], tile=2)).system.species_starts == (0, 8)


def test_a_continuation_cannot_change_the_species(tmp_path):
    study = {"steps": 1, "model": VICSEK, "system": {"box": 8, "particles": 10}}
    study |= {
        "sweep": {"system.species": [[0.5, 0.5], [0.8, 0.2]]},
        "continuation": {"along": "system.species"},
    }
    with pytest.raises(InputError, match="particles keep their species"):
        hpcflock.campaign(study, tmp_path, workers=1)
