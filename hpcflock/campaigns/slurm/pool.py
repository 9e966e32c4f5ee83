"""Workers in SLURM jobs. dask-jobqueue makes the scheduler and the script; the jobs are kept here.

Its own scaling neither replaces a job that has died nor tells why sbatch refused one.
"""

import logging
import shutil
import time
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hpcflock.campaigns.pools.base import QUIET_SCHEDULER, Pool, worker_names
from hpcflock.campaigns.pools.keys import make_keys
from hpcflock.campaigns.slurm import jobs, scripts, worker_job
from hpcflock.campaigns.slurm.commands import Unreachable
from hpcflock.campaigns.slurm.logs import explain_silence
from hpcflock.campaigns.slurm.network import scheduler_place
from hpcflock.campaigns.slurm.site import Site, check_run_fits
from hpcflock.campaigns.slurm.states import GONE, JobOutcome, QueueEntry, outcome_of, why_never
from hpcflock.campaigns.slurm.watchdog import Watchdog
from hpcflock.campaigns.slurm.worker_job import KEYS, LEASES, Shape, job_of_worker, resource
from hpcflock.errors import HpcflockError, InputError
from hpcflock.job import Job
from hpcflock.job.resources import INTERPRETER_BYTES
from hpcflock.storage.atomic import failures_name, remove

if TYPE_CHECKING:
    from distributed import Future

_FIRST_PAUSE, _LONGEST_PAUSE = 1.0, 30.0
_MOST_HOLDS = 3
# For loading modules and Python on a busy file system, beyond the time to connect.
_START_SECONDS = 300.0
_LONGEST_OUTAGE = 600.0
# For the workers of a job that is being ended to write their checkpoints.
_GRACE_SECONDS = 60.0


@dataclass
class _Job:
    id: jobs.JobId
    shape: Shape
    # When it was last seen waiting, and when with a worker.
    waited_until: float
    seen_working: float = 0.0
    has_connected: bool = False
    has_worked: bool = False
    has_expired: bool = False

    @property
    def silence(self) -> float:
        return time.monotonic() - max(self.waited_until, self.seen_working)


class SlurmPool(Pool):
    """Jobs go by a name of our own, which their workers, logs and leases bear too."""

    def __init__(self, site: Site, directory: Path, most_false_starts: int = 2) -> None:
        super().__init__()
        self._site, self._directory, self._most_false_starts = site, directory, most_false_starts
        self._ranks_seen: set[int] = set()
        self._jobs: dict[str, _Job] = {}
        # Dropped jobs, with the time at which whatever is left of them loses its runs.
        self._ending: dict[str, float] = {}
        self._false_starts = self._holds = 0
        self._cleanup = ExitStack()
        self._started = self._answered = time.monotonic()
        self._next_look = 0.0

    @property
    def cores(self) -> int:
        return max(self._site.jobs * self._site.cores, self._site.nodes * self._site.cores, *self._ranks_seen)

    @property
    def most_ranks(self) -> int:
        try:
            scripts.srun_options(self._site)
        except InputError:
            return 1
        return self._site.nodes * self._site.cores

    @property
    def memory_per_core(self) -> float:
        return max(1, self._site.memory_bytes / self._site.cores - INTERPRETER_BYTES)

    def check_fits(self, job: Job, ranks: int) -> None:
        self._ranks_seen.add(ranks)
        check_run_fits(self._site, job, ranks)

    def describe(self) -> str:
        return "\n".join(self._examples())

    def check_usable(self) -> None:
        scheduler_place(self._site)
        for script in self._examples():
            with suppress(jobs.QueueFull):
                jobs.check_accepted(script)

    def start(self) -> None:
        from distributed import Client

        site, directory = self._site, self._directory
        with failures_name(directory):
            (directory / "logs").mkdir(exist_ok=True)
            # Ends the leases of a driver that was killed.
            shutil.rmtree(directory / LEASES, ignore_errors=True)
            (directory / LEASES).mkdir(exist_ok=True)
            for name in (KEYS, LEASES):
                self._cleanup.callback(shutil.rmtree, directory / name, ignore_errors=True)
            security = make_keys(directory / KEYS) if site.tls else None
        self._cleanup.enter_context(worker_job.own_settings(site))
        self._cluster = worker_job.cluster_class()(
            security=security,
            protocol="tls://" if site.tls else "tcp://",
            scheduler_options=QUIET_SCHEDULER | scheduler_place(site),
            silence_logs=logging.CRITICAL,
            **worker_job.worker_options(site, directory, Shape(1, 1), "unused"),
        )
        self._cleanup.enter_context(self._cluster)
        self.client = self._cleanup.enter_context(Client(self._cluster, set_as_default=False))
        self._watchdog = self._cleanup.enter_context(Watchdog(jobs.clusters_of(self.describe())))

    def maintain(self, demand: Counter[int]) -> None:
        now, workers = time.monotonic(), self._workers()
        self.places = Counter()
        for job in filter(None, map(self._jobs.get, workers.values())):
            job.has_connected, job.seen_working = True, now
            self.places[job.shape.ranks] += not job.has_expired
        if now < self._next_look:
            return
        # Often at first, and then seldom: the controller serves the whole cluster.
        self._next_look = now + min(max(_FIRST_PAUSE, (now - self._started) / 20), _LONGEST_PAUSE)
        try:
            self._look_at_queue(now)
            self._resize(demand)
            self._answered = now
        except jobs.QueueFull as error:
            warnings.warn(str(error), stacklevel=1)
            self.remark, self._answered = "at SLURM's limit on submitted jobs", now
        except Unreachable:
            self.remark = "SLURM does not answer"
            if now - self._answered > _LONGEST_OUTAGE and not workers:
                raise
        for name in [name for name, due in self._ending.items() if due <= time.monotonic()]:
            self._evict(name)

    def submit(self, task: Callable[[], object], ranks: int, **options: Any) -> "Future":
        return super().submit(task, ranks, resources={resource(ranks): 1}, **options)

    def heard_from(self, worker: str, has_worked: bool, has_expired: bool) -> None:
        if job := self._jobs.get(self._workers().get(worker, "")):
            job.has_worked |= has_worked
            job.has_expired |= has_expired
        if has_worked:
            self._false_starts = 0
        if has_expired:
            self._next_look = min(self._next_look, time.monotonic() + _FIRST_PAUSE)
        super().heard_from(worker, has_worked, has_expired)

    def close(self) -> None:
        self._cleanup.close()

    def _examples(self) -> list[str]:
        """A script of each kind that the campaign needs."""
        shapes = [
            Shape.for_runs(self._site, ranks, self._site.cores) for ranks in sorted(self._ranks_seen or {1})
        ]
        return [
            worker_job.worker_script(self._site, self._directory, each, "SCHEDULER", "NAME")
            for each in shapes
        ]

    def _workers(self) -> dict[str, str]:
        """The job of each worker, by the worker's address."""
        return {address: job_of_worker(name) for address, name in worker_names(self._cluster).items()}

    def _look_at_queue(self, now: float) -> None:
        queue, reasons, holds = jobs.own_jobs(self._watchdog.clusters, is_patient=False), [], []
        for name, job in list(self._jobs.items()):
            entry = queue.get(job.id, QueueEntry(GONE))
            outcome = outcome_of(entry)
            if outcome is JobOutcome.NEVER_STARTS:
                raise HpcflockError(why_never(entry))
            if outcome is JobOutcome.LOST or (entry.state == "PENDING" and job.has_connected):
                self._drop(name, _GRACE_SECONDS if entry.state in ("CANCELLED", "PREEMPTED") else 0)
            elif outcome is JobOutcome.HELD and self._site.option("hold") is None:
                holds.append(f"SLURM holds job {job.id.in_words} ({entry.reason})")
                self._drop(name)
            elif outcome in (JobOutcome.WAITS, JobOutcome.HELD):
                job.waited_until = now
                reasons.append(entry.reason)
            elif entry.state == "COMPLETING" and not job.has_connected and job.silence < _GRACE_SECONDS:
                # Its last state will tell whether it failed or was preempted.
                continue
            elif outcome is JobOutcome.ENDED or job.silence > _START_SECONDS + self._site.connect_timeout:
                self._drop(name, _GRACE_SECONDS)
                self._note_end(name, job)
        self.remark = f"{len(reasons)} jobs queued ({reasons[0]})" if reasons else ""
        if holds:
            self._note_hold(holds[0])
        # All that we have dropped, and any that sbatch accepted after we had given it up.
        wanted = {job.id.number for job in self._jobs.values()}
        jobs.cancel(job for job in self._watchdog.unended(queue) if job.number not in wanted)

    def _note_hold(self, hold: str) -> None:
        self._holds += 1
        if self._holds >= _MOST_HOLDS:
            raise HpcflockError(f"{hold}, as it did before: ask the site why, and run the campaign again")
        warnings.warn(f"{hold}; another takes its place", stacklevel=1)

    def _note_end(self, name: str, job: _Job) -> None:
        # A worker that has lost its ranks expires too. The driver counts that against the run.
        is_early = (
            job.shape.ranks > 1 and time.monotonic() - job.waited_until < self._site.working_seconds - 1
        )
        if job.has_worked or (job.has_connected and (is_early or not job.has_expired)):
            return
        self._false_starts += 1
        if self._false_starts >= self._most_false_starts and not self.places[job.shape.ranks]:
            raise HpcflockError(
                explain_silence(self._log(name), self._cluster.scheduler_address, job.has_expired)
            )

    def _resize(self, demand: Counter[int]) -> None:
        tasks = self.client.processing()
        busy = {name for address, name in self._workers().items() if tasks.get(address)}
        for name, job in list(self._jobs.items()):
            if job.has_expired and name not in busy:
                jobs.cancel([self._drop(name).id])
                self._note_end(name, job)
        missing, room = [], self._site.jobs
        # The widest runs come first, since they take longest.
        for ranks in sorted({*demand, *(job.shape.ranks for job in self._jobs.values())}, reverse=True):
            own = [name for name, job in self._jobs.items() if job.shape.ranks == ranks]
            own.sort(key=lambda name: (name in busy, self._jobs[name].has_connected), reverse=True)
            runs = demand[ranks]
            for name in own:
                if name in busy or (runs > 0 and room > 0):
                    runs, room = runs - self._jobs[name].shape.workers, room - 1
                else:
                    jobs.cancel([self._drop(name).id])
            while runs > 0 and room > 0:
                missing.append(Shape.for_runs(self._site, ranks, runs))
                runs, room = runs - missing[-1].workers, room - 1
        for shape in missing[: max(0, self._site.jobs - len(self._jobs))]:
            self._submit_job(shape)

    def _submit_job(self, shape: Shape) -> None:
        name = f"workers{time.time_ns() // 1000}"
        script = worker_job.worker_script(
            self._site, self._directory, shape, self._cluster.scheduler_address, name
        )
        with failures_name(self._directory / LEASES):
            (self._directory / LEASES / name).touch()
        try:
            job = jobs.submit(script, f"{self._watchdog.tag}-{name}", self._directory, self._log(name))
        except HpcflockError as error:
            remove(self._directory / LEASES / name)
            if isinstance(error, InputError) and any(each.shape == shape for each in self._jobs.values()):
                # SLURM has taken the same script before, so this is some limit of the site's own.
                raise jobs.QueueFull(str(error)) from None
            raise
        self._watchdog.add(job)
        self._jobs[name] = _Job(job, shape, time.monotonic())

    def _log(self, name: str) -> Path:
        return self._directory / f"logs/{name}.log"

    def _drop(self, name: str, grace: float = 0) -> _Job:
        self._ending[name] = time.monotonic() + grace
        return self._jobs.pop(name)

    def _evict(self, name: str) -> None:
        """Workers on a node that is dead or cut off would keep their runs, in dask and on the disk."""
        del self._ending[name]
        remove(self._directory / LEASES / name)
        for address, job in self._workers().items():
            if job == name:
                # The client can only ask a worker to leave, and these may never answer.
                self._cluster.sync(self._cluster.scheduler.remove_worker, address, stimulus_id=name)
