"""One job in memory: its particles, its steps and what is measured on the way."""

import socket
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hpcflock.compiler.cache import Notify
from hpcflock.engine.frames import FieldGrid, particles_by_id
from hpcflock.engine.recorder import Recorder, Series
from hpcflock.engine.records import decode
from hpcflock.engine.sampled import Sampled
from hpcflock.engine.space import Space
from hpcflock.engine.starts import load_share, make_start, start_shape
from hpcflock.engine.swarm import Swarm
from hpcflock.job import Job, check_resources
from hpcflock.models.base import Model
from hpcflock.models.compatibility import unit_of_length
from hpcflock.models.layout import job_layout
from hpcflock.models.trackers import trackers_for
from hpcflock.parallel.communicator import Communicator
from hpcflock.parallel.decomposition import check_room
from hpcflock.rules.neighborhoods import Local


class Engine:
    """Every call is collective. No result depends on the ranks, or on how steps are split into calls."""

    def __init__(
        self,
        job: Job,
        comm: Communicator,
        *,
        checkpoint: tuple[int, dict[str, np.ndarray]] | None = None,
        stream: bytes | None = None,
        notify: Notify = None,
    ) -> None:
        """`checkpoint` is a step, and this rank's share of what `particles(everything=True)` gave then."""
        self._job = job
        builder = _Builder(job, comm, stream or job.stream, notify)
        self.swarm = builder.main_swarm()
        if checkpoint is None:
            make_start(job, self.swarm, builder.swarm)
        else:
            self.swarm.step = checkpoint[0]
            load_share(self.swarm, checkpoint[1])
        self._recorder = builder.recorder(self.swarm)
        if checkpoint is None:
            self._recorder.record_start()

        self.constant_speed = None if "speed" in job.model.state else job.model._nominal_speed()
        self.coordinates = dict(self._recorder.histograms.coordinates)
        if job.record.fields_every:
            self.coordinates |= self._field_grid().coordinates

    @property
    def step(self) -> int:
        return self.swarm.step

    @property
    def timings(self) -> dict[str, float]:
        return self.swarm.timings

    def advance(self, steps: int) -> None:
        """Does not return, even for a signal, before the next sample that Python measures."""
        last = self.step + steps
        while self.step < last:
            self.swarm.advance(min(last, self._recorder.next_stop(self.step)) - self.step)
            with self.swarm.timed():
                self._recorder.record(self.step)

    def take_series(self) -> Series:
        """The samples since the last call, the same on all ranks."""
        return self._recorder.take(self.step)

    def particles(self, everything: bool = False) -> dict[str, np.ndarray]:
        """This rank's share of the ids, in order."""
        self.swarm.rows.drop_scratch()
        return particles_by_id(self.swarm, self._quantities(everything))

    def no_particles(self, everything: bool = False) -> dict[str, np.ndarray]:
        """The same arrays with no rows. This call is not collective."""
        swarm = self.swarm
        return decode(swarm.layout, swarm.space, swarm.records(slice(0)), self._quantities(everything))

    def _quantities(self, everything: bool) -> list[str]:
        wanted = self.swarm.layout.slots.keys() - {"id"} if everything else {"position", "heading", "speed"}
        return [name for name in self.swarm.layout.slots if name in wanted]

    def fields(self) -> dict[str, np.ndarray]:
        """This rank's share of the cells along x."""
        return self._field_grid().deposit(self.swarm, self._job.model._nominal_speed())

    def _field_grid(self) -> FieldGrid:
        return FieldGrid(self._job.system.box or (), self._job.record.field_cell)


def check_fits(job: Job, comm: Communicator, directory: Path | None) -> None:
    """Refuse a job that is too large for any host's memory, before anything is allocated."""
    host = socket.gethostname()
    neighbors = comm.collect(host).count(host)
    comm.together(lambda: check_resources(job, comm.size, neighbors, directory if comm.rank == 0 else None))


def compile_kernels(job: Job, notify: Notify = None) -> None:
    """Fill the disk cache with all that a serial run of the job needs. Refuses what the engine would."""
    builder = _Builder(job, Communicator(), job.stream, notify)
    start_shape(job)
    builder.recorder(builder.main_swarm())
    for model, _ in job.model._warm_up(job.initial.kind, job.initial.relax_time, job.system.particles):
        builder.swarm(model)


class _Builder:
    def __init__(self, job: Job, comm: Communicator, stream: bytes, notify: Notify) -> None:
        self._job, self._comm, self._stream = job, comm, stream
        self._notify = notify and once_each(notify)
        system, neighborhood = job.system, job.model.neighborhood(job.system.particles)
        if isinstance(neighborhood, Local) and system.box:
            check_room(comm.size, system.box, neighborhood.radius)
        self._space = Space(system.dimensions, system.box, unit_of_length(job.model, system))
        self._sampled = Sampled(job, self._space)

    def main_swarm(self) -> Swarm:
        return self.swarm(self._job.model, self._sampled.parts)

    def swarm(self, model: Model, sampled: tuple[str, ...] = ()) -> Swarm:
        job = self._job
        return Swarm(
            model,
            job_layout(job),
            self._space,
            job.system.particles,
            self._comm,
            self._stream,
            trackers=trackers_for(job.record),
            sampled=sampled,
            notify=self._notify,
        )

    def recorder(self, swarm: Swarm) -> Recorder:
        return Recorder(self._job, swarm, self._sampled, self._notify)


def once_each(notify: Callable[[str], None]) -> Callable[[str], None]:
    said = set()

    def say(message: str) -> None:
        if message not in said:
            said.add(message)
            notify(message)

    return say
