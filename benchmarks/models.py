"""The step of each model and in each kind of state, on one core. Times are per particle and step.

python benchmarks/models.py [--against PYTHON] [CASE ...]

Given the Python of another installation of hpcflock, it times the same steps there too, turn by turn.
"""

import argparse
import math
import subprocess
import sys
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.spatial import Delaunay, cKDTree
from stopwatch import CASES, engine_for, row, seconds, step_cost, table

from hpcflock import InputError

TURNS, WORK = 11, 1e6


def serve() -> None:
    """Each line names a case, and gets the cost of its next steps."""
    current, engine = "", None
    for name in map(str.strip, sys.stdin):
        if name != current:
            try:
                current, engine = name, engine_for(**CASES[name])
            except InputError:
                # The other installation may lack the model.
                current, engine = name, None
        print(step_cost(engine, WORK) if engine else math.nan, flush=True)


def ask(server: subprocess.Popen[str], name: str) -> float:
    print(name, file=server.stdin, flush=True)
    return float(next(server.stdout or iter([""])))


def best_of(action: Callable[[], object], count: int) -> float:
    return 1e9 * min(seconds(action) for _ in range(7)) / count


def compare(pythons: list[str], names: list[str]) -> None:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    servers = [subprocess.Popen([python, __file__, "--serve"], **pipes) for python in pythons]
    table("case", "ns", *["ns there", "ratio", "its quartiles"] * len(pythons[1:]))
    for name in names:
        # All take the same steps, so that they meet the same states.
        ours, *others = np.transpose([[ask(server, name) for server in servers] for _ in range(TURNS)])
        figures: list[object] = [float(np.median(ours))]
        for other in others:
            low, middle, high = np.quantile(other / ours, [0.25, 0.5, 0.75])
            figures += [float(np.median(other)), float(middle), f"{low:.2f} to {high:.2f}"]
        row(name, *figures)
    for server in servers:
        server.communicate()


def yardsticks() -> None:
    table("yardstick", "ns")
    for name in ("cohesive", "Voronoi"):
        state = engine_for(**CASES[name]).particles()["position"]
        row(f"scipy's Delaunay, on the state of `{name}`", best_of(partial(Delaunay, state), len(state)))
    engine = engine_for(**CASES["7 nearest"])
    points, box = engine.particles()["position"], engine.swarm.space.box
    tree = best_of(lambda: cKDTree(points, boxsize=box).query(points, 8), len(points))
    row("cKDTree, build and query, on the state of `7 nearest`", tree)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"by default all: {'; '.join(CASES)}")
    parser.add_argument("--against", action="append", default=[], metavar="PYTHON")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.serve:
        serve()
    else:
        compare([sys.executable, *options.against], options.cases or list(CASES))
        if not options.cases:
            yardsticks()
