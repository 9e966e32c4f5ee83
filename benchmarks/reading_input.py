"""How soon the command line answers, and what it costs a rank to read a large start file."""

import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from hpcflock.job import load_job, read_start

RANKS = 100
MODEL = {"name": "vicsek", "speed": 0.5, "eta": 0.3}


def time_command(label: str, status: int, *arguments: str | Path) -> None:
    seconds = []
    for _ in range(5):
        started = time.perf_counter()
        result = subprocess.run(
            [sys.executable, "-m", "hpcflock", *arguments], capture_output=True, text=True
        )
        seconds.append(time.perf_counter() - started)
        if result.returncode != status:
            raise SystemExit(f"{label} exited with {result.returncode}: {result.stderr}")
    print(f"{label}: {statistics.median(seconds):.2f} s")


def time_start(path: Path, particles: int) -> None:
    started = time.perf_counter()
    job = load_job({"model": MODEL, "system": {"density": 2}, "initial": {"path": path}})
    # The last rank has the farthest to read.
    rows = slice(particles - particles // RANKS, particles)
    read_start(job, rows)
    seconds = time.perf_counter() - started
    tracemalloc.start()
    read_start(job, rows)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    print(f"{path.name}, {particles:,} rows, last of {RANKS} ranks: {seconds:.1f} s, {peak / 1e6:.0f} MB")


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        time_command("--help", 0, "--help")
        job = scratch / "job.toml"
        job.write_text(
            "model = {name = 'vicsek', speed = 0.5, eta = 0.3}\nsystem = {particles = 2e9, density = 2}"
        )
        time_command("refusing 2e9 particles", 2, "run", job, "-o", scratch / "out")

        table = np.random.default_rng(0).uniform(1, 100, (10**7, 4))
        np.savez(scratch / "start.npz", position=table[:, :2], heading=table[:, 2:])
        time_start(scratch / "start.npz", 10**7)
        np.savetxt(scratch / "start.csv", table[: 10**6], fmt="%.9g", delimiter=",")
        time_start(scratch / "start.csv", 10**6)


if __name__ == "__main__":
    main()
