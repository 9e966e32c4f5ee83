"""What a run has stored starts another, with its extra state, its species and word of its walls."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hpcflock
from hpcflock import InputError
from hpcflock.exports import export
from hpcflock.job import load_job, read_start
from tests.support.drifters import Drifters

SYSTEM = {"species": [0.75, 0.25], "boundary": ["periodic", "reflecting"]}
JOB = {"model": {"name": Drifters}, "system": SYSTEM}


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    directory = tmp_path_factory.mktemp("earlier")
    record = {"snapshots_every": 5, "state": ["company", "pull"]}
    hpcflock.run(
        JOB | {"steps": 5, "system": SYSTEM | {"box": 6, "particles": 40}, "record": record}, directory
    )
    return directory


@pytest.mark.filterwarnings("ignore:GSD has no walls")
@pytest.mark.parametrize("suffix", ["gsd", "h5md"])
def test_an_export_in_the_plane_gives_its_vectors_back(earlier, tmp_path, suffix):
    export(earlier, path := tmp_path / f"run.{suffix}")
    start, state = (
        read_start(load_job(JOB | {"initial": {"path": path}}), slice(None)),
        hpcflock.load_state(earlier),
    )
    for name in ("position", "heading", "company", "pull"):
        assert_allclose(start[name], state[name], atol=1e-6)
    with pytest.raises(InputError, match="it has 2 species"):
        load_job(JOB | {"system": SYSTEM | {"species": [0.5, 0.5]}, "initial": {"path": path}})


def test_a_vector_that_leaves_the_plane_is_refused(earlier):
    state = {name: each.values for name, each in hpcflock.load_state(earlier).items()}
    with pytest.raises(InputError, match="pull has more components"):
        load_job(JOB | {"system": SYSTEM | {"box": 6}}, start=state | {"pull": np.ones((40, 3))})


@pytest.mark.filterwarnings("error::UserWarning")
def test_walls_are_not_dropped_in_silence(earlier):
    for start in (None, hpcflock.load_state(earlier)):
        job = JOB | {"system": {"species": SYSTEM["species"]}, "initial": {"path": earlier}}
        with pytest.warns(UserWarning, match="it has walls"):
            load_job(job, start=start)
        load_job(job | {"system": SYSTEM | {"boundary": "periodic"}}, start=start)
