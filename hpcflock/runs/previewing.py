"""Answering whoever asks to see a run, within a small share of its time."""

import time
from pathlib import Path

import numpy as np

from hpcflock.domain.communicator import Communicator
from hpcflock.engine import Engine
from hpcflock.engine.recorder import Series
from hpcflock.job import Job
from hpcflock.storage.clocks import clocks_of
from hpcflock.storage.manifest import MANIFEST
from hpcflock.storage.previews import MOST_PARTICLES, Preview, Recent, take_request, write_preview
from hpcflock.storage.writer import RunWriter

_LOOK_SECONDS = 0.5
_SHARE_OF_TIME = 0.01
_MOST_SAMPLES = 4000
# What fits into a claim.
_MOST_SHOWN, _LONGEST_NAME = 4, 50


class _Thinned:
    """The series on one dimension of time. Whenever they grow too long, every other sample is dropped."""

    def __init__(self, clock: str, every: int) -> None:
        self._clock, self._spacing, self._samples = clock, every, 0
        self._pieces: list[dict[str, np.ndarray]] = []

    def add(self, piece: dict[str, np.ndarray]) -> None:
        kept = np.flatnonzero(piece[self._clock] % self._spacing == 0)
        if len(kept) or not self._pieces:
            self._pieces.append({name: values[kept] for name, values in piece.items()})
            self._samples += len(kept)
        if self._samples > _MOST_SAMPLES:
            joined = self.recent().arrays
            self._pieces, self._samples, self._spacing = [], 0, 2 * self._spacing
            self.add(joined)

    def recent(self) -> Recent:
        joined = {name: np.concatenate([each[name] for each in self._pieces]) for name in self._pieces[0]}
        self._pieces = [joined]
        return Recent(joined, self._spacing)


class Previews:
    """They have the observables, and those results of [measure] that are single numbers."""

    def __init__(self, job: Job, directory: Path, comm: Communicator) -> None:
        self._directory, self._comm = directory, comm
        clocks = clocks_of(job.to_dict())
        self._intervals = {dim: clocks[dim].step for dim in ("step", *(each.clock for each in job.measures))}
        self._next_look = time.monotonic() + _LOOK_SECONDS
        self._series: dict[str, _Thinned] = {}
        # The last values of the first few single numbers.
        self.latest: dict[str, float] = {}

    def forget_series(self) -> None:
        """They are stored now."""
        self._series = {}

    def add(self, series: Series) -> None:
        for clock, every in self._intervals.items() if self._comm.rank == 0 else ():
            piece = {
                name: values
                for name, (dims, values) in series.items()
                if dims[0] == clock and (clock == "step" or values.ndim == 1)
            }
            if len(piece.get(clock, ())):
                self._series.setdefault(clock, _Thinned(clock, every)).add(piece)
                self._note_latest({name: each[-1] for name, each in piece.items() if name != clock})

    def _note_latest(self, values: dict[str, np.ndarray]) -> None:
        for name, value in values.items():
            fits = len(ascii(name)) <= _LONGEST_NAME and (
                name in self.latest or len(self.latest) < _MOST_SHOWN
            )
            if fits and value.ndim == 0 and value.dtype.kind in "iuf" and np.isfinite(value):
                # Another thread reads the dict.
                self.latest = self.latest | {name: float(value)}

    def answer(self, engine: Engine, writer: RunWriter) -> None:
        """Collective. Writes a preview if one is wanted."""
        started, is_wanted = time.monotonic(), False
        if self._comm.rank == 0 and started >= self._next_look:
            is_wanted, self._next_look = take_request(self._directory), started + _LOOK_SECONDS
        if not self._comm.max(np.array([is_wanted], np.int64))[0]:
            return
        if not self._comm.on_first((self._directory / MANIFEST).exists):
            # A campaign's run has none before its first checkpoint.
            writer.begin()
        started, particles = time.monotonic(), engine.some_particles(MOST_PARTICLES)
        if self._comm.rank == 0:
            series = {clock: each.recent() for clock, each in self._series.items()}
            write_preview(self._directory, Preview(engine.step, particles, series))
            self._next_look = started + max(_LOOK_SECONDS, (time.monotonic() - started) / _SHARE_OF_TIME)
