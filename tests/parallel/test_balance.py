import json
import sys

import numpy as np
import pytest

from hpcflock.engine.balance import Balance
from tests.support.engines import ROOT
from tests.support.mpi import mpirun

# 90% of the particles start in a fifth of the box, and that flock drifts out of its first domains.
PROGRAM = """
import json, numpy as np
from hpcflock.engine import Engine
from hpcflock.parallel.launcher import launched_communicator
from tests.support.engines import job_on

comm, count = launched_communicator(), 400_000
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


@pytest.mark.mpi
def test_the_borders_follow_a_crowd():
    result = mpirun(8, sys.executable, "-c", PROGRAM, cwd=ROOT)
    assert result.returncode == 0, result.stderr
    work, rows = np.array(json.loads(result.stdout)).T
    assert (work.max(axis=1) / work.mean(axis=1)).mean() < 1.2
    assert rows.max() < 400_000 / 3


def test_borders_move_only_once_the_loss_outweighs_the_move():
    large, small = Balance(), Balance()
    assert not any(large.pays(1.03e8, 1e8) for _ in range(50))
    assert large.pays(1.3e8, 1e8)
    assert [small.pays(1.1e4, 1e4) for _ in range(6)] == [False] * 5 + [True]
