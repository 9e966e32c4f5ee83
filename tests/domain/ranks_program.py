"""Run under mpiexec: the named cases on the first 1, 2, 3, ... of the ranks. Rank 0 prints JSON digests."""

import gc
import hashlib
import json
import sys

import numpy as np
from mpi4py import MPI

from hpcflock.domain.communicator import as_communicator
from hpcflock.engine import Engine
from hpcflock.job import load_job
from tests.domain.cases import CASES, RANK_COUNTS, STEPS, rank_counts, wait_quietly


def digests(engine, comm, series):
    arrays = {name: comm.concatenate(share) for name, share in engine.particles(everything=True).items()}
    if "x" in engine.coordinates:
        arrays |= {name: comm.concatenate(share) for name, share in engine.fields().items()}
    arrays |= {f"series {name}": np.concatenate([part[name][1] for part in series]) for name in series[0]}
    return {name: hashlib.sha256(values.tobytes()).hexdigest()[:12] for name, values in arrays.items()}


def first_ranks(count):
    world = MPI.COMM_WORLD
    wait_quietly(world)
    part = world.Split(0 if world.rank < count else MPI.UNDEFINED)
    return as_communicator(part) if part else None


def main():
    # As in the command line. Searching for garbage is otherwise half of tracing a kernel.
    gc.set_threshold(50_000)
    jobs = {name: load_job(CASES[name]) for name in sys.argv[1:]}
    world, results, halfway = MPI.COMM_WORLD, {name: {} for name in jobs}, {}
    for ranks in RANK_COUNTS:
        # Each rank first runs its cases alone. Tracing their kernels later would keep the others spinning.
        comm = first_ranks(ranks) if ranks > 1 else as_communicator(None)
        for name, job in jobs.items() if comm else ():
            if ranks not in rank_counts(name) or world.rank >= max(rank_counts(name)):
                continue
            engine = Engine(job, comm)
            engine.advance(STEPS // 2)
            series = [engine.take_series()]
            if ranks == 3:
                shares = engine.particles(everything=True)
                halfway[name] = series[0], {key: comm.concatenate(share) for key, share in shares.items()}
            engine.advance(STEPS - STEPS // 2)
            results[name][ranks] = digests(engine, comm, [*series, engine.take_series()])
    comm = first_ranks(2)
    for name, job in jobs.items() if comm else ():
        series, state = halfway[name]
        share = {key: values[comm.share(job.system.particles)] for key, values in state.items()}
        engine = Engine(job, comm, checkpoint=(STEPS // 2, share))
        engine.advance(STEPS - STEPS // 2)
        results[name]["3, then 2"] = digests(engine, comm, [series, engine.take_series()])
    wait_quietly(world)
    if world.rank == 0:
        print(json.dumps(results))


main()
