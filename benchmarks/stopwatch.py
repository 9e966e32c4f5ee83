"""What the benchmarks of the engine share."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hpcflock.engine import Engine
from hpcflock.job import load_job
from hpcflock.parallel.communicator import Communicator

ROOT = Path(__file__).parents[1]
VICSEK = {"name": "vicsek", "speed": 0.5, "eta": 0.3}


def engine_for(model: dict[str, Any], system: dict[str, Any], settle: int = 0, **job: Any) -> Engine:
    engine = Engine(load_job({"seed": 1, "model": model, "system": system, **job}), Communicator())
    engine.advance(settle)
    return engine


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def step_cost(engine: Engine, work: float = 2e7) -> float:
    """Nanoseconds per particle and step, observables included, over about `work` particle steps."""
    steps = max(10, round(work / engine.swarm.particles))
    return (
        1e9
        * seconds(lambda: (engine.advance(steps), engine.take_series()))
        / (steps * engine.swarm.particles)
    )


def table(*headings: str) -> None:
    print()
    row(*headings)
    row(*["---"] * len(headings))


def row(*cells: object) -> None:
    print(
        "|",
        " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells),
        "|",
        flush=True,
    )
