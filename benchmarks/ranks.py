"""Speed-up on two ranks, balance on eight, and a projection to a thousand.

python benchmarks/ranks.py
"""

import json
import math
import shutil
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
from stopwatch import HPCFLOCK, ROOT, VICSEK, mpiexec, row, seconds, spent_by, table

from hpcflock.engine import Engine
from hpcflock.job import load_job
from hpcflock.parallel.launcher import launched_communicator

PARTICLES, BOX, STEPS, REPEATS = 10**6, 707, 300, 3
RECORD_BYTES = 32
# Assumed for the projection: a common cluster network, shared by the ranks of a node.
LATENCY, BANDWIDTH_PER_RANK = 2e-6, 2e8


def crowded_state() -> dict[str, np.ndarray]:
    """90% of the particles in a square of a fifth of the box, which drifts across the domains' borders."""
    position = np.random.default_rng(1).uniform(0, BOX, (PARTICLES, 2))
    position[np.arange(PARTICLES) % 10 > 0] *= math.sqrt(1 / 5)
    return {"position": position, "heading": np.full((PARTICLES, 2), math.sqrt(0.5))}


def measure_on_these_ranks(case: str) -> None:
    comm = launched_communicator()
    job = load_job({"model": VICSEK, "system": {"particles": PARTICLES, "box": BOX}})
    state = {name: values[comm.share(PARTICLES)] for name, values in crowded_state().items()}
    engine = Engine(job, comm, checkpoint=(0, state) if case == "crowded" else None)
    comm.barrier()
    swarm, result = engine.swarm, dict[str, Any]()
    if comm.size > 2:
        for _ in range(STEPS):
            engine.advance(1)
            result.setdefault("work", []).append(swarm.work())
    else:
        result["seconds"] = seconds(lambda: engine.advance(STEPS))
    result |= engine.timings | {
        "owned": len(swarm.records()),
        "rows": swarm.buffers.count,
    }
    # Ranks share cores here, so each repeats its last update while the others sleep.
    comm.barrier()
    time.sleep(0.5 * comm.rank + 0.1)
    result["update"] = min(
        seconds(lambda: swarm.buffers.run(swarm.program.stages["update"])) for _ in range(5)
    )
    time.sleep(0.5 * (comm.size - comm.rank))
    results = comm.collect(result)
    if comm.rank == 0:
        print(json.dumps({name: [each[name] for each in results] for name in result}))


def measure(ranks: int, case: str) -> dict[str, np.ndarray]:
    output = spent_by(*mpiexec(ranks), sys.executable, __file__, case).output
    return {name: np.array(values) for name, values in json.loads(output).items()}


def whole_command(ranks: int) -> float:
    scratch = Path(tempfile.mkdtemp())
    try:
        return spent_by(*mpiexec(ranks), *HPCFLOCK, "run", ROOT / "jobs/million.toml", "-o", scratch).seconds
    finally:
        shutil.rmtree(scratch)


def project(two: dict[str, np.ndarray]) -> None:
    """Weak scaling of the uniform flock: a square domain of 10^6 particles on each of 1,000 ranks."""
    # On two ranks a domain is half the box, with a halo on all four sides.
    halo = float((two["rows"] - two["owned"]).mean())
    projected_halo = halo / (3 * BOX) * 4 * BOX
    # Of those only the long sides are exchanged. The short ones are the rank's own periodic images.
    per_row = two["exchange"].mean() / STEPS / (halo * 2 / 3)
    parts = {
        "compute, measured with both cores busy": 2 * two["compute"].mean() / STEPS,
        f"packing and copying {projected_halo:.0f} halo records, measured": projected_halo * per_row,
        "sending them, assumed": 8 * LATENCY + projected_halo * RECORD_BYTES / BANDWIDTH_PER_RANK,
        "exchanging counts among all ranks, assumed": 2
        * math.log2(1000)
        * (LATENCY + 4000 / BANDWIDTH_PER_RANK),
    }
    parts["waiting for the slowest rank, assumed 20%"] = 0.2 * next(iter(parts.values()))
    table("projection: 10^9 particles on 1,000 ranks", "ms per step")
    for name, cost in [*parts.items(), ("all", sum(parts.values()))]:
        row(name, 1e3 * float(cost))


def main() -> None:
    table("10^6 particles", "seconds on one rank", "on two", "ratio")
    for case in ("crowded", "uniform"):
        pairs = [(measure(1, case), measure(2, case)) for _ in range(REPEATS)]
        one, two = sorted(pairs, key=lambda pair: pair[0]["seconds"].max() / pair[1]["seconds"].max())[
            REPEATS // 2
        ]
        row(
            f"{case}, {STEPS} steps",
            *map(
                float,
                (one["seconds"].max(), two["seconds"].max(), one["seconds"].max() / two["seconds"].max()),
            ),
        )
    alone, together = whole_command(1), whole_command(2)
    row("the whole command, `jobs/million.toml`", alone, together, alone / together)
    project(two)
    eight = measure(8, "crowded")
    # The first step shares out particles, not work: none has been counted yet.
    imbalance = (eight["work"].max(axis=0) / eight["work"].mean(axis=0))[1:]
    table("crowded, eight ranks", "heaviest / mean")
    row("counted work, mean over the steps", float(imbalance.mean()))
    row("counted work, worst step", float(imbalance.max()))
    row("timed update, last step", float(eight["update"].max() / eight["update"].mean()))


if __name__ == "__main__":
    measure_on_these_ranks(sys.argv[1]) if sys.argv[1:] else main()
