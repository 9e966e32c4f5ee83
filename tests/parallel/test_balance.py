import json
import sys

import numpy as np
import pytest

from tests.support.engines import ROOT
from tests.support.mpi import mpirun

# 90% of the particles start in a fifth of the box, and that flock drifts out of its first domains.
PROGRAM = """
import json, numpy as np
from hpcflock.engine import Engine
from hpcflock.parallel.launcher import launched_communicator
from tests.support.engines import job_on

comm, count = launched_communicator(), 20_000
position = np.random.default_rng(1).uniform(0, 100, (count, 2))
position[np.arange(count) % 10 > 0] *= 0.2**0.5
state = {"position": position, "heading": np.full((count, 2), 0.5**0.5)}
job = job_on({"name": "vicsek", "speed": 0.3, "eta": 0.2}, position, (100, 100))
engine = Engine(job, comm, checkpoint=(0, {name: each[comm.share(count)] for name, each in state.items()}))
engine.advance(10)
history = []
for _ in range(90):
    engine.advance(1)
    history.append([engine.swarm.work(), engine.swarm.buffers.count])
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
    assert rows.max() < 20_000 / 3
