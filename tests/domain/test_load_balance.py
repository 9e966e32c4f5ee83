import json
import sys

import numpy as np
import pytest

from hpcflock.domain.communicator import Communicator
from hpcflock.domain.load_balance import LoadBalance
from tests.support.engines import ROOT
from tests.support.mpi import mpirun

# 90% of the particles start in a fifth of the box, and that flock drifts out of its first domains.
PROGRAM = """
import json, numpy as np
from hpcflock.engine import Engine
from hpcflock.launch.initialize import initialize_mpi
from hpcflock.domain.communicator import Communicator
from tests.support.engines import job_on

comm, count = initialize_mpi(), 400_000
position = np.random.default_rng(1).uniform(0, 450, (count, 2))
position[np.arange(count) % 10 > 0] *= 0.2**0.5
state = {"position": position, "heading": np.full((count, 2), 0.5**0.5)}
job = job_on({"name": "vicsek", "speed": 0.6, "eta": 0.2}, position, (450, 450))
engine = Engine(job, comm, checkpoint=(0, {name: each[comm.share(count)] for name, each in state.items()}))
engine.advance(10)
history = []
for _ in range(20):
    engine.advance(7)
    history.append([engine.swarm.work(), engine.swarm.rows.count])
found = comm.collect(history)
if comm.rank == 0:
    print(json.dumps(found))
"""


@pytest.mark.slow
@pytest.mark.mpi
def test_the_borders_follow_a_crowd():
    result = mpirun(8, sys.executable, "-c", PROGRAM, cwd=ROOT)
    assert result.returncode == 0, result.stderr
    work, rows = np.array(json.loads(result.stdout)).T
    assert (work.max(axis=1) / work.mean(axis=1)).mean() < 1.2
    assert rows.max() < 400_000 / 3


class WithAMirrorRank(Communicator):
    """A second rank whose work is as far below the mean as this one's is above it."""

    size = 2

    def __init__(self, mean):
        self.mean = mean

    def sum(self, values):
        return np.array([2 * self.mean])

    def max(self, values):
        return np.array([self.mean + abs(values[0] - self.mean), abs(values[1])])


@pytest.mark.parametrize(
    ("mean", "shares", "pays"),
    [(1e8, [1.03] * 50, False), (1e8, [1, 1.3], True), (1e5, [1.3, 0.7] * 25, False), (1e5, [1.3] * 9, True)],
)
def test_borders_move_for_an_imbalance_that_is_large_or_lasts(mean, shares, pays):
    balance = LoadBalance(WithAMirrorRank(mean))
    assert any(balance.pays(share * mean) for share in shares) == pays
