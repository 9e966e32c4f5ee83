"""Where a step's time goes, how far that is from copying memory, and the cost at every size.

python benchmarks/phases.py [LARGEST_POWER_OF_TEN]
"""

import sys
from collections import Counter

import numpy as np
from stopwatch import VICSEK, engine_for, row, seconds, step_cost, table

from hpcflock.engine import Engine
from hpcflock.kernels.cache import compiled

CASES = {
    "N = 400, density 4, speed 0.03": (VICSEK | {"speed": 0.03}, {"particles": 400, "density": 4}, 1000),
    "N = 10^4": (VICSEK, {"particles": 10**4, "density": 2}, 1000),
    "N = 10^6": (VICSEK, {"particles": 10**6, "density": 2}, 50),
}


def do_nothing(_address: int, _a: int, _b: int) -> int:
    return 0


def phase_costs(engine: Engine) -> dict[str, float]:
    """Runs the stages one by one. A stage's cost is what the update saves when it does nothing."""
    swarm, spent = engine.swarm, Counter[str]()
    run, stages, idle = swarm.buffers.run, swarm.program.stages, compiled(do_nothing)
    steps = min(2000, 30_000_000 // swarm.particles)

    def timed(stage: str) -> float:
        return seconds(lambda: run(stages[stage])) - seconds(lambda: run(idle))

    swarm.buffers.reserve(2 * swarm.particles)
    for _ in range(steps):
        spent["wrap and mirror"] += timed("route")
        spent["sort"] += timed("sort")
        whole = timed("update")
        swarm.ws["respond"] = idle.address
        without_response = timed("update")
        swarm.ws["respond"] = stages["respond"].address
        spent["neighbour sums"] += without_response
        spent["noise, turn, move"] += whole - without_response
        swarm.ws["count"], swarm.ws["sample_count"] = swarm.ws["stop_row"], 0
        swarm.ws["step"] += 1
        spent["observables"] += seconds(lambda: run(stages["measure"], 0, swarm.buffers.count)) / 10
    return {phase: 1e9 * total / (steps * swarm.particles) for phase, total in spent.items()}


def two_copies(particles: int) -> float:
    """A step reads and writes every 32-byte record twice: once to sort, once to update."""
    here, there = np.ones((particles, 8), np.int32), np.ones((particles, 8), np.int32)
    best = min(seconds(lambda: (np.copyto(there, here), np.copyto(here, there))) for _ in range(20))
    return 1e9 * best / particles


def main() -> None:
    costs = {name: phase_costs(engine_for(*case)) for name, case in CASES.items()}
    table("ns per particle and step", *costs)
    for phase in next(iter(costs.values())):
        row(phase, *(case[phase] for case in costs.values()))
    row("all", *(sum(case.values()) for case in costs.values()))
    row("two plain copies of the records", *(two_copies(case[1]["particles"]) for case in CASES.values()))

    table("particles", "ns per particle and step, steps 10 to 40")
    for power in range(2, 1 + int(sys.argv[1]) if len(sys.argv) > 1 else 9):
        # The same early steps at every size, since the cost grows as the flock clumps.
        count, repeats = 10**power, max(1, 10 ** (5 - power))
        engines = (
            engine_for(VICSEK, {"particles": count, "density": 2}, 10, replica=n) for n in range(repeats)
        )
        row(f"10^{power}", float(np.mean([step_cost(engine, 30 * count) for engine in engines])))


if __name__ == "__main__":
    main()
