"""Where a step's time goes, how far that is from copying memory, and the cost at every size.

python benchmarks/phases.py [LARGEST_POWER_OF_TEN]
"""

import sys
from collections import Counter

import numpy as np
from mpi4py import MPI
from stopwatch import CASES, VICSEK, engine_for, row, seconds, step_cost, table

from hpcflock.domain.communicator import MpiCommunicator
from hpcflock.engine import Engine
from hpcflock.integrate.sequences import ChunkSequence, StageSequence

SHOWN = ("400", "10^4", "10^6", "Brownian, 2D", "Brownian, 3D", "7 nearest", "Voronoi")
PHASES = {
    "halo exchange": ("pack_halo", "send_halo", "await_halo", "receive_halo", "bin_halo"),
    "sort": ("fit_cells", "sort_by_cell"),
    "stencils": ("find_stencils",),
    "fill the columns": ("fill_columns",),
    "tree": ("find_bounds", "find_morton_keys", "sort_by_morton_key", "build_tree", "scale_tree"),
    "Verlet list": ("find_displacements", "keep_owned_rows", "build_list", "list_in_place"),
    "nearest or Voronoi search": ("rank_nearest", "list_nearest", "find_polygons", "list_adjacent"),
    "sum": ("sum_within_radius", "sum_listed", "sum_within_radius_of_list"),
    "noise": ("draw_noise",),
    "turn and move": ("respond",),
    "observables": ("take_sample",),
}


def stage_costs(engine: Engine) -> Counter[str]:
    """With the stopwatch that times the stages on ranks."""
    swarm, spent = engine.swarm, Counter[str]()
    sequences = [swarm.workspace[kind] for kind in (StageSequence, ChunkSequence)]
    for sequence in sequences:
        sequence.stopwatch = MpiCommunicator(MPI.COMM_SELF).for_kernels(swarm.records())["wtime"]
    steps = max(10, 10_000_000 // swarm.particles)
    engine.advance(steps)
    for sequence in sequences:
        for stage, time in zip(sequence.stages, sequence.seconds, strict=True):
            spent[stage.name] += 1e9 * time / (steps * swarm.particles)
    return spent


def one_copy(engine: Engine) -> float:
    """A step reads and writes every record once."""
    here = engine.swarm.records()
    there = here.copy()
    return 1e9 * min(seconds(lambda: np.copyto(there, here)) for _ in range(20)) / len(here)


def main() -> None:
    engines = [engine_for(**CASES[name]) for name in SHOWN]
    costs = [stage_costs(engine) for engine in engines]
    table("ns per particle and step", *SHOWN)
    for phase, stages in {**PHASES, "all": sum(PHASES.values(), ())}.items():
        row(phase, *(float(sum(case[stage] for stage in stages)) for case in costs))
    row("a plain copy of the records", *map(one_copy, engines))

    table("particles", "ns per particle and step, steps 10 to 40")
    for power in range(2, 1 + int(sys.argv[1]) if len(sys.argv) > 1 else 9):
        # The same early steps at every size, since the cost grows as the flock clumps.
        count, repeats = 10**power, max(1, 10 ** (5 - power))
        replicas = (
            engine_for(VICSEK, {"particles": count, "density": 2}, 10, replica=n) for n in range(repeats)
        )
        row(f"10^{power}", float(np.mean([step_cost(engine, 30 * count) for engine in replicas])))


if __name__ == "__main__":
    main()
