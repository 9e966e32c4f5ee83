"""Whether a job fits in the memory and on the disk that it is about to use."""

import math
import os
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path

from hpcflock.errors import InputError
from hpcflock.host import available_memory
from hpcflock.job.resolved import Job
from hpcflock.models.base import has_plain_velocity
from hpcflock.models.trace import trace_rule
from hpcflock.models.traced_particles import Setting

# What Python, numba and MPI take in each rank, without the libraries that all ranks share.
INTERPRETER_BYTES = 150_000_000


def check_resources(
    job: Job, ranks: int, ranks_on_this_host: int, directory: str | os.PathLike[str] | None
) -> None:
    """Refuse a job that cannot fit in memory, and warn of one that cannot fit on the disk."""
    needed = memory_on_host(job, ranks, ranks_on_this_host)
    available = available_memory()
    if needed > available:
        raise InputError(
            f"system: {job.system.particles:,} particles"
            f"{' and their fields' if job.record.fields_every else ''} need about {in_units(needed)} "
            f"of memory on this host, and {in_units(available)} is available. Use fewer particles, "
            f"{'a larger record.field_cell, ' if job.record.fields_every else ''}"
            "more memory, or more hosts under MPI"
        )
    if directory is not None:
        warn_of_full_disk(disk_needed(job), Path(directory).absolute())


def memory_on_host(job: Job, ranks: int, ranks_on_host: int) -> int:
    # Every rank has the whole table of the obstacles, and needs some times as much to make it.
    table = 4 * job.system.boundary.table(job.system.box).nbytes
    each = memory_needed(job) // ranks + INTERPRETER_BYTES + table
    if ranks > 1 and job.search.needs_everyone(ranks):
        each += job.system.particles * bytes_per_particle(job)
    return ranks_on_host * each


def bytes_per_particle(job: Job) -> int:
    """An upper estimate: two records, a third for a measurement or to go back to, and the search's own."""
    trace = trace_rule(job.model, Setting.of(job.system))
    return 3 * 4 * job.layout.words + job.search.bytes_per_particle(trace)


def memory_needed(job: Job) -> int:
    """Bytes over all ranks, above the interpreters' own."""
    # A field is summed in 64 bits and then narrowed to 32.
    return int(job.system.particles * bytes_per_particle(job)) + 3 * _field_bytes(job)


def disk_needed(job: Job) -> int:
    """Roughly the bytes of a finished run."""
    record, system = job.record, job.system
    state = system.particles * system.dimensions * (8 + 4 + 4)
    per_sample = {
        "observables_every": 8 * (1 + len(record.observables)),
        "snapshots_every": state + 4 * system.particles * _extra_words(job),
        "fields_every": _field_bytes(job),
        "keep_checkpoints_every": state,
    }
    intervals = {key: getattr(record, key) for key in per_sample}
    steps = job.steps - job.first_step
    recorded = sum(per_sample[key] * (steps // every + 1) for key, every in intervals.items() if every)
    # The latest checkpoint, and the one before it to fall back on.
    return recorded + 2 * state


def _extra_words(job: Job) -> int:
    """What a particle has in a snapshot besides its position and heading."""
    slots = job.layout.slots
    velocity = 0 if has_plain_velocity(job.model) else job.system.dimensions
    return velocity + sum(slots[name].words for name in job.record.state or ())


def in_units(size: float) -> str:
    units = ("B", "kB", "MB", "GB", "TB", "PB")
    power = min(int(math.log10(max(size, 1)) // 3), len(units) - 1)
    return f"{size / 1000**power:,.1f} {units[power]}"


def _field_bytes(job: Job) -> int:
    if not (job.record.fields_every and job.system.box):
        return 0
    cells = math.prod(max(1, round(min(side / job.record.field_cell, 1e30))) for side in job.system.box)
    return cells * (1 + job.system.dimensions) * 4


def warn_of_full_disk(needed: int, directory: Path) -> None:
    existing = next(path for path in (directory, *directory.parents) if os.path.exists(path))
    free = shutil.disk_usage(existing).free
    if needed > free and needed - sum(_file_sizes(directory)) > free:
        warnings.warn(
            f"{directory}: this job will write about {in_units(needed)}, and the disk has {in_units(free)} "
            "free. Raise record.snapshots_every or record.fields_every, or write to another disk.",
            stacklevel=3,
        )


def _file_sizes(directory: Path) -> Iterator[int]:
    return (path.stat().st_size for path in directory.rglob("*") if path.is_file())
