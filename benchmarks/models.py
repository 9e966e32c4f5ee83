"""The step of each model and in each kind of state, on one core. Times are per particle and step.

python benchmarks/models.py [PYTHON]

Given the Python of another installation of hpcflock, it times the same steps there too, turn by turn.
"""

import math
import statistics
import sys
from collections.abc import Callable
from functools import partial

from scipy.spatial import Delaunay, cKDTree
from stopwatch import CASES, engine_for, row, seconds, spent_by, step_cost, table

from hpcflock import InputError

REPEATS = 5


def cost_of(name: str) -> float:
    try:
        engine = engine_for(**CASES[name])
    except InputError:
        # The other installation may lack the model.
        return math.nan
    # Every installation takes the same steps, so that it meets the same states.
    return statistics.median(step_cost(engine, 2e6) for _ in range(REPEATS))


def best_of(action: Callable[[], object], count: int) -> float:
    return 1e9 * min(seconds(action) for _ in range(7)) / count


def main(pythons: list[str]) -> None:
    table("case", "ns", *["ns there", "ratio"] * len(pythons[1:]))
    for name in CASES:
        ours, *others = (float(spent_by(python, __file__, "--case", name).output) for python in pythons)
        row(name, ours, *(figure for other in others for figure in (other, other / ours)))

    table("yardstick", "ns")
    for name in ("cohesive", "Voronoi"):
        state = engine_for(**CASES[name]).particles()["position"]
        row(f"scipy's Delaunay, on the state of `{name}`", best_of(partial(Delaunay, state), len(state)))
    engine = engine_for(**CASES["7 nearest"])
    points, box = engine.particles()["position"], engine.swarm.space.box
    tree = best_of(lambda: cKDTree(points, boxsize=box).query(points, 8), len(points))
    row("cKDTree, build and query, on the state of `7 nearest`", tree)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--case"]:
        print(cost_of(sys.argv[2]))
    else:
        main([sys.executable, *sys.argv[1:]])
