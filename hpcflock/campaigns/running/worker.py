"""What a dask worker does: make some runs and write them. Only a few words go back."""

import hashlib
import os
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from distributed import Status, get_worker

from hpcflock.campaigns.planning.point import Point, job_key, rule_key
from hpcflock.campaigns.planning.sweep import with_settings
from hpcflock.campaigns.running.thread_warnings import collected_warnings
from hpcflock.campaigns.slurm.deadline import STOP_AT, job_deadline
from hpcflock.campaigns.stored.index import run_directory
from hpcflock.errors import HpcflockError, InputError, RanksLost
from hpcflock.job import Job, load_job, resolve_job
from hpcflock.launch.start_ranks import LAUNCHER
from hpcflock.models.user import forget_model_files
from hpcflock.runs.failures import forget_failure, record_failure
from hpcflock.runs.on_ranks import run_on_ranks
from hpcflock.storage.claim import InUse, TakenOver

# So that a worker that someone else manages can be retired between tasks.
_LONGEST_TASK = 900.0
# A batch that takes this long was misjudged, and the rest of it is better shared out again.
_LONGEST_BATCH = 10.0


class Context(NamedTuple):
    directory: Path
    document: dict[str, Any]
    base: Path
    # The driver's claim. Runs stop with a checkpoint once it is gone.
    claim: Path


class Result(NamedTuple):
    # done, failed, busy (another process has the run), lost (a rank died) or unfinished
    state: str
    steps_taken: int = 0
    seconds: float = 0.0
    error: str = ""
    warnings: tuple[str, ...] = ()


class BatchResult(NamedTuple):
    results: list[Result]
    worker: str
    # The worker is near its walltime or has lost a rank, and takes no more work.
    expired: bool

    @property
    def has_worked(self) -> bool:
        return any(result.steps_taken or result.state in ("done", "failed") for result in self.results)


def run_batch(context: Context, batch: list[tuple[Point, int]], ranks: int) -> BatchResult:
    worker, started, expiry = get_worker(), time.time(), job_deadline()
    if not context.directory.is_dir():
        raise HpcflockError(
            f"worker {worker.address} cannot see {context.directory}: use a shared file system"
        )

    def should_stop() -> bool:
        is_closing = worker.status not in (Status.running, Status.paused, Status.init)
        return is_closing or time.time() >= min(expiry, started + _LONGEST_TASK) or not context.claim.exists()

    # The worker may have served an earlier campaign.
    forget_model_files()
    results = []
    for point, replica in batch:
        is_late = time.time() > started + _LONGEST_BATCH or should_stop()
        results.append(
            Result("unfinished") if is_late else _attempt(context, point, replica, ranks, should_stop)
        )
    # One of our SLURM jobs that has lost a rank may hold a dead node.
    has_lost_a_rank = {LAUNCHER, STOP_AT} <= os.environ.keys() and any(
        result.state == "lost" for result in results
    )
    return BatchResult(results, worker.address, has_lost_a_rank or time.time() >= expiry)


def _attempt(
    context: Context, point: Point, replica: int, ranks: int, should_stop: Callable[[], bool]
) -> Result:
    directory, started = run_directory(context.directory, point.key, replica), time.monotonic()
    try:
        forget_failure(directory)
        job, stream = _job_and_stream(context, point, replica)
        # The driver has shown the warnings of the job itself.
        with collected_warnings() as warned:
            outcome = run_on_ranks(ranks, job, directory, should_stop, stream=stream, packed=True)
    except RanksLost as loss:
        return Result("lost", error=str(loss))
    except (InUse, TakenOver):
        return Result("busy")
    except Exception as error:
        return Result("failed", error=record_failure(directory, error))
    state = "done" if outcome.finished else "unfinished"
    return Result(
        state, outcome.step - outcome.first_step, time.monotonic() - started, warnings=tuple(warned)
    )


def _job_and_stream(context: Context, point: Point, replica: int) -> tuple[Job, bytes]:
    job = resolve_job(with_settings(context.document, point.settings), context.base)
    job = replace(job, replica=replica, steps=point.steps, source_digest=point.source)
    if (job_key(job), rule_key(job), job.function_digests()) != (point.job_key, point.rule, point.functions):
        raise InputError(
            "the start's file has changed since the campaign was started, or what the model computes, "
            "or a measurement: through its file, one that it reads, or random numbers drawn without a seed"
        )
    stream = job.stream
    if point.previous:
        if not job.common_random_numbers:
            # Not from the start's content, which depends on steps and on what is recorded.
            stream = hashlib.sha256(stream + point.leg.encode()).digest()[: len(stream)]
        start = run_directory(context.directory, point.previous, replica)
        job = replace(load_job(job.to_dict() | {"initial": {"path": start}}), source_digest=point.source)
    return replace(job, trusts_functions=True), stream
