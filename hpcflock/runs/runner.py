"""The loop of a stored run: step, record, commit."""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from hpcflock.compiler.cache import Notify
from hpcflock.domain.communicator import Communicator
from hpcflock.engine import Engine
from hpcflock.engine.recorder import Series
from hpcflock.engine.replay import Checkpoint, engine_from
from hpcflock.errors import StorageError
from hpcflock.job import Job
from hpcflock.job.identity import MENDED, agreed_rule
from hpcflock.observables.measures import MeasurementError
from hpcflock.runs.contents import new_manifest
from hpcflock.runs.pace import Pace
from hpcflock.runs.previewing import Previews
from hpcflock.runs.recomputing import Recomputation, StoppedEarly, forget_recomputation
from hpcflock.runs.resuming import create_directory, mended_in, stored_run, usable_checkpoints
from hpcflock.storage.atomic import failures_name
from hpcflock.storage.claim import Claim, InUse
from hpcflock.storage.definitions import warn_if_outdated
from hpcflock.storage.manifest import Manifest
from hpcflock.storage.merging import groups_to_merge
from hpcflock.storage.previews import remove_preview
from hpcflock.storage.writer import RunWriter, is_kept


class Outcome(NamedTuple):
    first_step: int
    step: int
    finished: bool
    # This rank's seconds, by activity.
    timings: dict[str, float]


class Listener:
    """Hears of a run's progress on rank 0."""

    def recomputed(self, step: int, steps_per_second: float) -> None:
        """On the way to `initial.step`."""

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
        self._previews = Previews(job, directory, comm)
        self._output_seconds = 0.0

    def run(self, should_stop: Callable[[], bool], listener: Listener | None = None) -> Outcome:
        """Go on until the job's last step, or until `should_stop` is true on any rank."""
        self._listener = listener if listener and self._comm.rank == 0 else Listener()
        try:
            self._rule = agreed_rule(self._job, self._comm)
            stored = self._comm.on_first(lambda: stored_run(self._job, self._directory, self._rule))
            if stored is None:
                self._begin(should_stop)
            elif not self._resume(stored, should_stop):
                return Outcome(stored.step, stored.step, True, {})
            first_step = self._engine.step
            self._listener.began(first_step)
            if self._keeps_checkpoint():
                self._commit()
            try:
                self._take_steps(should_stop)
            except MeasurementError:
                self._commit_unrecorded()
                raise
            finished = self._is_finished()
            self._commit()
            if finished and not self._packed:
                self._compact()
            timings = self._engine.timings | {"output": self._output_seconds}
            return Outcome(first_step, self._engine.step, finished, timings)
        except StoppedEarly as stop:
            return Outcome(stop.args[0], stop.args[1], False, {})
        finally:
            if self._claim:
                remove_preview(self._directory)
                self._claim.release()

    def _begin(self, should_stop: Callable[[], bool]) -> None:
        # The engine comes first: it may still refuse the job, and then nothing must have been written.
        self._engine = self._started(self._job, self._stream, should_stop)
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

    def _resume(self, stored: Manifest, should_stop: Callable[[], bool]) -> bool:
        """False if nothing is left to do. The directory may then be read-only."""
        job, comm = self._job, self._comm
        if stored.step >= 0:
            job = replace(job, definitions=stored.definitions)
        checkpoints = usable_checkpoints(self._directory, stored, comm)
        is_at_end = checkpoints and checkpoints[-1].step == stored.step and stored.has_reached(job.steps)
        if is_at_end and self._is_tidy(stored):
            return False
        comm.on_first(lambda: self._take_claim(stored))
        stream = bytes.fromhex(stored.stream)
        if checkpoints:
            state = checkpoints[-1].step, Checkpoint(self._directory, stored, checkpoints[-1]).share(comm)
            self._engine = engine_from(job, comm, state, stream, self._notify, is_start=False)
        else:
            self._engine = self._started(job, stream, should_stop)
        self._engine.recorder.resume(stored)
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
            for label in () if job.trusts_functions else mended_in(job, self._directory, stored):
                warnings.warn(f"{self._directory}: {MENDED.format(label)}", stacklevel=2)
        self._record()
        return True

    def _started(self, job: Job, stream: bytes, should_stop: Callable[[], bool]) -> Engine:
        steps = Recomputation(job, self._directory, self._comm, should_stop, self._listener.recomputed)
        return steps.engine(stream, self._notify)

    def _is_tidy(self, stored: Manifest) -> bool:
        return stored.parts == stored.checkpoints[-1:] if self._packed else not groups_to_merge(stored.parts)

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

    def _take_steps(self, should_stop: Callable[[], bool]) -> None:
        engine, job, pace = self._engine, self._job, Pace(self._job, self._comm, should_stop)
        while not self._is_finished() and pace.goes_on(self._commit):
            pace.take_stretch(engine, job.steps, self._advance_to)
            self._listener.advanced(engine.step, pace.steps_per_second)
            if self._claim:
                self._claim.progress = {
                    "step": engine.step,
                    "seconds_left": (job.steps - engine.step) / pace.steps_per_second,
                    "observables": self._previews.latest,
                }
            with self._writing():
                self._previews.answer(engine, self._writer)

    def _advance_to(self, last: int) -> None:
        engine, record = self._engine, self._job.record
        intervals = [record.snapshots_every, record.fields_every, record.keep_checkpoints_every]
        while engine.step < last and not self._is_finished():
            stops = [last, *((engine.step // every + 1) * every for every in intervals if every)]
            if engine.step < self._recorded_until:
                engine.advance(min(self._recorded_until, *stops) - engine.step)
                engine.take_series()
            else:
                engine.advance(min(stops) - engine.step)
                self._record(
                    with_series=engine.step == last or self._is_finished() or self._keeps_checkpoint()
                )
            if self._keeps_checkpoint():
                self._commit()

    def _is_finished(self) -> bool:
        return self._engine.step == self._job.steps or self._engine.stopped_at is not None

    def _keeps_checkpoint(self) -> bool:
        # A campaign's many runs would each keep a copy of the state at initial.step.
        is_spared = self._packed and not self._job.record.keep_checkpoints_every
        return not is_spared and not self._is_finished() and is_kept(self._writer.manifest, self._engine.step)

    def _keep(self, series: Series) -> None:
        if self._engine.step > self._recorded_until:
            self._writer.add_series(series, self._engine.coordinates)
            self._previews.add(series)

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

    def _commit(self) -> None:
        step, writer = self._engine.step, self._writer
        stopped = self._engine.stopped_at is not None
        with self._writing():
            if self._packed and self._is_finished():
                writer.pack(step, self._engine.state(), stopped=stopped)
            elif step > writer.manifest.step or all(
                each.step != step for each in writer.manifest.checkpoints
            ):
                # Written first, so that frames and state are never in memory together.
                writer.spill(step)
                writer.commit(step, self._engine.state(), stopped=stopped)
                self._previews.forget_series()
                self._listener.committed(step)
        if self._job.earlier and self._comm.rank == 0:
            forget_recomputation(self._directory)

    def _commit_unrecorded(self) -> None:
        """The step at which a measurement has failed is recorded when the run resumes."""
        if (step := self._engine.step) > self._recorded_until:
            self._keep(self._engine.take_series())
            self._writer.spill(step - 1)
            self._writer.commit(step, self._engine.state(), is_recorded=False)
            self._listener.committed(step)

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
