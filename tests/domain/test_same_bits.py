import json
import sys

import pytest

from tests.domain.cases import ON_ALL_COUNTS, RANK_COUNTS, TAKING_TURNS, rank_counts
from tests.support.engines import ROOT
from tests.support.mpi import mpirun

pytestmark = pytest.mark.mpi


def digests_of(names):
    program = (sys.executable, "-m", "mpi4py", "-m", "tests.domain.ranks_program")
    result = mpirun(max(RANK_COUNTS), *program, *names, cwd=ROOT)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.fixture(scope="module")
def on_all_counts():
    return digests_of(ON_ALL_COUNTS)


@pytest.fixture(scope="module")
def taking_turns():
    return digests_of(TAKING_TURNS)


def assert_same_bits(digests, name):
    serial = digests[name]["1"]
    assert {"position", "heading", "series polarization"} <= serial.keys()
    for ranks in (*map(str, rank_counts(name)[1:]), "3, then 2"):
        assert digests[name][ranks] == serial, ranks


@pytest.mark.parametrize("name", ON_ALL_COUNTS)
def test_state_observables_and_fields_on_any_ranks_and_across_a_restart(on_all_counts, name):
    assert_same_bits(on_all_counts, name)


@pytest.mark.slow
@pytest.mark.parametrize("name", TAKING_TURNS)
def test_the_same_for_every_model_neighborhood_and_boundary(taking_turns, name):
    assert_same_bits(taking_turns, name)
