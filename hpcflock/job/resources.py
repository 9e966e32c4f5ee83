"""Whether a job fits in the memory and on the disk that it is about to use."""

import math
import os
import shutil
import warnings
from collections.abc import Iterator
from pathlib import Path

from hpcflock.errors import InputError
from hpcflock.grids.grid import tiling
from hpcflock.host import available_memory
from hpcflock.job.resolved import Job
from hpcflock.models.base import grids_in, has_plain_velocity
from hpcflock.models.grids import count_values, grid_bytes
from hpcflock.models.trace import trace_rule
from hpcflock.models.traced_particles import Setting
from hpcflock.observables.probes import probe_layout

# What Python, numba and MPI take in each rank, without the libraries that all ranks share.
INTERPRETER_BYTES = 150_000_000
# Of xarray, pandas and SciPy.
_ANALYSIS_BYTES = 100_000_000


def check_resources(
    job: Job, ranks: int, ranks_on_this_host: int, directory: str | os.PathLike[str] | None
) -> None:
    """Refuse a job that cannot fit in memory, and warn of one that cannot fit on the disk."""
    needed = memory_on_host(job, ranks, ranks_on_this_host)
    available = available_memory()
    if needed > available:
        raise InputError(
            f"system: {job.system.particles:,} particles"
            f"{' and the grids' if grids_in(job.model) else ''}"
            f"{' and their fields' if job.record.fields_every else ''} need about {in_units(needed)} "
            f"of memory on this host, and {in_units(available)} is available. Use fewer particles, "
            f"{'a larger record.field_cell, ' if job.record.fields_every else ''}"
            f"{'larger cells in the grids, ' if grids_in(job.model) else ''}"
            f"more memory, or more hosts under MPI{_measuring_advice(job)}"
        )
    if directory is not None:
        warn_of_full_disk(disk_needed(job), Path(directory).absolute())


def _measuring_advice(job: Job) -> str:
    for each in job.functions:
        if each.of == "particles":
            return f'. {each.label} gathers all particles on one rank: use of = "fields", or an Observer'
    return ". Each Observer of [measure] holds a copy of the particles" * bool(job.observing)


def memory_on_host(job: Job, ranks: int, ranks_on_host: int) -> int:
    # Every rank has the whole table of the obstacles, and needs some times as much to make it.
    table = 4 * job.system.boundary.table(job.system.box).nbytes
    grids = grid_bytes(job.model, job.system, ranks)
    each = (_particle_bytes(job) + grids.divided) // ranks + grids.on_each_rank + INTERPRETER_BYTES + table
    if ranks > 1 and job.search.needs_everyone(ranks):
        each += job.system.particles * bytes_per_particle(job)
    # Every rank has an Observer's sums, and their total. Rank 0 has a function's frame.
    each += 3 * 8 * sum(tally.words for one in job.observing.values() for tally in one.tallies)
    return ranks_on_host * each + (frame_bytes(job) if ranks_on_host else 0)


def frame_bytes(job: Job) -> int:
    """Of the largest frame that a function of [measure] gets, with as much again for it to work in."""
    particle = 4 * job.layout.words + 8 * job.system.dimensions
    sizes = {"particles": 3 * job.system.particles * particle, "fields": 5 * _frame_of_fields(job)}
    return max((sizes[each.of] + _ANALYSIS_BYTES for each in job.functions), default=0)


def bytes_per_particle(job: Job) -> int:
    """An upper estimate: two records, a third for a measurement or to go back to, and the search's own."""
    trace = trace_rule(job.model, Setting.of(job.system))
    return 3 * 4 * job.layout.words + job.search.bytes_per_particle(trace)


def memory_needed(job: Job) -> int:
    """Bytes over all ranks, above the interpreters' own."""
    return _particle_bytes(job) + sum(grid_bytes(job.model, job.system, 1))


def _particle_bytes(job: Job) -> int:
    # A field is summed in 64 bits and then narrowed to 32.
    return int(job.system.particles * (bytes_per_particle(job) + _probe_bytes(job))) + 3 * _field_bytes(job)


def _probe_bytes(job: Job) -> int:
    """Each Observer has its own copy of a particle."""
    return sum(
        2 * 4 * probe_layout(each.rule, job.system.dimensions).words
        + each.search.bytes_per_particle(trace_rule(each.rule, Setting.of(job.system)))
        for each in job.observing.values()
    )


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
    # What a function gives is not known yet.
    for measure in job.measures:
        tallies = job.observing[measure.name].tallies if measure.name in job.observing else []
        recorded += 8 * sum(math.prod(each.shape) for each in tallies) * (steps // measure.table["every"] + 1)
    # The latest checkpoint, and the one before it to fall back on.
    changing = [name for name, grid in grids_in(job.model).items() if grid.changes]
    return recorded + 2 * (state + 8 * count_values(job.model, system, changing))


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
    return _frame_of_fields(job) if job.record.fields_every else 0


def _frame_of_fields(job: Job) -> int:
    if not job.system.box:
        return 0
    cells = math.prod(tiling(job.system.box, job.record.field_cell))
    return 4 * (
        cells * (1 + job.system.dimensions) + count_values(job.model, job.system, job.record.grids or ())
    )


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
