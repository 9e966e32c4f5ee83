"""SIGKILL a run again and again, on one to three ranks, and compare it with an unbroken one.

python benchmarks/soak.py [KILLS]
"""

import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

import psutil
import xarray
from stopwatch import HPCFLOCK, mpiexec, row, table

import hpcflock

# So many checkpoints and frames that most of the time goes into writing.
JOB = """
model = { name = "vicsek", speed = 0.5, eta = 0.3 }
system = { box = 16, density = 2 }
record = { snapshots_every = 7, fields_every = 11, checkpoint_minutes = 1e-5 }
"""
STEPS_PER_EXTENSION = 300


def log_size(out: Path) -> int:
    return (out / "run.log").stat().st_size if (out / "run.log").exists() else 0


def kill_once(job: Path, out: Path, steps: int, chance: random.Random) -> str | None:
    """Who was killed, or None if the run finished first."""
    ranks, logged = chance.choice([1, 1, 2, 3]), log_size(out)
    command = [*mpiexec(ranks), *HPCFLOCK, "run", job, "-o", out, "--set", f"steps={steps}"]
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as launcher:
        while log_size(out) == logged and launcher.poll() is None:
            time.sleep(0.005)
        time.sleep(chance.uniform(0, 0.25))
        victims = []
        with suppress(psutil.Error):
            victims = [
                each for each in psutil.Process(launcher.pid).children(True) if "python" in each.name()
            ]
            victims = victims if chance.random() < 0.5 else chance.sample(victims, min(1, len(victims)))
            for victim in victims:
                victim.kill()
    if launcher.returncode and not victims:
        raise SystemExit(f"the run failed by itself: see {out}")
    return (
        None if launcher.returncode == 0 else "every rank" if len(victims) == ranks else "one rank of several"
    )


def main(kills: int) -> None:
    chance, counts, steps, reached = random.Random(1), Counter[str](), STEPS_PER_EXTENSION, 0
    with tempfile.TemporaryDirectory() as name:
        job, out, unbroken = Path(name, "job.toml"), Path(name, "out"), Path(name, "unbroken")
        job.write_text(JOB)
        while counts["kills"] < kills:
            if victim := kill_once(job, out, steps, chance):
                counts.update(["kills", f"of {victim}"])
                counts["that left a file half written"] += any(out.glob(".unfinished-*"))
            step = hpcflock.open_run(out).load().attrs["step"]
            if step < reached:
                raise SystemExit(f"steps {step} to {reached} were committed, and are lost")
            reached = step
            if step == steps:
                counts["after the last commit, as in merging"] += bool(victim)
                steps += STEPS_PER_EXTENSION
        for directory, minutes in [(out, "1e-5"), (unbroken, "10")]:
            job.write_text(f"steps = {steps}{JOB.replace('1e-5', minutes)}")
            hpcflock.run(job, directory)
        for read in (hpcflock.open_run, hpcflock.load_state):
            xarray.testing.assert_equal(read(out), read(unbroken))
        table("soak", "count")
        for label, count in [
            *counts.items(),
            ("frames, all equal to the unbroken run's", hpcflock.open_run(out).sizes["frame"]),
        ]:
            row(label, count)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
