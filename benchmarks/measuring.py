"""What a sample of an Observer costs, in steps of the Vicsek model that it watches.

python benchmarks/measuring.py
"""

import time
from typing import Any

from stopwatch import engine_for, row, table

import hpcflock
from hpcflock.rules import Metric, field, histogram

VICSEK = {"name": "vicsek", "speed": 0.5, "eta": 0.45}
STEPS, TURNS = 4, 7


class Counting(hpcflock.Observer):
    radius: float = 1.0

    def neighborhood(self, particles: int) -> Metric:
        return Metric(self.radius)

    def contribution(self, me: Any, other: Any) -> Any:
        return 1

    def observe(self, me: Any, total: Any) -> dict[str, Any]:
        return {"mean": total, "counts": histogram(total, 0, 40, 40), "cos2": field(me.heading[0] ** 2, 2.0)}


class Alone(hpcflock.Observer):
    def observe(self, me: Any, total: None) -> dict[str, Any]:
        return {"flow": field(me.velocity, 2.0, axes="y")}


CASES = {
    "a mean, a histogram and a field over the model's radius": {"use": Counting},
    "the same over 0.9 of it": {"use": Counting, "radius": 0.9},
    "a profile, with no neighbours": {"use": Alone},
}


def cost(particles: int, measure: dict[str, Any]) -> float:
    """Two engines take the same steps turn by turn, and one of them samples each."""
    system = {"density": 2, "particles": particles}
    engines = [
        engine_for(VICSEK, system, 2, **job) for job in ({}, {"measure": {"m": measure | {"every": 1}}})
    ]
    spent: list[list[float]] = [[], []]
    for _ in range(TURNS):
        for engine, times in zip(engines, spent, strict=True):
            start = time.thread_time()
            engine.advance(STEPS)
            times.append(time.thread_time() - start)
            engine.take_series()
    return min(spent[1]) / min(spent[0]) - 1


if __name__ == "__main__":
    sizes = (20_000, 500_000)
    table("a sample, in steps", *(f"{size:,} particles" for size in sizes))
    for name, measure in CASES.items():
        row(name, *(cost(size, measure) for size in sizes))
