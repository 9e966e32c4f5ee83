"""What the benchmarks share."""

import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from hpcflock.engine import Engine
from hpcflock.job import load_job
from hpcflock.parallel.communicator import Communicator

ROOT = Path(__file__).parents[1]
HPCFLOCK = [sys.executable, "-m", "hpcflock"]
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


# A child's peak memory starts from its parent's, so a small process stands in between.
_GO_BETWEEN = """
import os, sys
_, status, usage = os.wait4(os.posix_spawnp(sys.argv[1], sys.argv[1:], os.environ), 0)
print(usage.ru_maxrss)
sys.exit(status != 0)
"""


class Spent(NamedTuple):
    seconds: float
    peak_bytes: int
    output: str


def spent_by(*command: object) -> Spent:
    """From before the program starts until it has ended."""
    start = time.perf_counter()
    result = subprocess.run(
        [sys.executable, "-Sc", _GO_BETWEEN, *map(str, command)], capture_output=True, text=True
    )
    if result.returncode:
        raise SystemExit(f"{command} failed:\n{result.stderr}")
    output, _, peak_kib = result.stdout.rstrip().rpartition("\n")
    return Spent(time.perf_counter() - start, 1024 * int(peak_kib), output + result.stderr)


def mpiexec(ranks: int) -> list[object]:
    return [shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec", "-n", ranks]
