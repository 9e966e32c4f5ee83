"""The bytes that a rank receives in a step, counted on the wires of a private cluster. Needs root.

python benchmarks/wire.py [NODES ...]
"""

import json
import math
import sys
from pathlib import Path

import numpy as np
from stopwatch import ROOT, VICSEK, row, spent_by, table

from hpcflock.domain.communicator import Communicator
from hpcflock.engine import Engine
from hpcflock.job import load_job
from hpcflock.launch.initialize import initialize_mpi

PER_RANK, SETTLE, STEPS = 4000, 20, 60
MODELS = {"uniform": VICSEK, "drifting band": VICSEK, "7 nearest": VICSEK | {"neighbors": "nearest", "k": 7}}
RECEIVED = Path("/sys/class/net/wire/statistics/rx_bytes")


def band(comm: Communicator, side: float) -> dict[str, np.ndarray]:
    """Half of the particles lie in a fifth of the box, and all head along x."""
    position = np.random.default_rng(comm.rank).uniform(0, side, (PER_RANK, 2))
    position[: PER_RANK * 3 // 8, 0] /= 5
    return {"position": position, "heading": np.tile([1.0, 0.0], (PER_RANK, 1))}


def received_per_step(comm: Communicator, case: str, steps: int) -> list[float]:
    """On each rank, with balancing and the default observables."""
    side = math.sqrt(PER_RANK * comm.size / 2)
    job = load_job({"model": MODELS[case], "system": {"particles": PER_RANK * comm.size, "box": side}})
    engine = Engine(job, comm, checkpoint=(0, band(comm, side)) if case == "drifting band" else None)
    engine.advance(steps * SETTLE // STEPS)
    comm.barrier()
    before = int(RECEIVED.read_text())
    engine.advance(steps)
    engine.take_series()
    return comm.collect((int(RECEIVED.read_text()) - before) / steps)


def count_on_these_ranks(steps: int) -> None:
    world = initialize_mpi()
    counted = {case: received_per_step(world, case, steps) for case in MODELS}
    if world.rank == 0:
        print(json.dumps(counted))


def on_nodes(nodes: int, steps: int = STEPS) -> dict[str, list[float]]:
    cluster = [ROOT / "tests/support/with-cluster", "--nodes", nodes]
    launcher = ["srun", "-N", nodes, "-n", nodes, "--mpi=pmi2", "env", "MPIR_CVAR_ENABLE_HEAVY_YIELD=1"]
    output = spent_by(*cluster, *launcher, sys.executable, __file__, "--rank", steps).output
    return json.JSONDecoder().raw_decode(output, output.index('{"uniform"'))[0]


def main(sizes: list[int]) -> None:
    found = [on_nodes(nodes) for nodes in sizes]
    table("kB a step: mean over the ranks, and most", *(f"{nodes} nodes" for nodes in sizes))
    for case in MODELS:
        row(case, *(f"{np.mean(each[case]) / 1e3:.1f}, {max(each[case]) / 1e3:.1f}" for each in found))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--rank"]:
        count_on_these_ranks(int(sys.argv[2]))
    else:
        main([int(nodes) for nodes in sys.argv[1:]] or [9, 25])
