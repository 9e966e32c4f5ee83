"""Two ranks against two independent runs of half the size, side by side on the same two cores.

mpiexec -n 2 python benchmarks/two_ranks.py

Cores slow each other, so one run alone is no fair measure of what the exchange costs.
"""

from itertools import product
from typing import Any

import numpy as np
from stopwatch import NEAREST, VICSEK, row, seconds, table

from hpcflock.domain.communicator import Communicator
from hpcflock.engine import Engine
from hpcflock.job import load_job
from hpcflock.launch.initialize import initialize_mpi

TURNS, WORK, SETTLE = 40, 2_000_000, 500
# A gas keeps the load even, and so shows the cost of the exchange alone.
MODELS = {"flock": VICSEK, "gas": VICSEK | {"eta": 1.0}, "7 nearest": NEAREST}
CASES = [*product(("flock", "gas"), (4000, 16_000)), ("flock", 64_000), ("7 nearest", 16_000)]


def main() -> None:
    comm = initialize_mpi()

    def engine(model: dict[str, Any], particles: int, replica: int, ranks: Communicator) -> Engine:
        job = load_job({"replica": replica, "model": model, "system": {"particles": particles, "density": 2}})
        (made := Engine(job, ranks)).advance(SETTLE)
        return made

    def spent(run: Engine, steps: int) -> float:
        comm.barrier()
        return max(comm.collect(seconds(lambda: (run.advance(steps), run.take_series())))) / steps

    if comm.rank == 0:
        table(
            "state",
            "particles",
            "µs a step, two halves",
            "two ranks",
            "ratio: median",
            "quartiles",
            "of that, waiting",
            "exchange",
        )
    for state, particles in CASES:
        model = MODELS[state]
        runs = engine(model, particles // 2, comm.rank, Communicator()), engine(model, particles, 0, comm)
        before = runs[1].timings
        times = np.array([[spent(run, WORK // particles) for run in runs] for _ in range(TURNS)])
        used = {name: runs[1].timings[name] - before[name] for name in before}
        shares = [
            float(np.mean(comm.collect(used[name] / sum(used.values())))) for name in ("waiting", "exchange")
        ]
        low, middle, high = np.quantile(times[:, 0] / times[:, 1], [0.25, 0.5, 0.75])
        if comm.rank == 0:
            row(
                state,
                particles,
                *map(float, 1e6 * np.median(times, axis=0)),
                float(middle),
                f"{low:.2f} to {high:.2f}",
                *shares,
            )


if __name__ == "__main__":
    main()
