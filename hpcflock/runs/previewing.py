"""Answering whoever asks to see a run, within a small share of its time."""

import math
import time
from pathlib import Path

import numpy as np

from hpcflock.domain.communicator import Communicator
from hpcflock.engine import Engine
from hpcflock.engine.recorder import Series
from hpcflock.job import Job
from hpcflock.storage.manifest import MANIFEST
from hpcflock.storage.previews import MOST_PARTICLES, Preview, take_request, write_preview
from hpcflock.storage.writer import RunWriter

_LOOK_SECONDS = 0.5
_SHARE_OF_TIME = 0.01
_MOST_SAMPLES = 4000
# What fits into a claim.
_MOST_SHOWN, _LONGEST_NAME = 4, 50


class Previews:
    def __init__(self, job: Job, directory: Path, comm: Communicator) -> None:
        self._directory, self._comm, self._every = directory, comm, job.record.observables_every
        self._next_look = time.monotonic() + _LOOK_SECONDS
        # The last values of the first few observables that are single numbers.
        self.latest: dict[str, float] = {}
        self.forget_series()

    def forget_series(self) -> None:
        """They are stored now."""
        self._pieces: list[dict[str, np.ndarray]] = []
        self._samples, self._spacing = 0, self._every

    def add(self, series: Series) -> None:
        piece = {name: values for name, (dims, values) in series.items() if dims[0] == "step"}
        if self._comm.rank or not len(piece["step"]):
            return
        numbers = (name for name in piece if piece[name].ndim == 1 and name != "step")
        for name in [name for name in numbers if len(ascii(name)) <= _LONGEST_NAME][:_MOST_SHOWN]:
            if math.isfinite(value := float(piece[name][-1])):
                self.latest = self.latest | {name: value}
        self._append(piece)
        while self._samples > _MOST_SAMPLES:
            joined = self._joined()
            self._pieces, self._samples, self._spacing = [], 0, 2 * self._spacing
            self._append(joined)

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
            write_preview(self._directory, Preview(engine.step, particles, self._joined(), self._spacing))
            self._next_look = started + max(_LOOK_SECONDS, (time.monotonic() - started) / _SHARE_OF_TIME)

    def _append(self, piece: dict[str, np.ndarray]) -> None:
        if len(kept := np.flatnonzero(piece["step"] % self._spacing == 0)):
            self._pieces.append({name: values[kept] for name, values in piece.items()})
            self._samples += len(kept)

    def _joined(self) -> dict[str, np.ndarray]:
        if not self._pieces:
            return {}
        joined = {name: np.concatenate([each[name] for each in self._pieces]) for name in self._pieces[0]}
        self._pieces = [joined]
        return joined
