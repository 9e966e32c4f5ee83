"""The state of an earlier run at `initial.step`: from a checkpoint, and the steps after it taken again."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from hpcflock.compiler.cache import Notify
from hpcflock.domain.communicator import Communicator
from hpcflock.engine.engine import Engine
from hpcflock.errors import InputError, StorageError
from hpcflock.initial.earlier_step import trajectory_digest
from hpcflock.job import Job
from hpcflock.job.earlier_job import earlier_job
from hpcflock.observables.base import Observable
from hpcflock.storage.manifest import CHECKPOINT, Manifest, Part, read_manifest
from hpcflock.storage.reading import intact_checkpoints, state_rows

# Python notices Ctrl-C only between kernel calls, so each is kept to about this many particle steps.
_WORK_PER_CALL = 4_000_000


class Checkpoint(NamedTuple):
    directory: Path
    manifest: Manifest
    part: Part

    def share(self, comm: Communicator) -> dict[str, Any]:
        """What this rank needs of all that it holds. It is read when it is used."""
        return state_rows(
            self.directory, self.manifest, self.part, comm.share(self.manifest.job["system"]["particles"])
        )

    def carried(self, job: Job) -> list[Observable]:
        """The job's observables whose state it holds."""
        return [
            each
            for each in job.recorded
            if all(CHECKPOINT + name in self.part.extents for name in each.state)
            and each.takes_over(job, self.manifest.job, self.part.step)
        ]


class Leg(NamedTuple):
    """Steps of an earlier run that are taken again, up to `job.steps`."""

    job: Job
    stream: bytes


class Route(NamedTuple):
    # None stands for the start of the first leg.
    checkpoint: Checkpoint | None
    # There are several if the earlier run went on from yet another.
    legs: list[Leg]


def find_route(job: Job, comm: Communicator) -> Route:
    """Collective. Raises InputError if the step cannot be reached."""
    legs: list[Leg] = []
    follower, checkpoint = job, None
    while follower.earlier:
        directory, step = follower.earlier.directory, follower.first_step
        manifest = comm.on_first(partial(read_manifest, directory))
        if trajectory_digest(manifest) != follower.earlier.digest:
            raise InputError(f"{directory}: changed after the job was read; start again")
        checkpoint = _last_checkpoint(job, directory, manifest, step, comm)
        if checkpoint and checkpoint.part.step == step:
            return Route(checkpoint, legs)
        follower = comm.together(
            partial(earlier_job, job, directory, manifest, step, with_start=checkpoint is None)
        )
        if not follower.earlier or follower.first_step < step:
            legs.insert(0, Leg(follower, bytes.fromhex(manifest.stream)))
    return Route(checkpoint, legs)


def _last_checkpoint(
    job: Job, directory: Path, manifest: Manifest, step: int, comm: Communicator
) -> Checkpoint | None:
    """The latest up to that step from which all that the job records comes out as in an unbroken run."""

    def serves(part: Part) -> bool:
        carried = Checkpoint(directory, manifest, part).carried(job)
        lacking = (each for each in job.recorded if each.state and each not in carried)
        return all(part.step <= max(each.remembers_from(job, job.first_step), 0) for each in lacking)

    usable = [part for part in manifest.checkpoints if part.step <= step and serves(part)]
    intact, problems = intact_checkpoints(directory, replace(manifest, checkpoints=usable), comm)
    for problem in problems if comm.rank == 0 else ():
        warnings.warn(f"{problem}; recomputing step {step} from before it", stacklevel=2)
    return Checkpoint(directory, manifest, intact[-1]) if intact else None


def advance_in_calls(engine: Engine, last: int) -> None:
    per_call = max(1, _WORK_PER_CALL * engine.swarm.comm.size // engine.swarm.particles)
    stopped_at = engine.stopped_at
    while engine.step < last and engine.stopped_at == stopped_at:
        engine.advance(min(per_call, last - engine.step))


def engine_from(
    job: Job,
    comm: Communicator,
    state: tuple[int, dict[str, Any]] | None,
    stream: bytes | None,
    notify: Notify = None,
    *,
    is_start: bool,
) -> Engine:
    """From a state that may still be on the disk."""
    try:
        return Engine(job, comm, checkpoint=state, is_start=is_start, stream=stream, notify=notify)
    except StorageError as error:
        if comm.size == 1:
            raise
        # The file passed its checks a moment ago. Only this rank knows, so all must be aborted.
        raise OSError(str(error)) from error


def start_engine(
    job: Job,
    comm: Communicator,
    *,
    stream: bytes | None = None,
    notify: Notify = None,
    saved: Checkpoint | None = None,
    advance: Callable[[Engine, int], None] = advance_in_calls,
) -> Engine:
    """The job at its first step. `advance` takes any steps before that, of which `saved` is a part."""
    if job.earlier is None:
        return Engine(job, comm, stream=stream, notify=notify)
    (checkpoint, legs), state = find_route(job, comm), None
    if saved and (checkpoint is None or saved.part.step > checkpoint.part.step):
        state = saved.part.step, saved.share(comm)
        legs = [leg for leg in legs if leg.job.steps > saved.part.step]
    elif checkpoint:
        carried = checkpoint.carried(job)
        stale = tuple(name for each in job.recorded if each not in carried for name in each.state)
        arrays = {name: rows for name, rows in checkpoint.share(comm).items() if not name.startswith(stale)}
        state = checkpoint.part.step, arrays
    if notify and job.first_step > (first := state[0] if state else 0):
        notify(f"{job.earlier.directory}: recomputing step {job.first_step:,} from step {first:,}")
    for leg in legs:
        engine = engine_from(leg.job, comm, state, leg.stream, is_start=True)
        del state
        advance(engine, leg.job.steps - 1)
        # A sample may reset what particles carry for it, so the last one is left to the next engine.
        engine.swarm.advance(leg.job.steps - engine.step)
        state = engine.step, engine.state()
        del engine
    return engine_from(job, comm, state, stream, notify, is_start=True)
