"""The steps before `initial.step`, which may take longer than a walltime and so have checkpoints too."""

import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from hpcflock.compiler.cache import Notify
from hpcflock.domain.communicator import Communicator
from hpcflock.engine import Engine
from hpcflock.engine.replay import Checkpoint, start_engine
from hpcflock.errors import StorageError
from hpcflock.initial.earlier_step import RECOMPUTING
from hpcflock.job import Job
from hpcflock.runs.contents import new_manifest
from hpcflock.runs.pace import Pace
from hpcflock.storage.atomic import failures_name
from hpcflock.storage.claim import Claim
from hpcflock.storage.manifest import Manifest, find_manifest
from hpcflock.storage.reading import intact_checkpoints
from hpcflock.storage.writer import RunWriter

# A shorter one writes nothing.
_UNSEEN_SECONDS = 2.0


class StoppedEarly(Exception):
    """Its arguments are the steps at which this attempt began and ended."""


class Recomputation:
    """Every call is collective."""

    def __init__(
        self,
        job: Job,
        directory: Path,
        comm: Communicator,
        should_stop: Callable[[], bool],
        report: Callable[[int, float], None],
    ) -> None:
        self._job, self._directory, self._comm = job, directory / RECOMPUTING, comm
        self._pace, self._report = Pace(job, comm, should_stop), report
        self._claim: Claim | None = None
        self._first_step: int | None = None
        self._is_open = False

    def engine(self, stream: bytes, notify: Notify) -> Engine:
        """The job at its first step. Raises StoppedEarly after a checkpoint."""
        try:
            return start_engine(
                self._job,
                self._comm,
                stream=stream,
                notify=notify,
                saved=self._saved(),
                advance=self._advance,
            )
        finally:
            if self._claim:
                self._claim.release()

    def _identity(self) -> dict[str, object]:
        return self._job.identity() | {"steps": self._job.first_step}

    def _stored(self) -> Manifest | None:
        with suppress(StorageError):
            return find_manifest(self._directory)
        return None

    def _saved(self) -> Checkpoint | None:
        stored = self._comm.on_first(self._stored) if self._job.earlier else None
        if stored is None or stored.identity != self._identity():
            return None
        intact, _ = intact_checkpoints(self._directory, stored, self._comm)
        return Checkpoint(self._directory, stored, intact[-1]) if intact else None

    def _advance(self, engine: Engine, last: int) -> None:
        started, commit = time.monotonic(), partial(self._commit, engine)
        if self._first_step is None:
            self._first_step = engine.step
        while engine.step < last:
            if not self._pace.goes_on(commit):
                commit()
                raise StoppedEarly(self._first_step, engine.step)
            self._pace.take_stretch(engine, last, lambda step: engine.advance(step - engine.step))
            engine.take_series()
            if not self._is_open and self._comm.broadcast(time.monotonic() - started > _UNSEEN_SECONDS):
                self._writer(engine)
            self._report(engine.step, rate := self._pace.steps_per_second)
            if self._claim:
                left = (self._job.steps - engine.step) / rate
                self._claim.progress = {"step": engine.step, "seconds_left": left}

    def _commit(self, engine: Engine) -> None:
        self._writer(engine).commit(engine.step, engine.state())

    def _writer(self, engine: Engine) -> RunWriter:
        manifest = replace(
            new_manifest(engine.job, {}, engine.swarm.stream, engine, {}), identity=self._identity()
        )
        writer = RunWriter(self._directory, manifest, self._comm, self._check_claim)
        if not self._is_open and self._comm.on_first(self._open):
            writer.begin()
        self._is_open = True
        return writer

    def _check_claim(self) -> None:
        assert self._claim
        self._claim.check()

    def _open(self) -> bool:
        """True if it holds nothing of this job yet."""
        with failures_name(self._directory, "created"):
            self._directory.mkdir(parents=True, exist_ok=True)
        self._claim = Claim(self._directory)
        stored = self._stored()
        return stored is None or stored.identity != self._identity()


def forget_recomputation(directory: Path) -> None:
    """Once the run has a checkpoint of its own."""
    shutil.rmtree(directory / RECOMPUTING, ignore_errors=True)
