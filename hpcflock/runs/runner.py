"""The loop of a stored run: step, record, commit."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hpcflock.compiler.cache import Notify
from hpcflock.domain.communicator import Communicator
from hpcflock.engine import Engine
from hpcflock.engine.recorder import Series
from hpcflock.errors import StorageError
from hpcflock.job import Job
from hpcflock.job.identity import agreed_rule
from hpcflock.runs.contents import new_manifest
from hpcflock.runs.resuming import create_directory, stored_run, usable_checkpoints
from hpcflock.storage.atomic import failures_name
from hpcflock.storage.claim import Claim, InUse
from hpcflock.storage.definitions import warn_if_outdated
from hpcflock.storage.manifest import Manifest, Part
from hpcflock.storage.merging import groups_to_merge
from hpcflock.storage.reading import state_rows
from hpcflock.storage.writer import RunWriter

# Between two looks at the clock and at signals.
_STRETCH_SECONDS = 0.2
_FIRST_STRETCH_WORK = 100_000


class Outcome(NamedTuple):
    first_step: int
    step: int
    finished: bool
    # This rank's seconds, by activity.
    timings: dict[str, float]


class Listener:
    """Hears of a run's progress on rank 0."""

    def began(self, step: int) -> None:
        pass

    def advanced(self, step: int, steps_per_second: float) -> None:
        pass

    def committed(self, step: int) -> None:
        pass


class Runner:
    """Every rank makes one. With `packed`, the finished run is a single file."""

    def __init__(
        self,
        job: Job,
        directory: Path,
        comm: Communicator,
        *,
        stream: bytes | None = None,
        packed: bool = False,
        notify: Notify = None,
    ) -> None:
        self._job, self._directory, self._comm = job, directory, comm
        self._stream, self._packed, self._notify = stream or job.stream, packed, notify
        self._claim: Claim | None = None
        self._output_seconds = 0.0

    def run(self, should_stop: Callable[[], bool], listener: Listener | None = None) -> Outcome:
        """Go on until the job's last step, or until `should_stop` is true on any rank."""
        listener = listener if listener and self._comm.rank == 0 else Listener()
        try:
            self._rule = agreed_rule(self._job, self._comm)
            stored = self._comm.on_first(lambda: stored_run(self._job, self._directory, self._rule))
            if stored is None:
                self._begin()
            elif not self._resume(stored):
                return Outcome(stored.step, stored.step, True, {})
            first_step = self._engine.step
            listener.began(first_step)
            self._take_steps(should_stop, listener)
            finished = self._engine.step == self._job.steps
            self._commit(listener)
            if finished and not self._packed:
                self._compact()
            timings = self._engine.timings | {"output": self._output_seconds}
            return Outcome(first_step, self._engine.step, finished, timings)
        finally:
            if self._claim:
                self._claim.release()

    def _begin(self) -> None:
        # The engine comes first: it may still refuse the job, and then nothing must have been written.
        self._engine = Engine(self._job, self._comm, stream=self._stream, notify=self._notify)
        series = self._engine.take_series()
        manifest = new_manifest(self._job, self._rule, self._stream, self._engine, series)

        def create_and_claim() -> None:
            if self._packed:
                with failures_name(self._directory, "created"):
                    self._directory.mkdir(parents=True, exist_ok=True)
            else:
                create_directory(self._directory, manifest)
            self._take_claim(None)

        self._comm.on_first(create_and_claim)
        self._open_writer(manifest)
        self._keep(series)
        self._record(with_series=False)

    def _resume(self, stored: Manifest) -> bool:
        """False if nothing is left to do. The directory may then be read-only."""
        job, comm = self._job, self._comm
        if stored.step >= 0:
            job = replace(job, definitions=stored.definitions)
        checkpoints = usable_checkpoints(self._directory, stored, comm)
        if checkpoints and checkpoints[-1].step == job.steps and self._is_tidy(stored):
            return False
        comm.on_first(lambda: self._take_claim(stored))
        self._engine = self._restored(job, stored, checkpoints[-1] if checkpoints else None)
        self._open_writer(
            replace(
                stored,
                job=job.to_dict(),
                identity=job.identity(),
                rule=self._rule,
                checkpoints=checkpoints,
                definitions=job.definitions,
            )
        )
        if comm.rank == 0:
            warn_if_outdated(self._directory, self._writer.manifest)
        self._record()
        return True

    def _restored(self, job: Job, stored: Manifest, checkpoint: Part | None) -> Engine:
        state: Any = None
        if checkpoint:
            share = self._comm.share(job.system.particles)
            state = checkpoint.step, state_rows(self._directory, stored, checkpoint, share)
        stream = bytes.fromhex(stored.stream)
        try:
            return Engine(job, self._comm, checkpoint=state, stream=stream, notify=self._notify)
        except StorageError as error:
            if self._comm.size == 1:
                raise
            # The file passed its checks a moment ago. Only this rank knows, so all must be aborted.
            raise OSError(str(error)) from error

    def _is_tidy(self, stored: Manifest) -> bool:
        return len(stored.files) == 1 if self._packed else not groups_to_merge(stored.parts)

    def _take_claim(self, expected: Manifest | None) -> None:
        self._claim = Claim(self._directory)
        found = stored_run(self._job, self._directory, self._rule)
        if found != expected and (expected or (found and found.step >= 0)):
            raise InUse(f"{self._directory}: another process has just written to it; start again")

    def _check_claim(self) -> None:
        assert self._claim
        self._claim.check()

    def _open_writer(self, manifest: Manifest) -> None:
        # Steps up to here have their output already, even if a lost checkpoint has them taken again.
        self._recorded_until = manifest.step
        self._writer = RunWriter(self._directory, manifest, self._comm, self._check_claim)
        if not self._packed:
            self._writer.begin()

    def _take_steps(self, should_stop: Callable[[], bool], listener: Listener) -> None:
        engine, job, comm = self._engine, self._job, self._comm
        stretch = max(1, _FIRST_STRETCH_WORK // job.system.particles)
        interval = 60 * job.record.checkpoint_minutes
        last_commit, rate = time.monotonic(), 0.0
        while engine.step < job.steps:
            # Any rank may ask to stop. The clock and the stretch are those of rank 0.
            own = [time.monotonic() - last_commit >= interval, stretch] if comm.rank == 0 else [0, 0]
            must_stop, is_due, stretch = comm.max(np.array([should_stop(), *own], np.int64)).tolist()
            if must_stop:
                return
            if is_due:
                self._commit(listener)
                last_commit = time.monotonic()
            started, before = time.monotonic(), engine.step
            self._advance_to(min(job.steps, before + stretch))
            seconds, taken = max(time.monotonic() - started, 1e-6), engine.step - before
            stretch = max(1, min(10 * stretch, int(taken * min(_STRETCH_SECONDS, interval) / seconds)))
            rate += (taken / seconds - rate) * (
                1 - math.exp(-seconds / 5) if before > 20 * taken and rate else 1
            )
            listener.advanced(engine.step, rate)
            if self._claim:
                self._claim.progress = {"step": engine.step, "seconds_left": (job.steps - engine.step) / rate}

    def _advance_to(self, last: int) -> None:
        engine, record = self._engine, self._job.record
        if engine.step < self._recorded_until:
            engine.advance(min(last, self._recorded_until) - engine.step)
            engine.take_series()
            return
        while engine.step < last:
            frames = (
                (engine.step // every + 1) * every
                for every in (record.snapshots_every, record.fields_every)
                if every
            )
            engine.advance(min([last, *frames]) - engine.step)
            self._record(with_series=engine.step == last)

    def _keep(self, series: Series) -> None:
        if self._engine.step > self._recorded_until:
            self._writer.pending.add_series({name: values for name, (_, values) in series.items()})

    def _record(self, with_series: bool = True) -> None:
        """A large frame is written at once, so that it is not held during the next steps."""
        engine, record, writer = self._engine, self._job.record, self._writer
        with self._writing():
            for dim, every, frame in [
                ("frame", record.snapshots_every, engine.particles),
                ("field_frame", record.fields_every, engine.fields),
            ]:
                if every and engine.step % every == 0 and engine.step > self._recorded_until:
                    writer.pending.add_frame(dim, engine.step, frame())
            if with_series or writer.is_full:
                self._keep(engine.take_series())
            if writer.is_full:
                writer.spill(engine.step)

    def _commit(self, listener: Listener) -> None:
        step, writer = self._engine.step, self._writer
        with self._writing():
            if self._packed and step == self._job.steps:
                writer.pack(step, self._engine.particles(everything=True))
            elif all(checkpoint.step != step for checkpoint in writer.manifest.checkpoints):
                # Written first, so that frames and state are never in memory together.
                writer.spill(step)
                writer.commit(step, self._engine.particles(everything=True))
                listener.committed(step)

    def _compact(self) -> None:
        try:
            with self._writing():
                self._writer.compact()
        except StorageError as error:
            if self._comm.rank == 0:
                warnings.warn(f"{error}; the run is finished, but its files were not merged", stacklevel=2)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        started = time.perf_counter()
        yield
        self._output_seconds += time.perf_counter() - started
