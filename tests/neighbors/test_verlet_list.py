"""A kept list gives the bits of a search in every step, also where it breaks."""

import json
import sys
from functools import cache
from unittest.mock import patch

import pytest

from hpcflock.domain.communicator import Communicator
from hpcflock.job import load_job
from hpcflock.job.resources import bytes_per_particle
from hpcflock.neighbors.metric import MetricSearch
from hpcflock.neighbors.search import Search
from hpcflock.neighbors.verlet_list import VerletList
from tests.neighbors.creeping import JOBS, digest_and_lists
from tests.support.engines import ROOT, engine_for
from tests.support.mpi import mpirun

BROWNIAN = {"name": "active_brownian", "speed": 24.0, "diffusion": 0.3, "dt": 5e-5}


@cache
def with_no_list(name):
    with patch.object(MetricSearch, "review", Search.review):
        digest, lists = digest_and_lists(name, Communicator())
    assert not lists
    return digest


def assert_same_and_listed(name, digest, lists):
    assert digest == with_no_list(name), name
    assert 0 < lists < 6 if name == "collapsing" else lists > 6, name


@pytest.mark.parametrize("restart_at", [None, 210])
@pytest.mark.parametrize("name", JOBS)
def test_on_one_rank(name, restart_at):
    assert_same_and_listed(name, *digest_and_lists(name, Communicator(), restart_at))


@pytest.mark.mpi
@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "names"), [(2, list(JOBS)), (4, ["leaping", "collapsing"])])
def test_on_several(ranks, names):
    result = mpirun(ranks, sys.executable, "-m", "mpi4py", "-m", "tests.neighbors.creeping", *names, cwd=ROOT)
    assert result.returncode == 0, result.stderr
    for name, found in json.loads(result.stdout).items():
        assert_same_and_listed(name, *found)


def test_a_list_lasts_and_the_estimate_of_memory_covers_it():
    system = {"dimensions": 3, "particles": 4000, "density": 0.7}
    engine = engine_for(BROWNIAN, system)
    engine.advance(384)
    verlet, rows = engine.swarm.workspace[VerletList], engine.swarm.rows
    assert verlet.is_complete and 3 < verlet.rebuilds < 15
    used = 4 * verlet.starts.max() + verlet.origins.nbytes + verlet.lengths.nbytes + 2 * rows.current.nbytes
    assert used < 4000 * bytes_per_particle(load_job({"model": BROWNIAN, "system": system}))


def test_a_rule_that_reads_no_offset_keeps_none():
    engine = engine_for({"name": "vicsek", "speed": 0.001, "eta": 0.1}, {"box": 20, "density": 1})
    engine.advance(200)
    assert not engine.swarm.workspace[VerletList].capacity
