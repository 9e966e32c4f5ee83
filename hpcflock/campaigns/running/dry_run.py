"""What a dry run prints."""

import bisect
import itertools
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from hpcflock.campaigns.planning.point import Point
from hpcflock.campaigns.pools import Pool
from hpcflock.campaigns.protocols.base import Run
from hpcflock.campaigns.running.backlog import Backlog
from hpcflock.domain.communicator import Communicator
from hpcflock.job import Job, load_job
from hpcflock.job.resources import in_units
from hpcflock.progress import clock

_TIMED_POINTS = 5
_TIMING_SECONDS = 0.04
_FILE_OVERHEAD = 24_000
_WORTHWHILE = 0.95


def dry_run_lines(backlog: Backlog, pool: Pool) -> Iterator[str]:
    protocol, points = backlog.protocol, backlog.protocol.expected_points()
    plan, replicas = protocol.plan, len(protocol.replicas)
    runs = len(points) * replicas
    left = runs - backlog.finished
    yield f"runs        {runs:,} ({len(points):,} points × {replicas:,} replicas), of which {left:,} are left"
    if not backlog:
        return
    timings = [_seconds_per_work(plan.job(point.settings)) for point in _by_share_of_work(points)]
    pace = sum(timings) / max(len(timings), 1)
    forecast, ready = backlog.forecast(pace), backlog.ready
    auto = backlog.choose_ranks(ready, pace)
    ranks = {run: backlog.point(run).ranks or auto[run] for run in ready}
    loads = backlog.heaviest_loads(ranks, pace)
    wall = forecast.wall_seconds(loads)
    yield f"ranks       {_tally(ranks)}{'' if len(ready) == left else ', to begin with'}"
    yield f"core-hours  {forecast.core_seconds(loads) / 3600:.3g}; more if flocks clump later"
    yield f"wall time   {clock(wall)} on {pool.cores} core{'s' * (pool.cores > 1)}"
    if any(point.ranks for point in points):
        best = forecast.wall_seconds(backlog.heaviest_loads(auto, pace))
        gain = f"take {clock(best)}, with {_tally(auto)}" if best < _WORTHWHILE * wall else "gain nothing"
        yield f'auto        ranks = "auto" would {gain}'
    if protocol.precision:
        particles = sum(point.particles for point in points) * replicas
        most = protocol.precision.keys.most_steps * particles - backlog.work_done
        yield f"precision   these are the least; up to {most * pace / 3600:.3g} core-hours at most_steps"
    yield f"disk        {in_units(sum(point.disk_bytes + _FILE_OVERHEAD for point in points) * replicas)}"
    if script := pool.describe():
        yield f"job script\n\n{script}"


def _tally(ranks: dict[Run, int]) -> str:
    counts = sorted(Counter(ranks.values()).items())
    return ", ".join(f"{each} for {runs:,} run{'s' * (runs > 1)}" for each, runs in counts)


def _by_share_of_work(points: list[Point]) -> list[Point]:
    totals = list(itertools.accumulate(point.work for point in points))
    marks = [(index + 0.5) / _TIMED_POINTS * totals[-1] for index in range(_TIMED_POINTS)]
    return [points[bisect.bisect(totals, mark)] for mark in marks] if totals[-1] else []


def _seconds_per_work(job: Job) -> float:
    from hpcflock.engine import Engine

    # The steps are what is timed, and an event would cut them short.
    job = replace(job, stop=None)
    if job.earlier:
        # Its own start may take hours to recompute.
        job = replace(load_job(job.to_dict() | {"initial": {}}), steps=job.steps - job.first_step)
    engine = Engine(job, Communicator())
    engine.advance(1)
    started = time.perf_counter()
    while engine.step == 1 or (engine.step < job.steps and time.perf_counter() - started < _TIMING_SECONDS):
        engine.advance(engine.step)
    return (time.perf_counter() - started) / ((engine.step - 1) * job.system.particles)
