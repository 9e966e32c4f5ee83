"""Trying a site file with one tiny job of each kind, made as campaigns and `submit` make theirs."""

import re
import shlex
import shutil
import socket
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path

import hpcflock
from hpcflock.campaigns.slurm import jobs, scripts
from hpcflock.campaigns.slurm.commands import Refused, call_once
from hpcflock.campaigns.slurm.logs import explain
from hpcflock.campaigns.slurm.pool import SlurmPool
from hpcflock.campaigns.slurm.site import Site, walltime_seconds
from hpcflock.campaigns.slurm.states import GONE, JobOutcome, QueueEntry, outcome_of, why_never
from hpcflock.campaigns.slurm.watchdog import Watchdog
from hpcflock.errors import HpcflockError, InputError
from hpcflock.progress import Progress
from hpcflock.storage.atomic import failures_name

_LONGEST_WALLTIME = 600
_PAUSE = 0.25
_LOOK_EVERY = 2.0
# What sbatch says, and the key to change.
_REFUSALS = {
    "account": "account or partition",
    "partition": "partition",
    "time limit": "walltime",
    "memory": "memory, or add --mem to skip_directives",
    "node configuration|node count|more processors|cpu count": "nodes, cores or memory",
    "": "directives or skip_directives",
}


class Trial:
    """Each check yields findings, and raises HpcflockError with the key to change."""

    def __init__(self, site: Site, parent: Path, should_stop: Callable[[], bool], progress: Progress) -> None:
        self._site, self._parent, self._should_stop, self._progress = site, parent, should_stop, progress
        # Short, so that they start soon.
        walltime = min(walltime_seconds(site.walltime), _LONGEST_WALLTIME)
        memory = f"{site.memory_bytes / site.cores / 1024:.0f}k"
        self._tiny = site.model_copy(
            update={"walltime": f"0:{walltime}", "margin": 1, "cores": 1, "jobs": 1, "memory": memory}
        )

    def findings(self) -> Iterator[tuple[str, str]]:
        # The output directory itself may not be there yet.
        parent = next(path for path in (self._parent, *self._parent.parents) if path.is_dir())
        with failures_name(parent):
            self._directory = Path(tempfile.mkdtemp(prefix="hpcflock-doctor-", dir=parent))
        has_problem = False
        for topic, check in [
            ("site file", self._sbatch),
            ("campaigns", self._workers),
            ("MPI runs", self._ranks),
        ]:
            try:
                yield from ((topic, finding) for finding in check())
            except HpcflockError as error:
                has_problem = True
                yield topic, f"problem: {error}{_key_for(error)}"
                if check == self._sbatch or self._should_stop():
                    break
        # Otherwise the findings point to logs in it.
        if not has_problem or not any(self._directory.rglob("*.log")):
            shutil.rmtree(self._directory, ignore_errors=True)

    def _sbatch(self) -> Iterator[str]:
        site = self._site
        SlurmPool(site, self._directory).check_usable()
        script = scripts.job_script(
            site, self._directory, scripts.for_ranks(site, site.nodes, site.cores), "true"
        )
        jobs.check_can_start(script)
        yield "ok: SLURM accepts jobs of this size and length"

    def _workers(self) -> Iterator[str]:
        with closing(SlurmPool(self._tiny, self._directory, most_false_starts=1)) as pool:
            pool.start()
            answer = pool.submit(_look_around, 1)
            while not answer.done():
                pool.maintain(Counter({1: 1}))
                self._wait(pool.remark or "the worker is starting")
            try:
                node, version, objection = answer.result()
            except Exception as error:
                raise HpcflockError(f"a worker connected, but cannot work ({error}): check python") from None
        if version != hpcflock.__version__:
            raise HpcflockError(
                f"{node} has hpcflock {version}, and this host {hpcflock.__version__}: change python"
            )
        yield f"ok: {node} sees {self._directory.parent} and this installation, and reaches the scheduler"
        if objection:
            yield f"note: --submit will not work, and `submit` cannot requeue: on {node}, {objection}"

    def _ranks(self) -> Iterator[str]:
        site = self._tiny
        try:
            options = scripts.srun_options(site)
        except InputError as error:
            yield f"not tried, and serial campaigns do not need it: {error}"
            return
        nodes = min(site.nodes, 2)
        command = ["srun", "--kill-on-bad-exit=1", *options, site.python, "-m", "hpcflock.launch.roll_call"]
        resources = scripts.for_ranks(site, nodes, 2 // nodes)
        script = scripts.job_script(site, self._directory, resources, shlex.join(command))
        log = self._directory / "ranks.log"
        with Watchdog(jobs.clusters_of(script)) as watchdog:
            job = jobs.submit(script, watchdog.tag, self._directory, log)
            watchdog.add(job)
            self._await_end(job)
        joined = re.search(
            r"^2 ranks joined.*", log.read_text(errors="replace") if log.exists() else "", re.M
        )
        if not joined:
            raise HpcflockError(f"two ranks did not join. {explain(log)}")
        yield f"ok: {joined[0]}, with {shlex.join(['srun', *options])}"

    def _await_end(self, job: jobs.JobId) -> None:
        while True:
            entry = jobs.own_jobs([job.cluster]).get(job, QueueEntry(GONE))
            outcome = outcome_of(entry)
            if outcome is JobOutcome.NEVER_STARTS:
                raise HpcflockError(why_never(entry))
            if outcome in (JobOutcome.ENDED, JobOutcome.LOST):
                return
            self._wait(
                "the ranks are starting" if outcome is JobOutcome.RUNS else f"1 job queued ({entry.reason})",
                _LOOK_EVERY,
            )

    def _wait(self, remark: str, seconds: float = _PAUSE) -> None:
        if self._should_stop():
            raise HpcflockError(f"stopped waiting: {remark}. Try another partition, or a longer --max-time")
        if self._progress.is_due():
            self._progress.say(f"waiting: {remark}")
        time.sleep(seconds)


def _look_around() -> tuple[str, str, str]:
    """On the worker: its host, its version, and what keeps it from calling SLURM."""
    try:
        call_once("sbatch", "--version")
        call_once("squeue", "--noheader", "--user=0")
        objection = ""
    except HpcflockError as error:
        objection = str(error)
    return socket.gethostname(), hpcflock.__version__, objection


def _key_for(error: HpcflockError) -> str:
    if not isinstance(error, Refused):
        return ""
    keys = next(keys for words, keys in _REFUSALS.items() if re.search(words, str(error), re.IGNORECASE))
    return f". In the site file, change {keys}"
