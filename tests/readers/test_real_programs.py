"""Files that other programs write here and now."""

import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hpcflock
from hpcflock import InputError, open_trajectory, stats
from tests.readers.flock import SIX, VICSEK, assert_particles, job_from, moved, start_from, unit
from tests.support.commands import call

# Many of these programs write no names, of which there is always a warning.
pytestmark = pytest.mark.filterwarnings("error:(?!.*columns have no names).*/.*:UserWarning:hpcflock")
FRAMES = np.array([moved(SIX, time) for time in (-2, -1, 0)])
POSITION = np.pad(FRAMES[..., :2], [(0, 0), (0, 0), (0, 1)])
HEADING = np.pad(unit(SIX[:, 2]), [(0, 0), (0, 1)])


def assert_tracks(tracks, box=(20, 20), speed=0.25):
    assert_allclose(tracks.position, FRAMES[..., :2], atol=1e-5)
    assert_allclose(tracks.heading, unit(FRAMES[..., 2]), atol=1e-4)
    assert_allclose(tracks.mean_speed, speed, rtol=1e-4)
    assert tracks.attrs.get("box") == (box and list(box))


def written_by(directory, *command, **files):
    """The files that a command adds to a directory."""
    for name, text in files.items():
        (directory / name.replace("_", ".")).write_text(text)
    before = set(directory.iterdir())
    subprocess.run(command, cwd=directory, check=True, capture_output=True)
    return sorted(set(directory.iterdir()) - before)


def listed(separator=", "):
    return separator.join(map(str, SIX.ravel()))


@pytest.mark.parametrize(
    "options", [{}, {"sep": " "}, {"sep": ";", "decimal": ","}, {"sep": "\t", "index": False}, {"quoting": 1}]
)
def test_pandas(tmp_path, options):
    pd.DataFrame(SIX, columns=["x", "y", "theta"]).assign(note="a b, c").to_csv(tmp_path / "start", **options)
    assert_particles(start_from(tmp_path / "start"))


def test_pandas_without_names(tmp_path):
    pd.DataFrame(SIX).to_csv(tmp_path / "start")
    with pytest.raises(InputError, match=r"numbered columns.* initial\.columns"):
        job_from(tmp_path / "start")
    with pytest.warns(UserWarning, match="line 1 is taken to number the columns"):
        assert_particles(start_from(tmp_path / "start", columns=["id", "x", "y", "angle"]))


@pytest.mark.filterwarnings("ignore:::trackpy")
def test_trackpy(tmp_path):
    import trackpy

    trackpy.quiet()
    spots = np.array([[20, 20], [60, 25], [30, 70]]) + np.arange(6)[:, None, None] * [1.5, 0.5]
    y, x = np.indices((100, 100))
    pictures = [
        sum(
            200 * np.exp(-((x - a) ** 2 + (y - b) ** 2) / 8) for a, b in frame[: 2 if time == 3 else 3]
        ).astype(np.uint8)
        for time, frame in enumerate(spots)
    ]
    linked = trackpy.filter_stubs(trackpy.link(trackpy.batch(pictures, 11, processes=1), 5, memory=1), 3)
    linked.to_csv(tmp_path / "linked.csv")
    spots[3, 2] = np.nan
    for tracks in (open_trajectory(tmp_path / "linked.csv"), open_trajectory(linked)):
        assert_allclose(tracks.position[:, np.argsort(tracks.position.values[0, :, 1])], spots, atol=0.1)
        assert_allclose(tracks.mean_velocity, [[1.5, 0.5]] * 6, atol=0.1)


@pytest.mark.parametrize("form", ["extxyz", "xyz"])
def test_ase(tmp_path, form):
    import ase.io

    frames = [
        ase.Atoms(
            "He6",
            each,
            cell=[20, 20, 5],
            pbc=[1, 1, 0],
            masses=[2] * 6,
            velocities=HEADING / 4,
            info={"time": t},
        )
        for t, each in enumerate(POSITION)
    ]
    ase.io.write(tmp_path / "flock.xyz", frames, format=form)
    assert_tracks(open_trajectory(tmp_path / "flock.xyz"), (20, 20) if form == "extxyz" else None)
    assert_particles(start_from(tmp_path / "flock.xyz"))


@pytest.mark.parametrize("direction", ["velocity", "orientation"])
def test_gsd(tmp_path, direction):
    import gsd.hoomd
    import rowan

    with gsd.hoomd.open(tmp_path / "flock.gsd", "w") as file:
        for step, position in enumerate(POSITION):
            frame = gsd.hoomd.Frame()
            frame.configuration.step, frame.configuration.box = step, [20, 20, 0, 0, 0, 0]
            frame.particles.N, frame.particles.position = 6, position - [10, 10, 0]
            given = HEADING / 4 if direction == "velocity" else rowan.from_axis_angle([0, 0, 1], SIX[:, 2])
            setattr(frame.particles, direction, given)
            file.append(frame)
    assert_tracks(open_trajectory(tmp_path / "flock.gsd"))
    assert_particles(start_from(tmp_path / "flock.gsd", {}))
    assert_particles(start_from(tmp_path / "flock.gsd", frame=0), FRAMES[0])


def test_gsd_velocities_that_were_written_only_once(tmp_path):
    import gsd.hoomd

    with gsd.hoomd.open(tmp_path / "flock.gsd", "w") as file:
        for step, position in enumerate(POSITION):
            frame = gsd.hoomd.Frame()
            frame.configuration.step, frame.configuration.box = step, [40, 40, 0, 0, 0, 0]
            frame.particles.N, frame.particles.position = 6, position
            frame.particles.velocity = None if step else -HEADING
            file.append(frame)
    with pytest.warns(UserWarning, match="only its first frame has particles/velocity"):
        assert_allclose(open_trajectory(tmp_path / "flock.gsd").velocity[0], HEADING[:, :2] / 4, atol=1e-5)


@pytest.mark.filterwarnings("ignore::UserWarning:MDAnalysis")
@pytest.mark.parametrize("suffix", ["h5md", "xyz"])
def test_mdanalysis(tmp_path, suffix):
    import MDAnalysis

    universe = MDAnalysis.Universe.empty(6, trajectory=True, velocities=True)
    universe.dimensions = [20, 20, 20, 90, 90, 90]
    units = {"timeunit": "ps", "lengthunit": "Angstrom", "velocityunit": "Angstrom/ps", "forces": False}
    path = tmp_path / f"flock.{suffix}"
    with MDAnalysis.Writer(str(path), 6, **(units if suffix == "h5md" else {})) as writer:
        for step, position in enumerate(POSITION):
            universe.atoms.positions, universe.atoms.velocities = position, HEADING / 4
            universe.trajectory.ts.frame, universe.trajectory.ts.time = step, step / 2
            writer.write(universe)
    tracks = open_trajectory(path)
    assert_tracks(tracks, (20, 20) if suffix == "h5md" else None)
    assert tracks.frame.values.tolist() == ([0, 0.5, 1] if suffix == "h5md" else [0, 1, 2])
    assert_particles(start_from(path), atol=1e-4)


def test_h5md_with_a_fixed_interval_and_particles_that_change_places(tmp_path):
    with h5py.File(tmp_path / "flock.h5", "w") as file:
        file.create_group("h5md")
        group = file.create_group("particles/fish")
        ids = np.array([np.roll(np.arange(7), shift) for shift in range(3)]) - 1
        for name, values in {
            "position": np.take_along_axis(FRAMES[..., :2], ids[..., None], 1),
            "id": ids,
        }.items():
            group[f"{name}/value"], group[f"{name}/step"] = values, 10
            group[f"{name}/step"].attrs["offset"] = 100
        group["box/edges"] = np.diag([20.0, 30])
        group["box"].attrs["boundary"] = ["periodic", "none"]
    tracks = open_trajectory(tmp_path / "flock.h5")
    assert_tracks(tracks, (20, 30), speed=0.025)
    assert (tracks.frame.values.tolist(), tracks.attrs["boundary"]) == (
        [100, 110, 120],
        ["periodic", "reflecting"],
    )
    assert_particles(start_from(tmp_path / "flock.h5", {"boundary": "periodic"}))


@pytest.mark.system
def test_c(tmp_path):
    source = r"""
    #include <math.h>
    #include <stdio.h>
    int main(void) {
        double p[6][3] = {%s};
        FILE *a = fopen("a.dat", "w"), *b = fopen("b.dat", "w");
        fprintf(a, "%%d %%f\n", 6, 20.0);
        for (int i = 0; i < 6; i++) {
            fprintf(a, "%%12.6f\t%%12.6f\t%%+e\t%%+e\t\n", p[i][0], p[i][1], cos(p[i][2]), sin(p[i][2]));
            fprintf(b, "%%d %%g %%g %%g \n", i, p[i][0], p[i][1], p[i][2]);
        }
    }"""
    written_by(tmp_path, "gcc", "flock.c", "-lm", flock_c=source % listed())
    a, b = written_by(tmp_path, "./a.out")
    assert_particles(start_from(a))
    assert_particles(start_from(b))


@pytest.mark.system
def test_fortran(tmp_path):
    source = f"""
    real(8) :: p(3, 6) = reshape([{listed()}], [3, 6])
    write(10, *) 6, 20.0
    write(11, '(4A16)') 'x', 'y', 'theta', 'tiny'
    do i = 1, 6
        write(10, *) p(1:2, i), cos(p(3, i)), sin(p(3, i))
        write(11, '(4D16.8)') p(:, i), 2.5d-121
        write(12, '(I4, 3ES16.7E3)') i, p(:, i)
    end do
    end
    """
    written_by(tmp_path, "gfortran", "-ffree-line-length-none", "flock.f90", flock_f90=source)
    files = written_by(tmp_path, "./a.out")
    assert len(files) == 3
    for path in files:
        assert_particles(start_from(path))
    assert start_from(files[1], columns=["skip", "y", "angle", "x"])["position"][0, 0] == 2.5e-121


@pytest.mark.system
def test_r(tmp_path):
    script = f"""
    d <- as.data.frame(matrix(c({listed()}), ncol = 3, byrow = TRUE))
    names(d) <- make.names(c("x (mm)", "y (mm)", "theta"))
    d$note <- c("a", "b c", NA, 'say "e"', "f\\ng", "h")
    write.csv(d, "a.csv"); write.csv2(d, "b.csv"); write.table(d[1:3], "c.txt")
    write.table(d[1:3], "d.tsv", sep = "\\t", quote = FALSE)
    write.table(d[1:3], "e.txt", row.names = FALSE, col.names = FALSE)
    write.table(d[1:3], "f.txt", col.names = FALSE)
    """
    files = written_by(tmp_path, "Rscript", "flock.R", flock_R=script)
    assert len(files) == 6
    for path in files:
        assert_particles(start_from(path))


@pytest.mark.system
def test_the_commands_of_matlab_in_octave(tmp_path):
    script = f"""
    p = reshape([{listed()}], 3, 6)'; v = [p(:, 1:2), cos(p(:, 3)), sin(p(:, 3))];
    save('a.txt', 'p', '-ascii'); save('b.txt', 'v', '-ascii', '-double', '-tabs');
    save('c.txt', 'p', '-text'); csvwrite('d.csv', v); dlmwrite('e.txt', p, ';');
    """
    files = written_by(tmp_path, "octave", "--no-gui", "--no-history", "flock.m", flock_m=script)
    assert len(files) == 5
    for path in files:
        assert_particles(start_from(path))


ACTIVE_BROWNIAN = """
dimension 2
atom_style hybrid sphere dipole
region box block -10 10 -6 6 -0.5 0.5
create_box 1 box
create_atoms 1 random 60 1 NULL overlap 1.0
set type 1 dipole/random 3 1.0
pair_style lj/cut 1.1225
pair_coeff * * 1 1
atom_modify sort 10 1.0
fix 1 all brownian/sphere 0.01 5 gamma_t 1 gamma_r 0.1
fix 2 all propel/self dipole 10
fix 3 all enforce2d
timestep 0.0005
dump sorted all custom 100 sorted.dump id xu yu mux muy
dump_modify sorted sort id format float %.12g
dump wrapped all custom 100 wrapped.dump id type x y z ix iy iz mux muy muz
dump scaled all custom 100 scaled.dump muy mux id xs ys
dump_modify scaled units yes time yes
dump both all custom 100 both.dump id x y xu yu mux muy
dump atom all atom 100 atom.dump
dump xyz all xyz 100 plain.xyz
dump extxyz all extxyz 100 extended.xyz
dump_modify extxyz element H
run 1000
run 1000
"""


@pytest.fixture(scope="module")
def lammps(tmp_path_factory):
    directory = tmp_path_factory.mktemp("lammps")
    # The wheel does not find the MPI of its own environment by itself.
    libraries = (
        f"LD_LIBRARY_PATH={Path(sys.prefix, 'lib')}{os.pathsep}{os.environ.get('LD_LIBRARY_PATH', '')}"
    )
    program = Path(sys.executable).with_name("lmp")
    written_by(directory, "env", libraries, program, "-in", "abp.in", abp_in=ACTIVE_BROWNIAN)
    lines = (directory / "sorted.dump").read_text().splitlines()
    values = np.array([line.split() for line in lines if len(line.split()) == 5 and line[0] != "I"], float)
    values = values.reshape(21, 60, 5)
    return directory, values[..., 1:3] + [10, 6], values[..., 3:]


@pytest.mark.system
@pytest.mark.parametrize("name", ["sorted.dump", "wrapped.dump", "scaled.dump", "both.dump", "atom.dump"])
def test_lammps_dumps(lammps, name):
    directory, unwrapped, dipole = lammps
    box = np.array([20, 12])
    tracks = open_trajectory(directory / name)
    assert tracks.attrs["box"] == [20, 12]
    assert_allclose(tracks.frame, np.arange(21) * (0.05 if name == "scaled.dump" else 100))
    assert_array_equal(tracks.particle, np.arange(1, 61))
    laps = (unwrapped - tracks.position.values) / box
    assert_allclose(laps, tracks.get("image", 0 * laps if name == "sorted.dump" else laps.round()), atol=1e-5)
    assert_allclose(tracks.velocity[1:] * float(tracks.frame[1]), np.diff(unwrapped, axis=0), atol=2e-4)
    start = start_from(directory / name, {})
    assert_allclose(start["position"], tracks.position[-1])
    assert_allclose(start["heading"], tracks.heading[-1])
    if name != "atom.dump":
        assert_allclose(tracks.heading, dipole, atol=1e-5)


@pytest.mark.system
def test_lammps_xyz(lammps):
    directory, unwrapped, _ = lammps
    # Neither says where its box begins, so the positions stay as they are written.
    for name in ("plain.xyz", "extended.xyz"):
        tracks = open_trajectory(directory / name, box=[20, 12])
        laps = (unwrapped - tracks.position.values) / [20, 12] - 0.5
        assert_allclose(laps, laps.round(), atol=1e-4)
        spread, expected = (
            stats.particle_displacement(each).mean_square
            for each in (tracks, open_trajectory(directory / "wrapped.dump"))
        )
        assert_allclose(spread, expected, rtol=1e-3)


@pytest.mark.system
def test_a_lammps_dump_goes_to_a_picture_and_to_a_continued_run(lammps, tmp_path):
    directory, unwrapped, dipole = lammps
    dump = directory / "wrapped.dump"
    assert call("plot", dump, "-o", tmp_path / "dump.png").returncode == 0
    assert (tmp_path / "dump.png").stat().st_size > 10_000
    assert (
        stats.pair_correlation(open_trajectory(dump)).pair_correlation.sel(distance=slice(0, 0.7)).max() == 0
    )
    job = {"steps": 10, "model": VICSEK, "initial": {"path": dump}, "record": {"snapshots_every": 10}}
    run = hpcflock.run(job, tmp_path / "run")
    assert_allclose(run.position[0], unwrapped[-1] % [20, 12], atol=1e-4)
    assert_allclose(run.heading[0], dipole[-1], atol=1e-5)
    assert "starting from the last frame of 21" in (tmp_path / "run" / "run.log").read_text()
