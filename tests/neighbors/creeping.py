"""Slow particles, for which the step keeps a Verlet list. Under mpiexec it prints their digests."""

import hashlib
import json
import sys
from pathlib import Path

import numpy as np

from hpcflock.domain.communicator import as_communicator
from hpcflock.engine import Engine
from hpcflock.job import load_job
from hpcflock.neighbors.verlet_list import VerletList

STEPS, STRIDE = 420, 35
RULE = Path(__file__).with_name("creeping_rule.py")


def job(system, **model):
    record = {"observables": ["polarization", "center_of_mass"], "observables_every": 5}
    # All have a schedule, so that those of one boundary share their kernels.
    model = {"name": f"{RULE}:Creeping", "radius": {"steps": [100, 300], "values": [1.0, 0.99]}} | model
    return {"seed": 2, "model": model, "system": system, "record": record}


PLANE = {"box": [31.3, 12], "density": 1}
JOBS = {
    "creeping": job(PLANE),
    "leaping": job(PLANE, leap=13.7),
    "radius that grows": job(PLANE, radius={"steps": [80, 250], "values": [0.4, 1.3]}),
    # The low words of positions repeat every 512 radii.
    "513 long": job({"box": [513, 8], "density": 0.5}, leap=200.0),
    # The borders follow the crowd, until it is too dense for lists.
    "collapsing": job({"box": [70, 40], "particles": 3000}, pull=0.004),
    "channel in 3D": job(
        {"box": [9, 8, 14], "density": 0.6, "boundary": ["periodic", "periodic", "reflecting"]}, leap=5.0
    ),
    "open": job({"particles": 400, "boundary": "open"}, leap=3.0),
}


def digest_and_lists(name, comm, restart_at=None):
    """Also gives at how many of the looks a list was in use."""
    loaded = load_job(JOBS[name])
    engine, series, lists = Engine(loaded, comm), [], 0
    while engine.step < STEPS:
        engine.advance(STRIDE)
        lists += engine.swarm.workspace[VerletList].is_complete
        series.append(engine.take_series()["center_of_mass"][1])
        state = engine.particles(everything=True)
        if engine.step == restart_at:
            engine = Engine(loaded, comm, checkpoint=(engine.step, state))
    arrays = [*(comm.concatenate(state[key]) for key in sorted(state)), np.concatenate(series)]
    return hashlib.sha256(b"".join(each.tobytes() for each in arrays)).hexdigest(), lists


if __name__ == "__main__":
    from mpi4py import MPI

    world = as_communicator(MPI.COMM_WORLD)
    found = {name: digest_and_lists(name, world, restart_at=210) for name in sys.argv[1:]}
    if world.rank == 0:
        print(json.dumps(found))
