"""What a dask worker does: make some runs and write them. Only a few words go back."""

import hashlib
import math
import os
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from distributed import Status, get_worker

from hpcflock.campaigns.planning.plan import Point, job_key
from hpcflock.campaigns.planning.sweep import with_settings
from hpcflock.campaigns.stored.index import run_directory
from hpcflock.errors import HpcflockError, InputError
from hpcflock.job import load_job, resolve_job
from hpcflock.parallel.communicator import Communicator
from hpcflock.runs.failures import forget_failure, record_failure
from hpcflock.runs.runner import Runner
from hpcflock.storage.claim import InUse

# Seconds since the epoch, on the worker's own clock. Job scripts set it.
STOP_AT = "HPCFLOCK_STOP_AT"
# So that a worker that someone else manages can be retired between tasks.
_LONGEST_TASK = 900.0
_WALLTIME_MARGIN = 60.0
# A batch that takes this long was misjudged, and the rest of it is better shared out again.
_LONGEST_BATCH = 10.0


class Setting(NamedTuple):
    directory: Path
    document: dict[str, Any]
    base: Path
    # The driver's claim. Runs stop with a checkpoint once it is gone.
    permit: Path


class Result(NamedTuple):
    # done, failed, busy (another process has the run) or unfinished
    state: str
    steps_taken: int = 0
    seconds: float = 0.0
    error: str = ""


class Report(NamedTuple):
    results: list[Result]
    worker: str
    # The worker is near its walltime, and takes no more work.
    expired: bool


def run_batch(setting: Setting, batch: list[tuple[Point, int]]) -> Report:
    worker, started, expiry = get_worker(), time.time(), _expiry()
    if not setting.directory.is_dir():
        raise HpcflockError(
            f"worker {worker.address} cannot see {setting.directory}: use a shared file system"
        )

    def should_stop() -> bool:
        is_closing = worker.status not in (Status.running, Status.paused, Status.init)
        return (
            is_closing or time.time() >= min(expiry, started + _LONGEST_TASK) or not setting.permit.exists()
        )

    results = []
    for point, replica in batch:
        is_late = time.time() > started + _LONGEST_BATCH or should_stop()
        results.append(Result("unfinished") if is_late else _attempt(setting, point, replica, should_stop))
    return Report(results, worker.address, time.time() >= expiry)


def _expiry() -> float:
    if STOP_AT in os.environ:
        return float(os.environ[STOP_AT])
    return float(os.environ.get("SLURM_JOB_END_TIME", math.inf)) - _WALLTIME_MARGIN


def _attempt(setting: Setting, point: Point, replica: int, should_stop: Callable[[], bool]) -> Result:
    directory, started = run_directory(setting.directory, point.key, replica), time.monotonic()
    try:
        forget_failure(directory)
        outcome = _runner(setting, point, replica, directory).run(should_stop)
    except InUse:
        return Result("busy")
    except Exception as error:
        return Result("failed", error=record_failure(directory, error))
    state = "done" if outcome.finished else "unfinished"
    return Result(state, outcome.step - outcome.first_step, time.monotonic() - started)


def _runner(setting: Setting, point: Point, replica: int, directory: Path) -> Runner:
    job = resolve_job(with_settings(setting.document, point.settings), setting.base)
    if job_key(job) != point.job_key:
        raise InputError("the model's file or the start's file has changed since the campaign was started")
    job = replace(job, replica=replica)
    stream = job.stream
    if point.previous:
        # Not from the start's content, which depends on steps and on what is recorded.
        stream = hashlib.sha256(stream + point.leg.encode()).digest()[: len(stream)]
        start = run_directory(setting.directory, point.previous, replica)
        job = load_job(job.to_dict() | {"initial": {"path": start}})
    return Runner(job, directory, Communicator(), stream=stream, packed=True)
