"""Grids as users meet them: in job files, identities, stored runs, starts and errors."""

import pickle
import shutil
from typing import ClassVar

import numpy as np
import pytest
import xarray as xr
from PIL import Image

import hpcflock
from hpcflock import InputError
from hpcflock.compiler import cache
from hpcflock.errors import SimulationError
from hpcflock.grids.disorder import random_values
from hpcflock.job import load_job
from hpcflock.job.resources import memory_needed, memory_on_host
from hpcflock.rules import Vector, best
from tests.grids import rules
from tests.grids.rules import Marking, Reading, Topological

LIGHT = np.arange(12.0).reshape(4, 3) / 16
SCENT = {"cell": 0.5, "diffusion": 0.2, "decay": 0.02}


@pytest.fixture(autouse=True)
def in_an_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def job(rule=Reading, system=None, record=None, steps=10, **parameters):
    system = {"box": [8, 6], "particles": 40} if system is None else system
    return {"steps": steps, "model": {"name": rule, **parameters}, "system": system, "record": record or {}}


def advanced(source, steps, **options):
    simulation = hpcflock.Simulation(source, **options)
    simulation.advance(steps)
    return simulation


def test_the_values_are_the_identity_however_they_are_given():
    np.save("a.npy", LIGHT.astype(np.float32))
    forms = [LIGHT, LIGHT.tolist(), "a.npy", {"values": LIGHT}, hpcflock.Grid(values=LIGHT)]
    jobs = [load_job(job(light=each)) for each in [*forms, xr.DataArray(LIGHT.T, dims=("y", "x"))]]
    assert all(each.identity() == jobs[0].identity() for each in jobs)
    assert all(load_job(each.to_dict()) == each for each in jobs)
    assert pickle.loads(pickle.dumps(jobs[0].model.light.values)).read().tolist() == LIGHT.tolist()
    for other in (LIGHT + 1e-9, LIGHT.reshape(2, 6), {"cell": 2, "random": "normal"}):
        assert load_job(job(light=other)).identity() != jobs[0].identity()


def test_a_run_does_not_resume_with_other_values():
    np.save("a.npy", LIGHT)
    hpcflock.run(job(light="a.npy"), "out")
    hpcflock.run(job(light=LIGHT, steps=20), "out")
    np.save("a.npy", LIGHT[::-1])
    with pytest.raises(InputError, match=r"different run: model\.light"):
        hpcflock.run(job(light="a.npy", steps=30), "out")


def test_another_grid_compiles_nothing_anew():
    advanced(job(light=LIGHT), 1)
    known = set(cache._loaded)
    for light in (np.ones((50, 7)), {"cell": 0.3, "random": "normal", "seed": 4}):
        advanced(job(light=light, wind=np.ones((2, 2, 2))), 1)
    assert set(cache._loaded) == known


def test_an_image_beside_a_job_file_is_read_upright(tmp_path):
    (folder := tmp_path / "study").mkdir()
    shutil.copy(rules.__file__, folder)
    Image.fromarray(np.array([[255, 0], [0, 0]], np.uint8)).save(folder / "top left.png")
    (folder / "job.toml").write_text(
        '[model]\nname = "rules.py:Reading"\nlight = "top left.png"\nspeed = 0.0\n'
        "[system]\nbox = 8\nparticles = 100"
    )
    state = advanced(folder / "job.toml", 1).state()
    x, y = state.position.values.T
    np.testing.assert_array_equal(state.cell, (x < 4) & (y > 4))


def test_disorder_has_its_distribution_and_depends_on_its_own_seed_alone():
    uniform, normal, direction = (
        random_values(kind, 3, (200, 100, 5), slice(0, 200)) for kind in ("uniform", "normal", "direction")
    )
    assert (uniform.mean(), uniform.var()) == pytest.approx((1 / 2, 1 / 12), abs=0.003)
    assert (normal.mean(), normal.var(), (normal**4).mean() / 3) == pytest.approx((0, 1, 1), abs=0.03)
    np.testing.assert_allclose(np.linalg.norm(direction, axis=-1), 1, rtol=1e-6)
    np.testing.assert_allclose((direction**4).mean(axis=(0, 1, 2)), 1 / 5, atol=0.004)
    np.testing.assert_array_equal(random_values("direction", 3, (200, 100, 5), slice(7, 9)), direction[7:9])

    def wind(seed, **keys):
        given = job(light=LIGHT, wind={"cell": 1, "random": "direction", "seed": seed})
        given |= {"record": {"fields_every": 1, "grids": ["wind"]}} | keys
        return advanced(given, 0).observables().wind

    assert wind(3).dims == ("field_frame", "wind_x", "wind_y", "axis")
    assert wind(3).equals(wind(3, replica=2))
    assert not wind(3).equals(wind(4))
    np.testing.assert_array_equal(wind(3)[0], random_values("direction", 3, (8, 6), slice(0, 8)))


def test_a_grid_is_recorded_and_resumes_to_the_same_bits():
    def marking(steps):
        return job(Marking, None, {"fields_every": 5, "grids": ["scent"]}, steps, scent=SCENT, pull=1)

    hpcflock.run(marking(10), "out")
    hpcflock.run(marking(20), "out")
    unbroken, stored, run = advanced(marking(20), 20), hpcflock.load_state("out"), hpcflock.open_run("out")
    xr.testing.assert_equal(stored, unbroken.state())
    assert stored.scent.dims == ("scent_x", "scent_y")
    assert stored.scent_y.values[[0, -1]].tolist() == [0.25, 5.75]
    xr.testing.assert_equal(run.scent, unbroken.observables().scent)
    np.testing.assert_array_equal(run.scent[-1], stored.scent.astype(np.float32))

    replay = marking(20) | {"initial": {"path": "out", "step": 13}}
    xr.testing.assert_equal(advanced(replay, 7).state(), stored)


def test_a_start_from_a_state_or_a_run_takes_over_its_grid():
    hpcflock.run(marking := job(Marking, scent=SCENT), "out")
    state, from_run = hpcflock.load_state("out"), marking | {"initial": {"path": "out"}}
    assert state.scent.sum() > 0
    for simulation in (advanced(marking, 0, start=state), advanced(from_run, 0)):
        xr.testing.assert_equal(simulation.state().scent, state.scent)
    other = state.assign(scent=2 * state.scent)
    assert load_job(marking, start=state).identity() != load_job(marking, start=other).identity()
    with pytest.raises(InputError, match="give it the same cells"):
        advanced(job(Marking, scent={"cell": 1}), 0, start=state)


def test_a_grid_named_like_another_variable_gets_a_prefix():
    class Named(Marking):
        density: hpcflock.Grid = hpcflock.Grid(cell=2, start=7)

    simulation = advanced(job(Named, None, {"fields_every": 1, "grids": ["density"]}, scent=SCENT), 0)
    assert (simulation.state().density == 7).all()
    assert (simulation.observables().model_density == 7).all()
    assert simulation.observables().density.dims == ("field_frame", "x", "y")


def test_the_memory_estimate_counts_grids():
    system = {"box": 4000, "particles": 10}
    frozen = load_job(job(Reading, system, light=[[1.0]]))
    changing = load_job(job(Marking, system, scent={"cell": 1}))
    assert memory_needed(frozen) == pytest.approx(2 * 4 * 4000**2, rel=0.01)
    assert memory_needed(changing) > 3 * 8 * 4000**2
    assert memory_on_host(changing, 100, 1) < memory_on_host(frozen, 100, 1) < memory_on_host(changing, 1, 1)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (job(light=np.ones(5)), r"model\.light: has the shape \(5,\)"),
        (job(light=np.ones((4, 3, 3))), "with 2 along axis"),
        (job(light=np.array([[0, np.nan]])), r"model\.light: the array has nan at \[0, 1\]"),
        (job(light=[[0, 1], [1]]), "differ in length"),
        (job(light="none.png"), r"model\.light: .*none\.png: No such file"),
        (job(light="<array>:12"), "give the array again"),
        (job(light=0.5), "a grid takes an array"),
        (job(), r"model\.light is missing"),
        (job(light={}), "cell is missing"),
        (job(light={"cell": 1, "random": "gauss"}), r"model\.light\.random = .*not a choice"),
        (job(light={"cell": 1, "seed": 1}), "seed has no effect"),
        (job(light={"cell": 1e-300, "random": "normal"}), "limit is 1,073,741,824"),
        (job(light={"cell": 1, "random": "direction"}), "only a grid of numbers has a gradient"),
        (job(light={"values": LIGHT, "decay": 1}), "as start"),
        (job(light=LIGHT, sensor=1.1), "offset of 1.1, beyond the radius of 1"),
        (job(light=LIGHT, system={"particles": 5, "boundary": "open"}), "a grid tiles a box"),
        (job(light=LIGHT, record={"grids": ["light"]}), r"set record\.fields_every"),
        (job(light=LIGHT, record={"grids": ["lihgt"]}), "did you mean light"),
        (job(Marking, scent=LIGHT), r"model\.scent is frozen"),
        (job(Marking, scent={"cell": 1, "difusion": 1}), "did you mean diffusion"),
        (job(Marking, scent={"cell": 1, "decay": -1}), r"model\.scent\.decay = -1: must be at least 0"),
        (job(Marking, scent={"cell": 1, "diffusion": 1e308}), "the limit is 10,000"),
        (job(Marking, scent={"cell": 1, "start": LIGHT}), r"cell = 1 makes \(8, 6\)"),
        (job(Marking, scent={"start": np.ones((4, 3, 2))}), "one number in each cell"),
        (job(Marking, scent=SCENT, dt={"steps": [0, 9], "values": [1, 2]}), "follows no schedule"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_bad_input_is_refused_before_anything_is_written(tmp_path, given, cause):
    with pytest.raises(InputError, match=cause):
        hpcflock.run(given, "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("method", "body", "cause"),
    [
        ("contribution", lambda self, me, other: self.scent.at(other), "any distance away"),
        ("contribution", lambda self, me, other: self.scent.at(me.position), "takes a particle"),
        ("contribution", lambda self, me, other: self.scent.at(me, 0.5), "Vector of 2 components"),
        ("contribution", lambda self, me, other: self.scent.at(me, Vector(0, 2)), "beyond the radius"),
        ("start", lambda self, me, random: self.scent.at(me, 3 * random.direction()), "offset of 3"),
        ("start", lambda self, me, random: self.scent.add(me, 1), "only in respond"),
        ("respond", lambda self, me, total, random: self.scent.add(me, me.heading), "a number as its amount"),
        ("velocity_of", lambda self, me: self.scent.gradient(me), "velocity_of cannot read scent"),
    ],
)
def test_what_a_rule_cannot_do_with_a_grid_is_refused(method, body, cause):
    members = {"__module__": __name__, "respond": Marking.respond, method: body}
    with pytest.raises(InputError, match=cause):
        load_job(job(type("Faulty", (Topological,), members), scent=SCENT))


@pytest.mark.parametrize("in_sum", [0, 1])
def test_an_offset_that_grows_too_long_ends_the_run(in_sum):
    class Reaching(hpcflock.Model):
        state: ClassVar = {"is_lit": "number"}
        speed: float = 0.0
        in_sum: float
        light: hpcflock.Grid

        def contribution(self, me, other):
            return best(1, by=0, where=self.light.nearest(me, 0.3 * self.in_sum * me.step * me.heading) > 0)

        def respond(self, me, total, random):
            me.is_lit = self.light.nearest(me, 0.3 * (1 - self.in_sum) * me.step * me.heading) > 0

    simulation = advanced(job(Reaching, light=LIGHT, in_sum=in_sum), 4)
    with pytest.raises(SimulationError, match="offset that was beyond the radius"):
        simulation.advance(1)


@pytest.mark.parametrize(
    ("parameters", "doubt"),
    [
        ({"light": LIGHT.T}, "transposed"),
        ({"light": {"cell": 1, "random": "normal", "seed": 99}}, "own seed"),
    ],
)
def test_likely_slips_are_warned_of(parameters, doubt):
    with pytest.warns(UserWarning, match=doubt):
        load_job(job(**parameters))
