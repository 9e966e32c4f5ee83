"""initial.step, kept checkpoints and common random numbers."""

import itertools
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray

import hpcflock
from hpcflock.domain.communicator import Communicator
from hpcflock.job import load_job, read_toml
from hpcflock.runs.runner import Runner
from hpcflock.storage.manifest import read_manifest, write_manifest
from tests.released.cases import HERE
from tests.support.commands import (
    ENDLESS,
    VICSEK,
    assert_same_run,
    ranks_of,
    small_job,
    started,
    wait_until,
    write_toml,
)
from tests.support.mpi import mpirun_command

FORMAT_1 = Path(__file__).parents[1] / "storage/format-1"
DENSE = {"observables_every": 1, "snapshots_every": 3, "fields_every": 7}


def going_on(job, directory, step, **tables):
    return job | {"initial": {"path": str(directory), "step": step}} | tables


def from_step(run, step):
    return run.sel({dim: slice(step, None) for dim in run.dims if dim.endswith(("step", "frame"))})


def checkpoints(directory):
    return [part.step for part in read_manifest(directory).checkpoints]


def state_at(job, step):
    simulation = hpcflock.Simulation(job)
    simulation.advance(step - simulation.step)
    return simulation.state()


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    directory = tmp_path_factory.mktemp("replay") / "first"
    hpcflock.run(small_job(keep_checkpoints_every=40), directory)
    return directory


@pytest.mark.parametrize("step", [0, 13, 40, 59, 100])
def test_a_replay_records_what_the_run_would_have(tmp_path, first, step):
    dense = small_job(110, **DENSE)
    replay = hpcflock.run(going_on(dense, first, step, system={}), tmp_path / "replay")
    xarray.testing.assert_equal(replay, from_step(hpcflock.run(dense, tmp_path / "whole"), step))
    assert replay.step[0] == step


def test_a_replay_resumes_and_a_simulation_gives_the_same(tmp_path, first):
    job = going_on(small_job(**DENSE), first, 59)
    hpcflock.run(job | {"steps": 59}, tmp_path / "parts")
    hpcflock.run(job | {"steps": 70}, tmp_path / "parts")
    whole = hpcflock.run(job, tmp_path / "whole")
    hpcflock.run(job, tmp_path / "parts")
    assert_same_run(tmp_path / "parts", tmp_path / "whole")
    simulation = hpcflock.Simulation(job)
    assert simulation.step == 59
    simulation.advance(41)
    xarray.testing.assert_equal(simulation.state(), hpcflock.load_state(first))
    names = ["polarization", "density"]
    xarray.testing.assert_equal(simulation.observables()[names], whole[names])


def test_other_parameters_keep_the_noise_and_other_replicas_do_not(first):
    job = going_on(small_job(), first, 59)
    before, after = state_at(job, 59), state_at(job, 60)
    nearly, other = job | {"model": VICSEK | {"eta": 0.301}}, job | {"replica": 1}
    for branch in (nearly, other):
        xarray.testing.assert_equal(state_at(branch, 59).heading, before.heading)
    assert 0 < abs(state_at(nearly, 60).heading - after.heading).max() < 0.001 * np.pi * 1.01
    assert abs(state_at(other, 60).heading - after.heading).mean() > 0.1
    assert "give seed = 3 and replica = 0" in load_job(other).notes[0]


def test_a_model_with_more_state_begins_that_anew(first):
    state = state_at(
        going_on(
            small_job(), first, 40, model={"name": "variable_speed", "eta": 0.3, "gamma": 1, "radius": 1}
        ),
        40,
    )
    xarray.testing.assert_equal(state.position, state_at(small_job(), 40).position)
    assert (state.speed > 0).all()


def test_a_branch_of_a_branch_does_without_the_first_run(tmp_path, first):
    shutil.copytree(first, tmp_path / "first")
    branch = going_on(small_job(120), tmp_path / "first", 50, model=VICSEK | {"eta": 0.6}, replica=2)
    hpcflock.run(branch, tmp_path / "branch")
    shutil.rmtree(tmp_path / "first")
    again = going_on(branch, tmp_path / "branch", 77)
    xarray.testing.assert_equal(state_at(again, 120), hpcflock.load_state(tmp_path / "branch"))
    with pytest.raises(hpcflock.InputError, match="begins at step 50"):
        load_job(going_on(branch, tmp_path / "branch", 49))


def test_kept_checkpoints_outlast_other_settings_and_spare_steps(tmp_path, first, caplog):
    assert checkpoints(first) == [0, 40, 80, 100]
    assert load_job(small_job()).identity() == read_manifest(first).identity
    shutil.copytree(first, out := tmp_path / "out")
    for steps, every in [(110, None), (120, None), (130, 120), (140, None), (150, None)]:
        hpcflock.run(small_job(steps, keep_checkpoints_every=every), out)
    assert checkpoints(out) == [0, 40, 80, 120, 140, 150]
    expected = state_at(small_job(), 90)
    xarray.testing.assert_equal(state_at(going_on(small_job(), out, 90), 90), expected)
    assert "recomputing step 90 from step 80" in caplog.text
    (out / "checkpoint-80.h5").write_bytes(b"damaged")
    with pytest.warns(UserWarning, match="checkpoint-80.h5"):
        xarray.testing.assert_equal(state_at(going_on(small_job(), out, 90), 90), expected)


@pytest.mark.parametrize("step", [0, 7, 20])
def test_a_run_of_the_first_release_is_replayed(tmp_path, step):
    job = going_on(read_toml(FORMAT_1 / "run.toml"), FORMAT_1 / "run", step)
    stored = from_step(hpcflock.open_run(FORMAT_1 / "run"), step)
    xarray.testing.assert_equal(hpcflock.run(job, tmp_path / "out"), stored)


@pytest.fixture(scope="module")
def aware(tmp_path_factory):
    """A schedule, species, walls, own state and every tracker. The stored run's model file has moved."""
    job = read_toml(HERE / "stored/run.toml") | {"steps": 70}
    job["model"]["name"] = f"{HERE}/aware.py:Aware"
    directory = tmp_path_factory.mktemp("aware") / "whole"
    hpcflock.run(job | {"record": job["record"] | {"keep_checkpoints_every": 15}}, directory)
    return job, directory


@pytest.mark.slow
def test_trackers_go_on_as_if_unbroken(tmp_path, aware):
    job, whole = aware
    bare = job | {"record": {"observables": [], "keep_checkpoints_every": 20}}
    hpcflock.run(bare, tmp_path / "bare")
    hpcflock.run(going_on(bare, tmp_path / "bare", 45), tmp_path / "branch")
    expected = hpcflock.open_run(whole).load()
    sources = [(HERE / "stored/run", [5, 20]), (whole, [30, 37, 45]), (tmp_path / "bare", [40, 60])]
    for number, (source, steps) in enumerate([*sources, (tmp_path / "branch", [45, 50])]):
        for step in steps:
            replay = hpcflock.run(going_on(job, source, step), tmp_path / f"{number}-{step}")
            xarray.testing.assert_equal(replay, from_step(expected, step))
    other = job | {
        "record": job["record"] | {"encounter_window": 50, "diffusion_lag": 20, "informed_from": 41}
    }
    replay = hpcflock.run(going_on(other, whole, 45), tmp_path / "other")
    xarray.testing.assert_equal(replay, from_step(hpcflock.run(other, tmp_path / "other whole"), 45))


def test_steps_are_recomputed_only_with_the_model_that_took_them(tmp_path, aware):
    job, _ = aware
    file, text = tmp_path / "aware.py", (HERE / "aware.py").read_text()
    own = job | {"model": job["model"] | {"name": f"{file}:Aware"}, "steps": 20}
    file.write_text(text)
    expected = state_at(own, 10)
    hpcflock.run(own, tmp_path / "first")
    file.write_text(text.replace("thirds", "third_ones"))
    xarray.testing.assert_equal(state_at(going_on(own, tmp_path / "first", 10), 10), expected)
    file.write_text(text.replace("[0.1, -0.2]", "[0.1, 0.2]"))
    # The releases stored no trace of a rule.
    shutil.copytree(tmp_path / "first", tmp_path / "untraced")
    write_manifest(tmp_path / "untraced", replace(read_manifest(tmp_path / "first"), rule={}))
    for source in (tmp_path / "first", tmp_path / "untraced"):
        with pytest.raises(hpcflock.InputError, match=r"must be recomputed.*model\.source.*such as 20"):
            hpcflock.run(going_on(own, source, 10), tmp_path / "out")
    file.unlink()
    plain = {"model": VICSEK}
    with pytest.raises(hpcflock.InputError, match="cannot read the model file"):
        hpcflock.run(going_on(plain, tmp_path / "first", 10), tmp_path / "out")
    assert not (tmp_path / "out").exists()
    last = state_at(going_on(plain, tmp_path / "first", 20), 20)
    xarray.testing.assert_equal(last.position, hpcflock.load_state(tmp_path / "first").position)


def test_a_start_that_is_gone_or_changed_is_refused(tmp_path, first):
    state, job = hpcflock.load_state(first), small_job(20)
    hpcflock.run(job, tmp_path / "held", start=state)
    with pytest.raises(hpcflock.InputError, match="began from a dataset"):
        hpcflock.Simulation(going_on(job, tmp_path / "held", 10))
    np.savez(tmp_path / "start.npz", position=state.position, heading=state.heading)
    hpcflock.run(job | {"initial": {"path": str(tmp_path / "start.npz")}}, tmp_path / "read")
    replay = going_on(job, tmp_path / "read", 10)
    xarray.testing.assert_equal(state_at(replay, 20), hpcflock.load_state(tmp_path / "read"))
    np.savez(tmp_path / "start.npz", position=state.position, heading=-state.heading)
    with pytest.raises(hpcflock.InputError, match=r"initial\.path is .* there"):
        hpcflock.Simulation(replay)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"initial": {"step": 101}, "steps": 200}, "is stored only up to step 100"),
        ({"steps": 49}, "must be at least initial.step = 50"),
        ({"initial": {"path": None}}, "needs initial.path"),
        ({"initial": {"path": __file__}}, "is a file"),
        ({"initial": {"path": str(FORMAT_1 / "campaign")}}, "holds a campaign"),
        ({"initial": {"tile": 2}}, "initial.tile has no meaning with initial.step"),
        ({"system": {"box": 13}}, r"system.box is \[12.0, 12.0\] in"),
        ({"system": {"density": 1}}, "system.particles is 288 in"),
        ({"system": {"boundary": "disc", "density": None}}, "lies beyond a wall"),
    ],
)
def test_what_cannot_go_on_is_refused(tmp_path, first, changes, message):
    job = going_on(small_job(), first, 50)
    job |= {key: job[key] | new if isinstance(new, dict) else new for key, new in changes.items()}
    with pytest.raises(hpcflock.InputError, match=message):
        hpcflock.run(job, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_recomputing_is_stopped_and_goes_on(tmp_path):
    whole = small_job(60, box=160, snapshots_every=0, fields_every=0)
    hpcflock.run(whole, tmp_path / "first")
    job, out, reached = load_job(going_on(whole, tmp_path / "first", 50)), tmp_path / "out", []
    for _ in range(3):
        looks = itertools.count()
        outcome = Runner(job, out, Communicator()).run(lambda looks=looks: next(looks) > 0)
        found = hpcflock.status(out)
        assert (found["recomputing"], found["step"], found["steps"]) == (True, outcome.step, 50)
        reached.append(outcome[:2])
    assert reached == [(0, 1), (1, 2), (2, 3)]
    assert Runner(job, out, Communicator()).run(lambda: False).finished
    xarray.testing.assert_equal(hpcflock.load_state(out), hpcflock.load_state(tmp_path / "first"))
    assert not (out / "recomputing").exists()


@pytest.mark.slow
@pytest.mark.mpi
def test_kills_on_several_ranks_before_and_after_the_first_step(tmp_path):
    whole = small_job(2500, box=24, snapshots_every=50, fields_every=0, keep_checkpoints_every=2000)
    hpcflock.run(whole, tmp_path / "first")
    job, out = going_on(whole, tmp_path / "first", 1501, steps=ENDLESS), tmp_path / "out"
    command = ("run", write_toml(tmp_path / "job.toml", job), "-o", out, "--set")
    for ranks, minutes, writing, step in [(3, 1e-4, out / "recomputing", 1), (2, 10, out, 2000)]:
        with started(
            *command, f"record.checkpoint_minutes={minutes}", launcher=mpirun_command(ranks)
        ) as process:
            wait_until(lambda writing=writing, step=step: read_manifest(writing).step >= step)
            ranks_of(process)[-1].kill()
            assert process.wait(60) != 0
            said = process.stderr.read()
    assert re.search("recomputing step 1,501 from step [1-9]", said)
    looks = itertools.count()
    last = Runner(load_job(job), out, Communicator()).run(lambda: next(looks) > 0).step
    expected = hpcflock.run(whole | {"steps": last}, tmp_path / "unbroken")
    xarray.testing.assert_equal(hpcflock.open_run(out), from_step(expected, 1501))
    assert checkpoints(out)[:2] == [1501, 2000]


def test_measurements_are_those_of_an_unbroken_run(tmp_path):
    table = {"use": "hpcflock.stats.structure_factor", "every": 15, "max_wavenumber": 2.0}
    hpcflock.run(small_job() | {"measure": {"early": table}}, tmp_path / "first")
    job = small_job() | {"measure": {"sk": table | {"every": 4}}}
    replay = hpcflock.run(going_on(job, tmp_path / "first", 59), tmp_path / "replay")
    xarray.testing.assert_equal(replay, from_step(hpcflock.run(job, tmp_path / "whole"), 59))
    assert replay.sk_step[0] == 60


@pytest.mark.slow
def test_a_campaign_branches_and_its_own_runs_are_replayed(tmp_path, first):
    job = going_on(small_job(), first, 55, replicas=2, record={}, sweep={"model.eta": [0.3, 0.8]})
    job["record"] = {"keep_checkpoints_every": 30}
    branches = hpcflock.campaign(job, tmp_path / "branches", workers=1).polarization.load()
    original = from_step(hpcflock.open_run(first), 55).polarization
    np.testing.assert_array_equal(branches.step, original.step)
    assert (branches == original).all("step").values.tolist() == [[True, False], [False, False]]
    inside = Path(hpcflock.open_point(tmp_path / "branches", eta=0.8, replica=1).attrs["directory"])
    assert checkpoints(inside) == [55, 60, 90, 100]
    replay = going_on(small_job(), inside, 57, model=VICSEK | {"eta": 0.8}, replica=1)
    xarray.testing.assert_equal(state_at(replay, 100), hpcflock.load_state(inside))

    loop = small_job(30) | {"sweep": job["sweep"], "continuation": {"along": "model.eta"}}
    hpcflock.campaign(loop, tmp_path / "loop", workers=1)
    (tmp_path / "loop").rename(tmp_path / "moved")
    inside = hpcflock.open_point(tmp_path / "moved", eta=0.3, direction="down").attrs["directory"]
    xarray.testing.assert_equal(state_at(going_on(small_job(), inside, 11), 30), hpcflock.load_state(inside))
    with pytest.raises(hpcflock.InputError, match=r"remove initial\.step"):
        hpcflock.campaign(going_on(loop, first, 10), tmp_path / "refused")


@pytest.mark.parametrize("is_common", [True, False])
def test_a_kick_changes_only_those_it_can_have_reached(is_common):
    job, steps = small_job(box=48) | {"common_random_numbers": is_common}, 6
    calm = state_at(job, 20).drop_vars("velocity")
    kicked = calm.assign(heading=calm.heading.where(calm.particle != 7, -calm.heading))
    one, other = (hpcflock.Simulation(job, start=start) for start in (calm, kicked))
    one.advance(steps)
    other.advance(steps)
    differs = (one.state().position != other.state().position).any("axis").values
    distance = np.linalg.norm((calm.position - calm.position[7] + 24) % 48 - 24, axis=1)
    if is_common:
        # In a step, news goes a radius, and its bearer and its receiver half a radius each.
        assert differs.sum() > 5 and distance[differs].max() < 2 * steps
    else:
        assert differs.mean() > 0.99


def test_common_random_numbers_depend_on_seed_and_replica_alone(first):
    job = small_job() | {"common_random_numbers": True}
    same = [
        {},
        {"model": VICSEK | {"eta": 0.9}},
        {"system": {"particles": 5, "box": 3}},
        going_on({}, first, 40),
    ]
    assert len({load_job(job | changes).stream for changes in same}) == 1
    others = [{}, {"seed": 4}, {"replica": 1}, {"common_random_numbers": False}]
    assert len({load_job(job | changes).stream for changes in others}) == 4
    assert load_job(job | others[-1]).identity() == load_job(small_job()).identity()
