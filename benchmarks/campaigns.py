"""What dask and the files add to a campaign's runs, and how soon a large one is planned and opened.

python benchmarks/campaigns.py [throughput | tiny | planning]...
"""

import sys
import tempfile
from pathlib import Path

import xarray  # noqa: F401  A notebook has it loaded already.
from stopwatch import HPCFLOCK, VICSEK, engine_for, row, seconds, spent_by, table

import hpcflock

MODEL = "model = { name = 'vicsek', speed = 0.5, eta = 0.3 }\n"


def write(scratch: Path, text: str) -> Path:
    (scratch / "job.toml").write_text(f"{MODEL}{text}\n")
    return scratch / "job.toml"


def throughput(scratch: Path) -> None:
    system, steps, runs = {"box": 32, "density": 2}, 27_000, 200

    def bare(replicas: range) -> float:
        return seconds(
            lambda: [engine_for(VICSEK, system, steps, replica=each).take_series() for each in replicas]
        )

    engine_for(VICSEK, system, 1)
    job = write(
        scratch, f"seed = 1\nsteps = {steps}\nreplicas = {runs}\nsystem = {{ box = 32, density = 2 }}"
    )
    before = bare(range(10))
    whole = spent_by(*HPCFLOCK, "campaign", job, "-o", scratch / "out", "--workers", 2).seconds
    per_run = (before + bare(range(10, 20))) / 20
    row("one bare run in memory, s", per_run)
    row(f"{runs} of them on two workers, whole command, s", whole)
    row("share of twice the bare rate", runs * per_run / 2 / whole)


def tiny(scratch: Path) -> None:
    sweep = "sweep = { 'model.eta' = { start = 0, stop = 1, num = 1000 } }"
    job, out = (
        write(scratch, f"steps = 100\nreplicas = 10\nsystem = {{ box = 4, density = 2 }}\n{sweep}"),
        scratch / "out",
    )
    whole = spent_by(*HPCFLOCK, "campaign", job, "-o", out, "--workers", 2).seconds
    row("10^4 tiny runs on two workers: all of one worker's time per run, ms", 2 * whole / 10)
    row("files per run", sum(path.is_file() for path in out.rglob("*")) / 10**4)
    row("`open_campaign`, s", seconds(lambda: hpcflock.open_campaign(out)))
    row(
        "the same with a new Python and its imports, s",
        spent_by(sys.executable, "-c", f"import hpcflock; hpcflock.open_campaign({str(out)!r})").seconds,
    )
    row("reading one point, s", seconds(hpcflock.open_campaign(out).polarization.isel(eta=500).compute))
    row("`hpcflock status`, s", spent_by(*HPCFLOCK, "status", out).seconds)


def planning(scratch: Path) -> None:
    for points, replicas in [(100, 10), (1000, 1)]:
        ranges = {"eta": 100, "speed": points}
        sweep = ", ".join(
            f"'model.{key}' = {{ start = 0, stop = 1, num = {num} }}" for key, num in ranges.items()
        )
        job = write(
            scratch, f"replicas = {replicas}\nsystem = {{ box = 32, density = 2 }}\nsweep = {{ {sweep} }}"
        )
        spent = spent_by(*HPCFLOCK, "campaign", job, "-o", scratch / "out", "--dry-run")
        row(f"`--dry-run` of {100 * points:,} points × {replicas} replicas, s", spent.seconds)
        row("its peak memory, MB", round(spent.peak_bytes / 1e6))


if __name__ == "__main__":
    table("campaigns", "measured")
    for part in (throughput, tiny, planning):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as name:
                part(Path(name))
