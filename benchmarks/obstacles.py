"""What obstacles add to a step: python benchmarks/obstacles.py [CASE ...]"""

import sys
from typing import Any

import numpy as np
from stopwatch import VICSEK, engine_for, row, seconds, step_cost, table

from hpcflock.job import load_job

# The side of the box, the radius of its thousand discs, and the pixels along a side if they are drawn.
CASES = {
    "sparse": (700, 2, 0),
    "small": (256, 1, 0),
    "large": (256, 2, 0),
    "crowded": (128, 1, 0),
    "drawn": (256, 2, 1024),
}


def obstacles(side: float, radius: float, pixels: int) -> Any:
    centers = np.random.default_rng(1).uniform(0, side, (1000, 2))
    if not pixels:
        return [{"center": center, "radius": radius} for center in centers.tolist()]
    from scipy.spatial import cKDTree

    points = (np.indices((pixels, pixels)).transpose(1, 2, 0) + 0.5) * side / pixels
    return cKDTree(centers, boxsize=side).query(points, distance_upper_bound=2 * radius)[0] < radius


def compare(name: str) -> None:
    side = CASES[name][0]
    system = {"box": side, "density": 2}
    among = system | {"obstacles": obstacles(*CASES[name])}
    loading = seconds(lambda: load_job({"model": VICSEK, "system": among}))
    engines = [engine_for(VICSEK, each, 10**7 // side**2) for each in (system, among)]
    # In turns, so that both meet the same machine.
    free, obstructed = np.min([[step_cost(engine, 1e6) for engine in engines] for _ in range(15)], axis=0)
    blocked = 1 - engines[1].swarm.particles / engines[0].swarm.particles
    row(name, side, f"{blocked:.0%}", free, obstructed, f"{obstructed / free - 1:+.0%}", loading)


if __name__ == "__main__":
    table("1000 discs", "Box", "Blocked", "ns without", "ns with", "Cost", "Seconds to load")
    for case in sys.argv[1:] or CASES:
        compare(case)
