import json
import sys

import numpy as np
import pytest

import hpcflock
from tests.grids.cases import CASES, RANK_COUNTS
from tests.grids.rules import Marking
from tests.support.engines import ROOT
from tests.support.mpi import mpirun

pytestmark = [pytest.mark.mpi, pytest.mark.slow]


@pytest.fixture(scope="module")
def found():
    result = mpirun(
        max(RANK_COUNTS), sys.executable, "-m", "mpi4py", "-m", "tests.grids.ranks_program", cwd=ROOT
    )
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize("name", CASES)
def test_the_same_bits_on_any_ranks_and_across_a_restart(found, name):
    serial = found[name]["1"]["bits"]
    assert {"position", "slope", "grid.scent", "polarization"} <= serial.keys()
    for ranks in (*map(str, RANK_COUNTS[1:]), "restarted"):
        assert found[name][ranks]["bits"] == serial, ranks


def test_a_rank_holds_little_more_than_its_own_part(found):
    assert max(found["even"]["4"]["held"]) < 0.25 * 1.6


def test_the_parts_follow_the_particles(found):
    # It starts in the middle, so the first border lies there.
    held = found["a moving droplet"]["2"]["held"]
    assert max(held) > 1.5 * min(held)


def test_a_stored_run_with_an_array_resumes_on_other_ranks(tmp_path):
    scent = {"start": np.random.default_rng(1).random((21, 13)), "diffusion": 0.2}
    job = {
        "model": {"name": Marking, "scent": scent, "pull": 1.0},
        "system": {"box": [14, 9], "particles": 200},
        "record": {"fields_every": 5, "grids": ["scent"]},
    }
    for steps, ranks in ((10, 2), (20, 3)):
        run = hpcflock.run(job | {"steps": steps}, tmp_path, ranks=ranks)
    serial = hpcflock.Simulation(job)
    serial.advance(20)
    assert hpcflock.load_state(tmp_path).equals(serial.state())
    assert run.scent.equals(serial.observables().scent)
