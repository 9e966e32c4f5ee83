"""Speed-up on two ranks, balance on eight, planning for thousands, and a projection from those parts.

python benchmarks/ranks.py
"""

import json
import math
import statistics
import sys
import tempfile
from typing import Any

import numpy as np
from stopwatch import HPCFLOCK, ROOT, VICSEK, mpiexec, row, seconds, spent_by, table

from hpcflock.domain.communicator import Communicator
from hpcflock.domain.partition import equal_shares, process_grid
from hpcflock.domain.send_regions import plan_exchange
from hpcflock.engine import Engine
from hpcflock.job import load_job
from hpcflock.launch.initialize import initialize_mpi

REPEATS, DENSITY, RECORD_BYTES = 3, 2, 32
NEAREST = VICSEK | {"neighbors": "nearest", "k": 7}
# Model, particles and steps. With 32 particles nearly all of a step is its fixed cost.
CASES = {
    "32": (VICSEK, 32, 50_000),
    "4,000": (VICSEK, 4000, 10_000),
    "10^6": (VICSEK, 10**6, 200),
    "10^6, crowded": (VICSEK, 10**6, 200),
    "10^5, 7 nearest": (NEAREST, 10**5, 60),
}
# Assumed for the projection: a common network, shared by the ranks of a node, and a common file system.
LATENCY, BANDWIDTH_PER_RANK, DISK_BANDWIDTH = 2e-6, 2e8, 5e9
STEPS_PER_BALANCING, SECONDS_PER_CHECKPOINT = 50, 600


def crowded_state(particles: int) -> dict[str, np.ndarray]:
    """90% of the particles in a square of a fifth of the box, which drifts across the domains' borders."""
    position = np.random.default_rng(1).uniform(0, math.sqrt(particles / DENSITY), (particles, 2))
    position[np.arange(particles) % 10 > 0] *= math.sqrt(1 / 5)
    return {"position": position, "heading": np.full((particles, 2), math.sqrt(0.5))}


def measure_on_these_ranks(case: str) -> None:
    comm, (model, particles, steps) = initialize_mpi(), CASES[case]
    job = load_job({"model": model, "system": {"particles": particles, "density": DENSITY}})
    state = {name: values[comm.share(particles)] for name, values in crowded_state(particles).items()}
    engine = Engine(job, comm, checkpoint=(0, state) if "crowded" in case else None)
    engine.advance(10)
    comm.barrier()
    result: dict[str, Any] = {"before": engine.timings["exchange"]}
    if comm.size > 2:
        result["work"] = [(engine.advance(7), engine.swarm.work())[1] for _ in range(steps // 7)]
    else:
        result["step"] = seconds(lambda: (engine.advance(steps), engine.take_series())) / steps
    result["exchange"] = (engine.timings["exchange"] - result["before"]) / steps
    result["ghosts"] = engine.swarm.rows.ordered - len(engine.swarm.records())
    result["output"] = seconds(lambda: engine.particles(everything=True))
    results = comm.collect(result)
    if comm.rank == 0:
        print(json.dumps({name: [each[name] for each in results] for name in result}))


def measure(ranks: int, case: str) -> dict[str, np.ndarray]:
    output = spent_by(*mpiexec(ranks), sys.executable, __file__, case).output
    found = json.JSONDecoder().raw_decode(output)[0]
    return {name: np.array(values) for name, values in found.items()}


def whole_command(ranks: int) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        return spent_by(*HPCFLOCK, "run", ROOT / "jobs/million.toml", "-o", scratch, "--ranks", ranks).seconds


class Recording(Communicator):
    """One process that holds all ranks' samples notes each reduction. Then one rank's part is replayed."""

    def __init__(self) -> None:
        self.results: list[np.ndarray] = []
        self.replayed: list[np.ndarray] = []

    def sum(self, values: np.ndarray) -> np.ndarray:
        if self.replayed:
            return self.replayed.pop(0)
        self.results.append(values)
        return values

    max = sum


def planning(ranks: int, dimensions: int = 2) -> tuple[float, list[int]]:
    """A rank's seconds to find new cuts and routes for a crowded flock, and the bytes of each reduction."""
    side, comm = 1 << 36, Recording()
    grid, space = (
        process_grid(ranks, [side] * dimensions, 1),
        np.array([[0] * dimensions, [side] * dimensions]),
    )
    points = (np.random.default_rng(0).beta(2, 5, (1024 * ranks, dimensions)) * side).astype(np.int64)
    weights, margin = np.ones(len(points), np.int64), np.array([[-1], [1]]) << 23
    equal_shares(comm, grid, space, points, weights)

    def plan() -> None:
        comm.replayed = list(comm.results)
        domains = equal_shares(comm, grid, space, points[:1024], weights[:1024])
        plan_exchange(0, domains + 9 * margin, domains + margin, space, space[1])

    return statistics.median(seconds(plan) for _ in range(9)), [each.nbytes for each in comm.results]


def project(two: dict[str, dict[str, np.ndarray]], imbalance: float) -> None:
    large, share = two["10^6"], CASES["10^6"][1] / 2
    per_particle = (large["step"].max() - large["exchange"].mean()) / share
    per_ghost, fixed = large["exchange"].mean() / large["ghosts"].mean(), two["32"]["step"].max()
    table(
        "projection, ms a step",
        "ranks",
        "compute",
        "waiting",
        "halo",
        "balancing",
        "output",
        "all",
        "efficiency",
    )
    plans = {ranks: planning(ranks) for ranks in (100, 1024, 10_000)}
    for name, in_all in [("weak, 10^5 a rank", 0), ("strong, 10^8", 10**8)]:
        for ranks, (plan, reductions) in plans.items():
            own = in_all / ranks or 10**5
            compute, ghosts = own * per_particle, 4 * math.sqrt(own * DENSITY)
            halo = fixed + 8 * LATENCY + ghosts * (per_ghost + RECORD_BYTES / BANDWIDTH_PER_RANK)
            reducing = sum(
                2 * math.log2(ranks) * LATENCY + 2 * size / BANDWIDTH_PER_RANK for size in reductions
            )
            # Moving the borders also sorts all rows anew, which costs about a step.
            # They move only once the waiting has cost as much.
            balancing = min((plan + reducing + compute) / STEPS_PER_BALANCING, imbalance * compute)
            parts = [compute, imbalance * compute, halo, balancing]
            storing = own * (large["output"].max() / share + RECORD_BYTES / BANDWIDTH_PER_RANK)
            storing += own * ranks * RECORD_BYTES / DISK_BANDWIDTH
            parts.append(sum(parts) * storing / SECONDS_PER_CHECKPOINT)
            row(
                name,
                ranks,
                *(float(1e3 * part) for part in [*parts, sum(parts)]),
                float(compute / sum(parts)),
            )


def main() -> None:
    table("particles", "µs a step on one rank", "on two", "ratio")
    on_two = {}
    for case in CASES:
        pairs = [(measure(1, case), measure(2, case)) for _ in range(REPEATS)]
        one, on_two[case] = sorted(pairs, key=lambda pair: pair[0]["step"] / pair[1]["step"].max())[
            REPEATS // 2
        ]
        alone, together = float(one["step"].max()), float(on_two[case]["step"].max())
        row(case, round(1e6 * alone, 1), round(1e6 * together, 1), alone / together)
    alone, together = whole_command(1), whole_command(2)
    row("seconds for the whole command, `jobs/million.toml`", alone, together, alone / together)

    work = measure(8, "10^6, crowded")["work"]
    imbalance = work.max(axis=0) / work.mean(axis=0)
    table("crowded, eight ranks", "heaviest / mean")
    row("counted work, mean over the steps", float(imbalance.mean()))
    row("counted work, worst step", float(imbalance.max()))

    table("planning for 4,096 ranks", "ms on a rank", "reductions", "kB in the largest")
    for dimensions in (2, 3):
        spent, reductions = planning(4096, dimensions)
        row(f"{dimensions}D", 1e3 * spent, len(reductions), max(reductions) / 1e3)
    project(on_two, float(imbalance.mean() - 1))


if __name__ == "__main__":
    measure_on_these_ranks(sys.argv[1]) if sys.argv[1:] else main()
