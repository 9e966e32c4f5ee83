"""States that go back in: from an archive, as a dataset, and tiled."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hpcflock
from hpcflock import InputError
from hpcflock.job import load_job, read_start
from tests.support.commands import assert_same_run

MODEL = {"name": "acceleration_coupled", "eta": 0.1, "strategy": 0.5}
JOB = {
    "steps": 30,
    "model": MODEL,
    "system": {"box": [4, 3, 2]},
    "record": {"observables": ["polarization"]},
}
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    directory = tmp_path_factory.mktemp("states") / "earlier"
    hpcflock.run(JOB | {"steps": 200, "system": JOB["system"] | {"particles": 40}}, directory)
    return directory


@pytest.fixture
def state(earlier):
    return hpcflock.load_state(earlier)


def first_state(job, directory, **options):
    hpcflock.run(job | {"steps": 0}, directory, **options)
    return hpcflock.load_state(directory)


def test_an_archive_gives_the_models_own_state(state, tmp_path):
    arrays = {name: state[name].values for name in ("position", "heading", "previous_heading")}
    np.savez(tmp_path / "start.npz", **arrays)
    job = JOB | {"initial": {"path": tmp_path / "start.npz"}}
    assert_array_equal(first_state(job, tmp_path / "run").previous_heading, state.previous_heading)
    np.savez(tmp_path / "start.npz", **arrays | {"previous_heading": np.ones(40)})
    with pytest.raises(InputError, match=r"previous_heading has the shape \(40,\) .* \(particles, 3\)"):
        load_job(job)


def test_a_dataset_is_the_same_start_as_its_directory(earlier, state, tmp_path):
    hpcflock.run(JOB | {"initial": {"path": earlier}}, tmp_path / "a")
    hpcflock.run(JOB | {"steps": 10, "initial": {"kind": "ring"}}, tmp_path / "b", start=state)
    hpcflock.run(JOB, tmp_path / "b", start=state.transpose())
    assert_same_run(tmp_path / "a", tmp_path / "b")
    with pytest.raises(InputError, match="holds a different run"):
        hpcflock.run(JOB, tmp_path / "b", start=state.assign(position=state.position + 1))


def test_a_changed_dataset(state, tmp_path):
    turned = state.assign(heading=-2 * state.heading).isel(particle=slice(None, None, 2))
    with pytest.warns(UserWarning, match="start: its velocity does not point along its heading"):
        begun = first_state(JOB, tmp_path / "run", start=turned)
    assert_allclose(begun.heading, -state.heading[::2], atol=1e-6)
    assert_array_equal(begun.image, state.image[::2])


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda state: state.position, "start: give a Dataset"),
        (lambda state: state[["position"]], "start: needs the arrays position and heading"),
        (lambda state: state.where(state.particle != 3), "start: row 3 .* is NaN"),
    ],
)
def test_what_is_no_state_is_refused(state, change, complaint):
    with pytest.raises(InputError, match=complaint):
        load_job(JOB, start=change(state))


@pytest.mark.parametrize("system", [{"box": [8, 9, 2]}, {}])
def test_tiles_fill_a_larger_box(earlier, state, tmp_path, system):
    job = JOB | {"system": system, "initial": {"path": earlier, "tile": [2, 3, 1]}}
    tiled = first_state(job, tmp_path / "run")
    corners = np.array([[x, y, 0] for x in (0, 4) for y in (0, 3, 6)])
    assert_allclose(tiled.position, (corners[:, None] + state.position.values).reshape(-1, 3), atol=1e-6)
    assert_array_equal(tiled.previous_heading, np.tile(state.previous_heading, (6, 1)))
    for rows in (slice(0, 0), slice(3, 17), slice(35, 170), slice(200, 240)):
        assert_allclose(read_start(load_job(job), rows)["position"], tiled.position[rows], atol=1e-6)


def test_one_tile_is_no_other_run(earlier):
    one, plain = (
        load_job(JOB | {"initial": {"path": earlier, **keys}}) for keys in ({"tile": [1, 1, 1]}, {})
    )
    assert one.identity() == plain.identity()


@pytest.mark.parametrize(
    ("system", "tile", "complaint"),
    [
        ({"box": 8}, 2, r"its box, tiled, is \[8, 6, 4\], but system.box is \[8, 8, 8\]"),
        ({}, [2, 2], "has 2 numbers in 3 dimensions"),
        ({}, 0, "initial.tile"),
        ({}, 1000, "initial.tile makes 40,000,000,000 particles"),
        ({"boundary": "open"}, 2, 'no meaning with boundary = "open"'),
    ],
)
def test_tiles_that_do_not_fit_are_refused(earlier, system, tile, complaint):
    with pytest.raises(InputError, match=complaint):
        load_job(JOB | {"system": system, "initial": {"path": earlier, "tile": tile}})
