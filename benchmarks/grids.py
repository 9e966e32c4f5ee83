"""What grids cost, on one core. Times are per particle and step.

python benchmarks/grids.py
"""

import statistics
from typing import Any

from stopwatch import VICSEK, engine_for, row, step_cost, table

import hpcflock
from hpcflock.models import Vicsek
from hpcflock.rules import Particle, Random, Vector

REPEATS = 7


class Lit(Vicsek):
    """The same trajectory with any grid, and with none."""

    state = {"reading": "number"}  # noqa: RUF012
    how: str
    light: hpcflock.Grid

    def respond(self, me: Particle, total: Any, random: Random) -> None:
        found = getattr(self.light, self.how)(me) if self.how else 0.0
        me.reading = sum(found) if isinstance(found, Vector) else found
        super().respond(me, total, random)


class Chemotactic(Vicsek):
    """Aligns as `vicsek` does, turns up the gradient, and deposits."""

    scent: hpcflock.Grid

    def respond(self, me: Particle, total: Any, random: Random) -> None:
        self.scent.add(me, 0.1)
        super().respond(me, total + 0.05 * self.scent.gradient(me), random)


def costs(models: list[dict[str, Any]], system: dict[str, Any]) -> list[float]:
    """Turn by turn, so that a busy moment of the machine meets all."""
    settle = min(200, 10**7 // system["particles"])
    engines = [engine_for(VICSEK | each, system, settle, common_random_numbers=True) for each in models]
    turns = [[step_cost(engine, 1e6) for engine in engines] for _ in range(REPEATS)]
    return [statistics.median(each) for each in zip(*turns, strict=True)]


def main() -> None:
    hows = ("nearest", "at", "gradient")
    table("particles", "cells", "ns with no read", *(f"more for `{how}`" for how in hows))
    for particles, cells in ((10**4, 64), (10**4, 1024), (10**4, 8192), (10**6, 1024)):
        system = {"particles": particles, "box": (side := (particles / 2) ** 0.5)}
        light = {"cell": side / cells, "random": "uniform"}
        plain, *others = costs([{"name": Lit, "how": how, "light": light} for how in ("", *hows)], system)
        row(particles, f"{cells}²", plain, *(each - plain for each in others))

    table("dimensions", "particles", "ns for `vicsek`", "ns with chemotaxis", "ratio")
    for dimensions, particles in ((2, 10**4), (2, 10**6), (3, 10**5)):
        # One cell for each particle.
        scent = {"cell": 2 ** (-1 / dimensions), "diffusion": 0.2, "decay": 0.02}
        system = {"dimensions": dimensions, "particles": particles, "density": 2}
        plain, chemotactic = costs([{}, {"name": Chemotactic, "scent": scent}], system)
        row(dimensions, particles, plain, chemotactic, chemotactic / plain)


if __name__ == "__main__":
    main()
