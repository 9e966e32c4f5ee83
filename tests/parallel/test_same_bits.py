import json
import sys

import pytest

from tests.parallel.cases import CASES, RANK_COUNTS, rank_counts
from tests.support.engines import ROOT
from tests.support.mpi import mpirun

pytestmark = pytest.mark.mpi


@pytest.fixture(scope="module")
def digests():
    result = mpirun(
        max(RANK_COUNTS), sys.executable, "-m", "mpi4py", "-m", "tests.parallel.ranks_program", cwd=ROOT
    )
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize("name", CASES)
def test_state_observables_and_fields_on_any_ranks_and_across_a_restart(digests, name):
    serial = digests[name]["1"]
    assert {"position", "heading", "series polarization"} <= serial.keys()
    for ranks in (*map(str, rank_counts(name)[1:]), "3, then 2"):
        assert digests[name][ranks] == serial, ranks
