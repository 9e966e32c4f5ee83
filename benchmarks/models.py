"""Each model's step against its yardstick, on one core. Times are per particle and step.

python benchmarks/models.py
"""

import numpy as np
from scipy.spatial import Delaunay, cKDTree
from stopwatch import ROOT, VICSEK, engine_for, row, seconds, step_cost, table

from hpcflock.engine import Engine

PLANE = {"particles": 10**4, "density": 2}
SZABO = {"name": "acceleration_coupled", "eta": 1 / 9}


def neighbors(engine: Engine, radius: float, box: float) -> str:
    position = engine.particles()["position"]
    return (
        f"{cKDTree(position, boxsize=box).query_ball_point(position, radius, return_length=True).mean():.1f}"
    )


def compare(name: str, engine: Engine, yardstick: str, yardstick_cost: float, work: float = 2e7) -> None:
    cost = step_cost(engine, work)
    row(name, cost, yardstick, yardstick_cost, cost / yardstick_cost)


def best_of(action: object, count: int) -> float:
    return 1e9 * min(seconds(action) for _ in range(7)) / count


def main() -> None:
    table("model", "ns", "yardstick", "ns", "ratio")
    # At speed 0 the positions stay uniform, so both have exactly the same neighbour count on average.
    still = engine_for(VICSEK | {"speed": 0.0}, PLANE)
    varying = engine_for({"name": "variable_speed", "speed": 0.0, "radius": 1, "eta": 0.3, "gamma": 6}, PLANE)
    compare("`variable_speed`, N = 10^4, 7.3 neighbours", varying, "`vicsek`, the same", step_cost(still))

    vicsek = step_cost(engine_for(VICSEK, {"particles": 160_000, "density": 2}, 300))
    szabo = engine_for(SZABO | {"strategy": 0.59}, {"box": 100, "density": 0.16}, 1000)
    name = f"`acceleration_coupled`, N = 160,000, s = 0.59, {neighbors(szabo, 1, 100)} neighbours"
    compare(name, szabo, "2D `vicsek`, N = 160,000", vicsek)

    droplet = engine_for({"name": "cohesive", "alpha": 3, "beta": 40}, {"particles": 10**4, "box": 400}, 500)
    position = droplet.particles()["position"]
    compare(
        "`cohesive`, N = 10^4", droplet, "scipy's Delaunay", best_of(lambda: Delaunay(position), 10**4), 3e6
    )

    nearest = engine_for(VICSEK | {"neighbors": "nearest", "k": 7}, PLANE, 500)
    points, side = nearest.particles()["position"], np.sqrt(10**4 / 2)
    tree = best_of(lambda: cKDTree(points, boxsize=side).query(points, 8), 10**4)
    compare("`vicsek`, 7 nearest, N = 10^4", nearest, "cKDTree, build and query", tree, 3e6)

    chiral = engine_for({"name": f"{ROOT}/jobs/chiral.py:Chiral", "eta": 0.3, "omega": 0.01}, PLANE, 1000)
    compare(
        "`jobs/chiral.py`, N = 10^4", chiral, "`vicsek`, the same", step_cost(engine_for(VICSEK, PLANE, 1000))
    )

    table("crowded state", "neighbours", "ns")
    bands = engine_for(VICSEK | {"eta": 0.45}, {"box": 256, "density": 2}, 6000, initial={"kind": "ordered"})
    row("`vicsek` in bands, box 256, η = 0.45", neighbors(bands, 1, 256), step_cost(bands))
    clumps = engine_for(SZABO | {"strategy": 0.5, "update": "backward"}, {"box": 40, "density": 0.16}, 4000)
    row(
        "`acceleration_coupled` in clumps, box 40, backward", neighbors(clumps, 1, 40), step_cost(clumps, 3e6)
    )


if __name__ == "__main__":
    main()
