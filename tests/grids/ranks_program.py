"""Run under mpiexec: each case on the first 1, 2, 3, ... of the ranks. Rank 0 prints its findings."""

import gc
import hashlib
import json

import numpy as np
from mpi4py import MPI

from hpcflock.domain.communicator import as_communicator
from hpcflock.engine import Engine
from hpcflock.job import load_job
from tests.domain.cases import wait_quietly
from tests.grids.cases import CASES, RANK_COUNTS, STEPS


def first_ranks(count):
    wait_quietly(world := MPI.COMM_WORLD)
    part = world.Split(0 if world.rank < count else MPI.UNDEFINED)
    return as_communicator(part) if part else None


def whole_state(engine):
    return {name: engine.swarm.comm.concatenate(share) for name, share in engine.state().items()}


def findings(engine):
    series = {name: values[-3:] for name, (_, values) in engine.take_series().items()}
    arrays, window = whole_state(engine) | series, engine.swarm.grids.parts["scent"].window
    return {
        "bits": {name: hashlib.sha256(values.tobytes()).hexdigest()[:12] for name, values in arrays.items()},
        "held": engine.swarm.comm.collect(float(np.prod(window.size) / arrays["grid.scent"].size)),
    }


def main():
    gc.set_threshold(50_000)
    jobs = {name: load_job(case) for name, case in CASES.items()}
    results, halfway = {name: {} for name in jobs}, {}
    for ranks in RANK_COUNTS:
        comm = first_ranks(ranks)
        for name, job in jobs.items() if comm else ():
            engine = Engine(job, comm)
            engine.advance(STEPS // 2)
            halfway[name] = whole_state(engine)
            engine.advance(STEPS // 2)
            results[name][ranks] = findings(engine)
    comm = first_ranks(3)
    for name, job in jobs.items() if comm else ():
        share = {key: values[comm.share(len(values))] for key, values in halfway[name].items()}
        engine = Engine(job, comm, checkpoint=(STEPS // 2, share))
        engine.advance(STEPS // 2)
        results[name]["restarted"] = findings(engine)
    wait_quietly(MPI.COMM_WORLD)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(results))


main()
