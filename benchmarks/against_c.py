"""The whole command against hand-written C and pyvicsek; memory; start-up.

Needs cc and `pip install pyvicsek`.

python benchmarks/against_c.py [SHARE_OF_THE_STEPS]
"""

import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import vicsek
from stopwatch import HPCFLOCK, ROOT, Spent, engine_for, row, seconds, spent_by, spread, step_cost, table
from stopwatch import VICSEK as MODEL

# Box, density, speed and steps. The C program needs a whole box; each case takes it one to three minutes.
CASES = {"10^6": (707, 2, 0.5, 500), "10^4": (71, 2, 0.5, 30_000), "400": (10, 4, 0.03, 750_000)}
REPEATS = 3
SECONDS_IN = {"s": 1, "min": 60, "h": 3600, "d": 86400}


def run(scratch: Path, box: float, density: float, speed: float, steps: int) -> Spent:
    job, out = scratch / "job.toml", scratch / "out"
    job.write_text(
        f"steps = {steps}\nmodel = {{ name = 'vicsek', speed = {speed}, eta = 0.3 }}\n"
        f"system = {{ box = {box}, density = {density} }}\n"
    )
    shutil.rmtree(out, ignore_errors=True)
    return spent_by(*HPCFLOCK, "run", job, "-o", out)


def stepping_seconds(spent: Spent) -> float:
    """From the run's own summary: compute, exchange and waiting."""
    times = re.findall(r"(?:compute|exchange|waiting) ([^,]+),", spent.output)
    amounts = [pair for time in times for pair in re.findall(r"([\d.]+) ?([a-z]+)", time)]
    if len(times) != 3 or not amounts:
        raise SystemExit(f"cannot read the times in:\n{spent.output}")
    return sum(float(amount) * SECONDS_IN[unit] for amount, unit in amounts)


def pyvicsek_cost(box: float, density: float, speed: float) -> float:
    particles = round(density * box**2)
    flock = vicsek.Vicsek(
        box, vicsek.initialize_random_particles(particles, box, speed, 2, seed=1), 1, speed, 0.3, seed=1
    )
    steps = max(3, 2_000_000 // particles)
    return 1e9 * seconds(lambda: flock.run(steps)) / (steps * particles)


def start_up(scratch: Path) -> None:
    table("start-up", "seconds")
    row("`--help`", spent_by(*HPCFLOCK, "--help").seconds)
    row("a whole run of one step, cold cache", run(scratch, 71, 2, 0.5, 1).seconds)
    row("the same, warm cache", run(scratch, 71, 2, 0.5, 1).seconds)
    row("the same, 10^6 particles", run(scratch, 707, 2, 0.5, 1).seconds)


def speed(scratch: Path) -> None:
    baseline = scratch / "vicsek_cells"
    spent_by(
        "cc", "-O3", "-march=native", "-ffast-math", ROOT / "benchmarks/vicsek_cells.c", "-o", baseline, "-lm"
    )
    table("N", "steps", "pyvicsek", "C", "hpcflock, steps alone", "C / that", "whole command", "C / that")
    for name, (box, density, speed, all_steps) in CASES.items():
        steps = round(all_steps * float(sys.argv[1] if sys.argv[1:] else 1))
        per_step, trials = 1e9 / (density * box**2 * steps), []
        for _ in range(REPEATS):
            in_c = spent_by(baseline, box, density, speed, 0.3, steps).seconds
            ours = run(scratch, box, density, speed, steps)
            trials.append((in_c, stepping_seconds(ours), ours.seconds))
        in_c, alone, whole = np.transpose(trials) * per_step
        figures = (in_c, alone, in_c / alone, whole, in_c / whole)
        row(name, steps, pyvicsek_cost(box, density, speed), *map(spread, figures))


def memory(scratch: Path) -> None:
    interpreter = run(scratch, 10, 2, 0.5, 20).peak_bytes
    table("N", "bytes per particle, checkpoint included", "ns per particle and step, steps 10 to 40")
    for name, box in [("10^6", 707), ("10^7", 2236)]:
        particles = 2 * box**2
        peak = run(scratch, box, 2, 0.5, 20).peak_bytes
        row(
            name,
            (peak - interpreter) / particles,
            step_cost(engine_for(MODEL, {"box": box, "density": 2}, 10), 30 * particles),
        )
    print(f"\nThe interpreter itself takes {interpreter / 1e6:.0f} MB.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        os.environ["HPCFLOCK_CACHE"] = f"{name}/cache"
        for part in (start_up, speed, memory):
            part(Path(name))
