"""Against the exact free motion, the force written out, and LAMMPS."""

import importlib

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import KDTree

import hpcflock
from hpcflock.errors import InputError, SimulationError
from tests.reference.neighbors import nearest_image
from tests.support.engines import ROOT, engine_for, engine_on, job_on, state_of

# No parameter is 1, so that a wrong power of any shows.
DENSE = {
    "name": "active_brownian",
    **{"speed": 20.0, "diffusion": 0.8, "rotational_diffusion": 3.0},
    **{"diameter": 1.2, "epsilon": 1.5, "dt": 1e-4},
}
BOXES = {2: 30.0, 3: 10.5}
SQUARE = {"particles": 500, "box": BOXES[2]}
in_2d_and_3d = pytest.mark.parametrize("dimensions", [2, 3])


def melted(dimensions):
    engine = engine_for(DENSE, {"dimensions": dimensions, "particles": 500, "box": BOXES[dimensions]}, seed=1)
    engine.advance(1500)
    return engine


def forces_and_energy(position, box):
    first, second = (
        KDTree(position % box, boxsize=box).query_pairs(1.2 * 2 ** (1 / 6), output_type="ndarray").T
    )
    apart = nearest_image(position[first] - position[second], np.full(position.shape[1], box))
    r = np.linalg.norm(apart, axis=1, keepdims=True)
    push = 4 * 1.5 * (12 * 1.2**12 / r**13 - 6 * 1.2**6 / r**7) * apart / r
    force = np.zeros_like(position)
    np.add.at(force, first, push)
    np.add.at(force, second, -push)
    return force, (4 * 1.5 * ((1.2 / r) ** 12 - (1.2 / r) ** 6) + 1.5).sum() / len(position)


def after(steps, model, state, box):
    state = {name: state[name] for name in ("position", "heading")}
    engine = engine_on(job_on(model, state["position"], [box] * state["position"].shape[1]), state)
    engine.advance(steps)
    return engine


@in_2d_and_3d
@pytest.mark.parametrize("given", [True, False], ids=["D_r given", "D_r by default"])
def test_free_motion(dimensions, given):
    speed, diffusion, rate = 3.0, 0.5, 0.8 if given else 3 * 0.5 / 1.2**2
    model = DENSE | {"speed": speed, "diffusion": diffusion, "epsilon": 0.0, "dt": 0.01}
    model["rotational_diffusion"] = rate if given else None
    system = {"dimensions": dimensions, "particles": 20_000, "box": 200}
    engine = engine_for(model, system, seed=2, initial={"kind": "random"})
    start, decay = state_of(engine), (dimensions - 1) * rate
    # Diffusion leads at first, and swimming later. The standard errors are 0.7% and at most 0.005.
    for step in (2, 50, 200):
        engine.advance(step - engine.step)
        now, t = state_of(engine), step * 0.01
        moved = nearest_image(now["position"] - start["position"], np.full(dimensions, 200))
        swum = 2 * speed**2 * (decay * t - 1 + np.exp(-decay * t)) / decay**2
        assert (moved**2).sum(axis=1).mean() == pytest.approx(
            2 * dimensions * diffusion * t + swum, rel=0.025
        )
        memory = (now["heading"] * start["heading"]).sum(axis=1).mean()
        assert memory == pytest.approx(np.exp(-decay * t), abs=0.015)


@in_2d_and_3d
def test_a_step_without_noise_follows_the_force(dimensions):
    before, box = state_of(melted(dimensions)), BOXES[dimensions]
    force, _ = forces_and_energy(before["position"], box)
    assert abs(force).max() > 50
    now = state_of(after(1, DENSE | {"diffusion": 0.0, "rotational_diffusion": 0.0}, before, box))
    velocity = 20 * before["heading"] + force
    assert_allclose(now["velocity"], velocity, atol=5e-3)
    moved = nearest_image(now["position"] - before["position"], np.full(dimensions, box))
    assert_allclose(moved, 1e-4 * velocity, atol=1e-6)


def test_the_default_rotation_follows_a_schedule_and_the_species():
    model = DENSE | {"rotational_diffusion": None, "epsilon": 0.0, "dt": 0.01}
    model["diffusion"] = {"species": [0.0, {"steps": [9, 10], "values": [0.0, 0.5]}]}
    model["diameter"] = {"steps": [0, 5], "values": [2.0, 1.0]}
    engine = engine_for(model, {"particles": 10_000, "box": 200, "species": [0.5, 0.5]}, seed=3)
    start = state_of(engine)["heading"]
    engine.advance(50)
    memory = (state_of(engine)["heading"] * start).sum(axis=1).reshape(2, -1).mean(axis=1)
    assert_allclose(memory, [1, np.exp(-1.5 * 0.4)], atol=0.025)


@pytest.mark.parametrize(
    ("system", "initial", "remedy"),
    [
        (SQUARE, {"kind": "random"}, 'kind = "lattice"'),
        (SQUARE | {"particles": 1500}, {}, "more room"),
        (SQUARE, {"kind": "droplet", "spacing": 0.5}, "initial.spacing"),
    ],
)
def test_a_start_that_overlaps_is_refused_before_anything_is_written(system, initial, remedy, tmp_path):
    with pytest.raises(InputError, match=f"particles overlap.*{remedy}"):
        hpcflock.run({"model": DENSE, "system": system, "initial": initial, "steps": 1}, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("distance", [0, 0.92, 0.94])
def test_a_file_is_refused_just_where_a_step_would_stop(distance, tmp_path):
    # The force is 0.15/dt at 0.929. The pair lies across the edge of the box.
    (tmp_path / "start").write_text(f"x y theta\n5 5 0\n29.9 9 0\n{(29.9 + distance) % 30} 9 0\n")
    job = {
        "model": DENSE,
        "system": {"box": 30},
        "initial": {"kind": "file", "path": str(tmp_path / "start")},
    }
    if distance > 0.929:
        simulation = hpcflock.Simulation(job)
        simulation.advance(1)
        assert simulation.state().velocity[2, 0] > 1000
    else:
        with pytest.raises(InputError, match=r"start: 2 of 3 particles overlap.*particle 1\. .*unit"):
            hpcflock.Simulation(job)


def test_a_dataset_continues_unless_it_overlaps():
    job = {"model": DENSE, "system": SQUARE, "seed": 1}
    simulation = hpcflock.Simulation(job)
    simulation.advance(500)
    hpcflock.Simulation(job, start=simulation.state()).advance(10)
    with pytest.raises(InputError, match="particles overlap"):
        hpcflock.Simulation(job | {"model": DENSE | {"diameter": 2.0}}, start=simulation.state())


def test_too_long_a_time_step_is_refused_or_stops_the_run():
    with pytest.raises(InputError, match=r"dt = 0.01 is too long.*about 8e-05"):
        engine_for(DENSE | {"dt": 0.01}, SQUARE)
    with pytest.raises(SimulationError, match=r"too close.*lower the time step"):
        engine_for(DENSE | {"dt": 0.001}, SQUARE, seed=1).advance(1000)


@pytest.fixture
def lammps_frames(monkeypatch, tmp_path):
    """Through the benchmark's own input, so that what it times is known to be the same model."""
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    run_lammps = importlib.import_module("against_lammps").run_lammps

    def frames(model, state, steps, every):
        count, dimensions = state["position"].shape
        commands = (
            f"dump all all custom {every} dump x y z mux muy muz\n"
            f"dump_modify all sort id header no format float %.12g\nrun {steps}\n"
        )
        run_lammps(tmp_path, model, BOXES[dimensions], state, commands)
        values = np.loadtxt(tmp_path / "dump").reshape(-1, count, 2, 3)[1:, ..., :dimensions]
        return [{"position": frame[:, 0], "heading": frame[:, 1]} for frame in values]

    return frames


@pytest.mark.system
@in_2d_and_3d
def test_paths_without_noise_are_those_of_lammps(dimensions, lammps_frames):
    # LAMMPS takes no temperature of zero.
    model = DENSE | {"diffusion": 1e-20, "rotational_diffusion": 1e-20}
    start, box = state_of(melted(dimensions)), BOXES[dimensions]
    (theirs,) = lammps_frames(model, start, 200, 200)
    ours = state_of(after(200, model, start, box))
    assert_allclose(
        nearest_image(ours["position"] - theirs["position"], np.full(dimensions, box)), 0, atol=1e-4
    )


@pytest.mark.system
@in_2d_and_3d
def test_a_dense_state_has_the_energy_and_the_slowing_of_lammps(dimensions, lammps_frames):
    def means(frames):
        found = [
            (*forces_and_energy(each["position"], BOXES[dimensions]), each["heading"]) for each in frames
        ]
        return np.mean([(energy, (force * n).sum(axis=1).mean()) for force, energy, n in found], axis=0)

    engine, ours = melted(dimensions), []
    theirs = lammps_frames(DENSE, state_of(engine), 6000, 20)
    for _ in theirs:
        engine.advance(20)
        ours.append(state_of(engine))
    assert_allclose(means(ours), means(theirs), rtol=0.05)
