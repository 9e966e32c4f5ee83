"""How soon the command line answers, and what it costs to read large starts and trajectories.

The arguments are numbers of rows; by default 1e6 and 1e7.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import numpy as np
import psutil
from stopwatch import VICSEK, seconds

from hpcflock import open_trajectory
from hpcflock.job import load_job, read_start

RANKS = 100
SIDE = 1000
PER_FRAME = 50_000
DUMP = (
    f"ITEM: TIMESTEP\n@\nITEM: NUMBER OF ATOMS\n{PER_FRAME}\nITEM: BOX BOUNDS pp pp pp\n"
    f"0 {SIDE}\n0 {SIDE}\n-0.5 0.5\nITEM: ATOMS id x y vx vy\n"
)


def time_command(label: str, status: int, *arguments: str | Path) -> None:
    times = []
    for _ in range(5):
        started = time.perf_counter()
        result = subprocess.run(
            [sys.executable, "-m", "hpcflock", *arguments], capture_output=True, text=True
        )
        times.append(time.perf_counter() - started)
        if result.returncode != status:
            raise SystemExit(f"{label} exited with {result.returncode}: {result.stderr}")
    print(f"{label}: {statistics.median(times):.2f} s")


def time_start(path: Path, particles: int) -> None:
    """The last rank has the farthest to read."""

    def read() -> None:
        # A file with a new date is checked anew.
        path.touch()
        job = load_job({"model": VICSEK, "system": {"box": SIDE}, "initial": {"path": path}})
        read_start(job, slice(particles - particles // RANKS, particles))

    process = psutil.Process()
    before = peak = process.memory_info().rss
    with ThreadPoolExecutor() as pool:
        timing = pool.submit(seconds, read)
        while not wait([timing], 0.05).done:
            peak = max(peak, process.memory_info().rss)
    took, peak = timing.result(), peak - before
    print(f"{path.name}, {particles:,} rows, last of {RANKS} ranks: {took:.1f} s, {peak / 1e6:.0f} MB more")


def time_trajectory(path: Path, rows: int) -> None:
    started = time.perf_counter()
    tracks = open_trajectory(path)
    opened = time.perf_counter() - started
    whole = opened + seconds(tracks.polarization.compute)
    print(f"{path.name}, {rows:,} rows: opened in {opened:.1f} s, all read in {whole:.1f} s")


def time_files(scratch: Path, rows: int) -> None:
    """One block of random rows is repeated, since printing them takes longer than reading."""
    x, y, angle = np.random.default_rng(0).uniform(0, [SIDE, SIDE, 2 * np.pi], (PER_FRAME, 3)).T
    block, frames = np.column_stack([x, y, np.cos(angle), np.sin(angle)]), range(rows // PER_FRAME)
    whole = np.tile(block, (len(frames), 1))
    np.savez(scratch / "start.npz", position=whole[:, :2], heading=whole[:, 2:])
    time_start(scratch / "start.npz", rows)

    def write(name: str, head: str, row: str, top: str = "") -> Path:
        body = "".join(row.format("@", index, *values) + "\n" for index, values in enumerate(block.tolist()))
        with (scratch / name).open("w") as file:
            file.write(top)
            file.writelines((head + body).replace("@", str(frame)) for frame in frames)
        return scratch / name

    time_start(write("start.csv", "", "{2:.9g},{3:.9g},{4:.9g},{5:.9g}"), rows)
    time_start(write("savetxt.txt", "", "{2:.18e} {3:.18e} {4:.18e} {5:.18e}"), rows)
    time_trajectory(write("tracks.csv", "", "{},{},{},{},{},{}", "frame,id,x,y,vx,vy\n"), rows)
    time_trajectory(write("dump.lammpstrj", DUMP, "{1} {2:g} {3:g} {4:g} {5:g}"), rows)


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        time_command("--help", 0, "--help")
        job = scratch / "job.toml"
        job.write_text(
            "model = {name = 'vicsek', speed = 0.5, eta = 0.3}\nsystem = {particles = 2e9, density = 2}"
        )
        time_command("refusing 2e9 particles", 2, "run", job, "-o", scratch / "out")

        for rows in map(float, sys.argv[1:] or ["1e6", "1e7"]):
            time_files(scratch, int(rows))


if __name__ == "__main__":
    main()
