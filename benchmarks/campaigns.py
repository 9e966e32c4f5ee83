"""What dask and the files add to a campaign, how busy it keeps the cores, and what its protocols gain.

python benchmarks/campaigns.py [throughput | tiny | planning | busy | coverage | refinement]...
"""

import itertools
import sys
import tempfile
from pathlib import Path

import numpy as np
import psutil
import xarray  # noqa: F401  A notebook has it loaded already.
from stopwatch import HPCFLOCK, ROOT, VICSEK, engine_for, row, seconds, spent_by, table

import hpcflock
from hpcflock import stats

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


def busy(scratch: Path) -> None:
    """One run has as many particle steps as eight of the others."""
    engine_for(VICSEK, {"box": 32, "density": 2}, 1)
    for others, ranks in itertools.product((8, 2), (1, "auto")):
        sizes = f"'system.particles' = {[160_000, *[20_000] * others]}, seed = {list(range(1 + others))}"
        sweep = f"sweep = {{ {sizes}, together = ['seed', 'system.particles'] }}"
        job = write(scratch, f"steps = 2500\nsystem = {{ density = 2 }}\n{sweep}")
        out, before = scratch / f"{others}-{ranks}", psutil.cpu_times()
        whole = spent_by(
            *HPCFLOCK, "campaign", job, "-o", out, "--workers", 2, "--set", f"ranks={ranks}"
        ).seconds
        idle = sum(
            getattr(psutil.cpu_times(), kind, 0) - getattr(before, kind, 0) for kind in ("idle", "iowait")
        )
        name = f"one long run and {others} others, ranks = {ranks} (up to {hpcflock.status(out)['ranks']})"
        row(f"{name}: whole command, s", whole)
        row(
            "share of two cores that was busy, on an otherwise idle machine",
            (psutil.cpu_count() - idle / whole) / 2,
        )


def coverage(scratch: Path) -> None:
    """Of error bars on series with a known mean. Honest ones cover 0.68 and 0.95."""
    sys.path.insert(0, str(ROOT))
    from tests.support.stopping import errors_when_stopped

    cases = {
        "one replica, a goal of 50 independent samples": (0.9, 1, 1000, 0),
        "one replica, a goal of 500": (0.9, 1, 10_000, 0),
        "four replicas, a goal of 200": (0.9, 4, 1000, 0),
        "two replicas, a slow mode under twice its size of white noise": (0.98, 2, 4000, 2),
    }
    for name, (memory, replicas, samples, noise) in cases.items():
        for stops in (True, False):
            misses = errors_when_stopped(memory, replicas, samples, 1000, noise, stops)
            how = "stopped by [precision]" if stops else "of fixed length"
            row(
                f"{name}, {how}: within 1 and 2 errors",
                f"{(misses < 1).mean():.2f}, {(misses < 2).mean():.2f}",
            )


def refinement(scratch: Path) -> None:
    """Where the polarization passes 0.3, in five studies with different seeds."""
    models = {
        "vectorial noise": {"noise": "vectorial"},
        "angular noise": {},
    }
    grids = {
        "5 values and 8 refined": (5, 8, 1),
        "26 uniform values, twice as long": (26, 0, 2),
        "52 uniform values": (52, 0, 1),
        "104 uniform values": (104, 0, 1),
    }
    for (model, choices), (grid, (values, points, length)) in itertools.product(
        models.items(), grids.items()
    ):
        found, work = [], 0
        for seed in range(5):
            job = {
                "seed": seed,
                "steps": 4000 * length,
                "model": VICSEK | choices,
                "system": {"box": 16, "density": 2},
                "record": {"observables": ["polarization"], "observables_every": 2},
                "sweep": {"model.eta": {"start": 0.1, "stop": 1.0, "num": values}},
                "refinement": {"along": "model.eta", "points": points},
            }
            dataset = hpcflock.campaign(job, scratch / f"{model}, {grid}, {seed}", workers=2)
            crossing = stats.threshold_crossing(stats.summarize(dataset.polarization), "eta", 0.3)
            found.append([float(crossing.location), float(crossing.location_error)])
            work = dataset.sizes["eta"] * job["steps"] * int(dataset.particles)
        locations, errors = np.transpose(found)
        row(
            f"{model}, {grid}: {work / 1e6:.0f} million particle steps",
            f"{locations.mean():.4f} ± {errors.mean():.4f}, scatter {locations.std(ddof=1):.4f}",
        )


if __name__ == "__main__":
    table("campaigns", "measured")
    for part in (throughput, tiny, planning, busy, coverage, refinement):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            with tempfile.TemporaryDirectory() as name:
                part(Path(name))
