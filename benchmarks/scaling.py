"""Weak and strong scaling on the ranks that it is started on. See scaling.sbatch.

srun python benchmarks/scaling.py [PARTICLES_PER_RANK [PARTICLES_IN_ALL]]
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from mpi4py import MPI
from stopwatch import VICSEK, row, table

import hpcflock
from hpcflock.domain.communicator import as_communicator
from hpcflock.engine import Engine
from hpcflock.job import load_job

SETTLE, STEPS = 50, 200


def measure(ranks: Any, particles: int) -> tuple[float, float, float, float]:
    """Milliseconds a step, the percentages of exchange and waiting, and the seconds of a one-step run."""
    comm = as_communicator(ranks)
    job = {"steps": 1, "model": VICSEK, "system": {"particles": particles, "density": 2}}
    engine = Engine(load_job(job), comm)
    engine.advance(SETTLE)
    comm.barrier()
    before, began = engine.timings, time.perf_counter()
    engine.advance(STEPS)
    spent = time.perf_counter() - began
    exchange, waiting = (
        100 * sum(comm.collect(engine.timings[name] - before[name])) / (comm.size * spent)
        for name in ("exchange", "waiting")
    )
    del engine
    # In the working directory, since /tmp is not shared among nodes.
    scratch = tempfile.TemporaryDirectory(dir=".") if comm.rank == 0 else None
    directory, began = Path(comm.broadcast(scratch and scratch.name)), time.perf_counter()
    hpcflock.run(job, directory / "run", comm=ranks)
    comm.barrier()
    whole = time.perf_counter() - began
    if scratch:
        scratch.cleanup()
    return 1e3 * spent / STEPS, exchange, waiting, whole


def main(per_rank: int = 10**6, in_all: int = 10**7) -> None:
    world = MPI.COMM_WORLD
    counts = sorted({world.size >> halvings for halvings in range(world.size.bit_length())})
    for name, is_weak in (("weak", True), ("strong", False)):
        if world.rank == 0:
            columns = (
                "ms a step",
                "% exchange",
                "% waiting",
                "s to start, step once and store",
                "efficiency",
            )
            table(f"ranks, {name} scaling", "particles", *columns)
        alone = 0.0
        for count in counts:
            ranks = world.Split(0 if world.rank < count else MPI.UNDEFINED)
            if ranks:
                particles = per_rank * count if is_weak else in_all
                figures = measure(ranks, particles)
                cost = figures[0] * count / particles
                alone = alone or cost
                if world.rank == 0:
                    row(count, particles, *figures, alone / cost)
                ranks.Free()
            # Idle ranks sleep, and leave the memory and the cores to those at work.
            arrived = world.Ibarrier()
            while not arrived.Test():
                time.sleep(0.05)


if __name__ == "__main__":
    main(*(int(float(argument)) for argument in sys.argv[1:]))
