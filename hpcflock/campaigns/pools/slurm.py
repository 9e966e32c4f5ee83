"""Workers in SLURM jobs. dask-jobqueue makes the scheduler and the script; the jobs are kept here.

Its own scaling neither replaces a job that has died nor tells why sbatch refused one.
"""

import logging
import math
import shutil
import time
import warnings
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from hpcflock.campaigns.pools.base import FRUGAL_DASK, QUIET_SCHEDULER, Pool, end_of_log
from hpcflock.campaigns.pools.keys import make_keys
from hpcflock.campaigns.slurm import commands
from hpcflock.campaigns.slurm.site import Site
from hpcflock.campaigns.slurm.worker_job import job_of_worker, jobqueue_classes, worker_options
from hpcflock.errors import HpcflockError, InputError
from hpcflock.job import Job
from hpcflock.job.resources import in_units, memory_needed
from hpcflock.storage.atomic import failures_name

_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 30.0
_MOST_FALSE_STARTS = 2
# For loading modules and Python on a busy file system, beyond the time to connect.
_START_SECONDS = 300.0
_LONGEST_OUTAGE = 600.0


@dataclass
class _Job:
    log: Path
    state: str = "PENDING"
    # When it was last seen pending, or with a worker.
    sign_of_life: float = 0.0
    has_connected: bool = False
    has_worked: bool = False
    has_expired: bool = False


class SlurmPool(Pool):
    def __init__(self, site: Site, directory: Path) -> None:
        super().__init__()
        self._site, self._directory, self._keys = site, directory, directory / "keys"
        self._jobs: dict[str, _Job] = {}
        self._false_starts = 0
        self._cleanup = ExitStack()
        self._started = self._answered = time.monotonic()
        self._next_look = 0.0

    def check_fits(self, largest: Job, ranks: int) -> None:
        site = self._site
        if memory_needed(largest) > site.memory_bytes / site.cores:
            raise InputError(
                f"a run of {largest.system.particles:,} particles needs about "
                f"{in_units(memory_needed(largest))}, and "
                f"the site file gives each core {in_units(site.memory_bytes / site.cores)}: raise memory or "
                f"lower cores"
            )

    def describe(self) -> str:
        _, job_class = jobqueue_classes()
        options = worker_options(self._site, self._directory, self._keys)
        return job_class("SCHEDULER", protocol="tls://" if self._site.tls else None, **options).job_script()

    @property
    def cores(self) -> int:
        return self._site.jobs * self._site.cores

    def start(self) -> None:
        import dask
        from distributed import Client

        site, (cluster_class, job_class) = self._site, jobqueue_classes()
        with failures_name(self._directory):
            (self._directory / "logs").mkdir(exist_ok=True)
            self._cleanup.callback(shutil.rmtree, self._keys, ignore_errors=True)
            security = make_keys(self._keys) if site.tls else None
        self._cleanup.enter_context(dask.config.set(FRUGAL_DASK))
        self._cluster = cluster_class(
            job_cls=job_class,
            security=security,
            scheduler_options={**QUIET_SCHEDULER, "interface": site.scheduler_interface or site.interface},
            silence_logs=logging.CRITICAL,
            **worker_options(site, self._directory, self._keys),
        )
        self._cleanup.enter_context(self._cluster)
        self.client = self._cleanup.enter_context(Client(self._cluster, set_as_default=False))
        self._guard = self._cleanup.enter_context(commands.CancelOnExit())

    def check_usable(self) -> None:
        self._site.check_interface()
        commands.check_accepted(self.describe())

    def maintain(self, demand: Counter[int]) -> None:
        now, workers = time.monotonic(), list(self._cluster.scheduler.workers.values())
        busy = {job_of_worker(worker.name) for worker in workers if worker.processing}
        present = {job_of_worker(worker.name) for worker in workers}
        for job in (self._jobs[number] for number in present & self._jobs.keys()):
            job.has_connected, job.sign_of_life = True, now
        if now >= self._next_look:
            # Often at first, and then seldom: the controller serves the whole cluster.
            self._next_look = now + min(max(_FIRST_PAUSE, (now - self._started) / 20), _LONGEST_PAUSE)
            if self._look_at_queue(now):
                self._resize(min(self._site.jobs, math.ceil(demand[1] / self._site.cores)), busy)
        self.places = Counter({1: len(workers)})

    def heard_from(self, worker: str, has_worked: bool, has_expired: bool) -> None:
        known = self._cluster.scheduler.workers.get(worker)
        if known and (job := self._jobs.get(job_of_worker(known.name))):
            job.has_worked |= has_worked
            job.has_expired |= has_expired
        if has_worked:
            self._false_starts = 0
        if has_expired:
            self._next_look = min(self._next_look, time.monotonic() + _FIRST_PAUSE)
        super().heard_from(worker, has_worked, has_expired)

    def close(self) -> None:
        self._cleanup.close()

    def _look_at_queue(self, now: float) -> bool:
        try:
            queue = commands.own_jobs()
        except HpcflockError:
            if now - self._answered > _LONGEST_OUTAGE:
                raise
            return False
        self._answered = now
        for number, job in list(self._jobs.items()):
            job.state, reason = queue.get(number, ("GONE", ""))
            if job.state in commands.WAITING:
                job.sign_of_life = now
                commands.check_can_start(number, reason)
            elif (
                job.state != "RUNNING" or now - job.sign_of_life > _START_SECONDS + self._site.connect_timeout
            ):
                self._drop(number)
        reasons = [queue[number][1] for number, job in self._jobs.items() if job.state in commands.WAITING]
        self.remark = f"{len(reasons)} jobs queued ({reasons[0]})" if reasons else ""
        return True

    def _drop(self, number: str) -> None:
        job = self._cancel(number)
        if job.has_worked or (job.has_connected and not job.has_expired):
            return
        self._false_starts += 1
        if self._false_starts >= _MOST_FALSE_STARTS and not self._cluster.scheduler.workers:
            problem = (
                "reached their walltime before they could work. Raise walltime, or lower margin"
                if job.has_expired
                else f"ended without reaching the scheduler at {self._cluster.scheduler_address}. "
                "Check interface, scheduler_interface and prologue in the site file"
            )
            raise HpcflockError(f"the workers' jobs {problem}. {job.log} ends:\n{end_of_log(job.log)}")

    def _resize(self, wanted: int, busy: set[str]) -> None:
        for number in [
            number for number, job in self._jobs.items() if job.has_expired and number not in busy
        ]:
            self._drop(number)
        idle = [number for number in self._jobs if number not in busy]
        idle.sort(key=lambda number: self._jobs[number].has_connected)
        for number in idle[: max(0, len(self._jobs) - wanted)]:
            self._cancel(number)
        while len(self._jobs) < wanted:
            log = self._directory / f"logs/workers-{time.time_ns() // 1000}.log"
            try:
                number = commands.submit(self._cluster.job_script(), self._directory, log)
            except HpcflockError as error:
                if not self._jobs:
                    raise
                # Most often a limit on the user's jobs: go on with those that there are.
                warnings.warn(str(error), stacklevel=1)
                return
            self._guard.add(number)
            self._jobs[number] = _Job(log, sign_of_life=time.monotonic())

    def _cancel(self, number: str) -> _Job:
        self._guard.cancel(number)
        return self._jobs.pop(number)
