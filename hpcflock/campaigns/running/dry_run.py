"""What a dry run prints."""

import bisect
import itertools
import time
from collections.abc import Iterator

from hpcflock.campaigns.planning.plan import Point
from hpcflock.campaigns.pools import Pool
from hpcflock.campaigns.running.backlog import SECONDS_PER_RUN, Backlog
from hpcflock.job import Job
from hpcflock.job.resources import in_units
from hpcflock.parallel.communicator import Communicator
from hpcflock.progress import clock

_TIMED_POINTS = 5
_TIMING_SECONDS = 0.1
_FILE_OVERHEAD = 24_000


def dry_run_lines(backlog: Backlog, pool: Pool) -> Iterator[str]:
    plan, points = backlog.protocol.plan, backlog.protocol.expected_points()
    replicas = plan.additions.replicas
    runs, work = len(points) * replicas, sum(point.work for point in points) * replicas
    left = runs - backlog.finished
    yield f"runs        {runs:,} ({len(points):,} points × {replicas:,} replicas), of which {left:,} are left"
    if not backlog:
        return
    timings = [_seconds_per_work(plan.job(point.settings)) for point in _by_share_of_work(points)]
    seconds = left * SECONDS_PER_RUN + (work - backlog.work_done) * sum(timings) / max(len(timings), 1)
    cores = min(pool.cores, left)
    hours = f"{seconds / 3600:.3g}, or {clock(seconds / cores)} on {cores} cores"
    yield f"core-hours  {hours}; more if flocks clump later"
    yield f"disk        {in_units(sum(point.disk_bytes + _FILE_OVERHEAD for point in points) * replicas)}"
    if script := pool.describe():
        yield f"job script\n\n{script}"


def _by_share_of_work(points: list[Point]) -> list[Point]:
    totals = list(itertools.accumulate(point.work for point in points))
    marks = [(index + 0.5) / _TIMED_POINTS * totals[-1] for index in range(_TIMED_POINTS)]
    return [points[bisect.bisect(totals, mark)] for mark in marks] if totals[-1] else []


def _seconds_per_work(job: Job) -> float:
    from hpcflock.engine import Engine

    engine = Engine(job, Communicator())
    engine.advance(1)
    started = time.perf_counter()
    while engine.step == 1 or (engine.step < job.steps and time.perf_counter() - started < _TIMING_SECONDS):
        engine.advance(engine.step)
    return (time.perf_counter() - started) / ((engine.step - 1) * job.system.particles)
