"""One job in memory: its particles, its steps and what is measured on the way."""

import math
import socket
import weakref
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hpcflock.compiler.cache import Notify
from hpcflock.domain.collectives import gather
from hpcflock.domain.communicator import Communicator
from hpcflock.engine.frames import FieldGrid, particles_by_id
from hpcflock.engine.recorder import Recorder, Series, sums_of
from hpcflock.grids.stored import GRID
from hpcflock.initial.overlaps import overlap_probe, refuse_overlaps
from hpcflock.initial.start import go_on_from, load_share, make_start, start_shape
from hpcflock.integrate.swarm import Swarm
from hpcflock.job import Job, check_resources
from hpcflock.models.base import Model, has_plain_velocity, nominal_speed
from hpcflock.storage.datasets import fields_dataset, state_dataset

if TYPE_CHECKING:
    import xarray


class Engine:
    """Every call is collective. No result depends on the ranks, or on how steps are split into calls."""

    def __init__(
        self,
        job: Job,
        comm: Communicator,
        *,
        checkpoint: tuple[int, dict[str, np.ndarray]] | None = None,
        is_start: bool = False,
        stream: bytes | None = None,
        notify: Notify = None,
    ) -> None:
        """`checkpoint` is a step, and what `state` gave then. With `is_start`, that was for another job.

        A job with `initial.step` needs one: see `start_engine`.
        """
        self.job, notify = job, notify and once_each(notify)
        new_swarm = partial(_swarm, job, comm, stream or job.stream, notify)
        self.swarm = new_swarm()
        if checkpoint is None:
            make_start(job, self.swarm, new_swarm)
            refuse_overlaps(job, self.swarm, notify)
        else:
            self._load(checkpoint[1], is_start)
            self.swarm.step = checkpoint[0]
        is_constant = "speed" not in job.model.state and has_plain_velocity(job.model)
        self.constant_speed = nominal_speed(job.model) if is_constant else None
        # Weak, so that the particles are freed as soon as the engine is dropped.
        frames = partial(Engine.frame, weakref.proxy(self), on_all_ranks=False)
        self.recorder = Recorder(job, self.swarm, notify, frames)
        if checkpoint is None or is_start:
            self.recorder.record_start()

    def _load(self, arrays: dict[str, np.ndarray], is_start: bool) -> None:
        self.swarm.grids.load(arrays)
        arrays = {name: rows for name, rows in arrays.items() if not name.startswith(GRID)}
        if is_start:
            go_on_from(self.job, self.swarm, arrays)
        else:
            load_share(self.swarm, arrays)

    @property
    def step(self) -> int:
        return self.swarm.step

    @property
    def stopped_at(self) -> int | None:
        return self.recorder.stopped_at

    @property
    def coordinates(self) -> dict[str, np.ndarray]:
        cells = self._field_grid().coordinates if self.job.record.fields_every else {}
        return self.recorder.coordinates | cells

    @property
    def timings(self) -> dict[str, float]:
        return self.swarm.timings

    def advance(self, steps: int) -> None:
        """Does not return, even for a signal, before the next sample that Python measures.

        It ends early at the step that first meets the job's [stop].
        """
        last, stopped_at = self.step + steps, self.stopped_at
        self.recorder.catch_up()
        while self.step < last and self.stopped_at == stopped_at:
            self.swarm.advance(min(last, self.recorder.next_stop()) - self.step)
            with self.swarm.timed():
                self.recorder.record()

    def take_series(self) -> Series:
        """The samples since the last call, the same on all ranks."""
        return self.recorder.take()

    def state(self) -> dict[str, np.ndarray]:
        """This rank's share of all that a checkpoint holds."""
        return self.particles(everything=True) | self.swarm.grids.state()

    def frame(self, of: str = "particles", on_all_ranks: bool = True) -> "xarray.Dataset | None":
        """The present "particles" or "fields", whole. Unless all ranks want them, rank 0 alone gets them."""
        comm, job = self.swarm.comm, self.job.to_dict()
        shares = self.fields() if of == "fields" else self.state()
        join = comm.concatenate if on_all_ranks else partial(gather, comm)
        arrays = {name: join(shares.pop(name)) for name in list(shares)}
        if comm.rank and not on_all_ranks:
            return None
        if of == "fields":
            return fields_dataset(arrays, job, self.step, self._field_grid().coordinates)
        return state_dataset(arrays, job, self.step, self.constant_speed)

    def some_particles(self, most: int) -> dict[str, np.ndarray]:
        """An even sample with its ids, on every rank. It takes no longer for more particles."""
        swarm = self.swarm
        own = swarm.records(slice(None, None, math.ceil(swarm.particles / most)))
        names = ["id", "position", "heading", *self.job.model.state]
        return swarm.decode(swarm.comm.concatenate(own)[:most], names)

    def particles(self, everything: bool = False) -> dict[str, np.ndarray]:
        """This rank's share of the ids, in order."""
        self.swarm.rows.drop_scratch()
        return particles_by_id(self.swarm, self._quantities(everything))

    def no_particles(self, everything: bool = False) -> dict[str, np.ndarray]:
        """The same arrays with no rows. This call is not collective."""
        return self.swarm.decode(self.swarm.records(slice(0)), self._quantities(everything))

    def _quantities(self, everything: bool) -> list[str]:
        recorded = {"position", "heading", "speed", *(self.job.record.state or ())}
        wanted = self.swarm.layout.slots.keys() - {"id"} if everything else recorded
        return [name for name in self.swarm.layout.slots if name in wanted]

    def fields(self) -> dict[str, np.ndarray]:
        """This rank's share of the cells along x."""
        fields = self._field_grid().deposit(self.swarm, nominal_speed(self.job.model))
        return fields | self.swarm.grids.recorded(self.job.record.grids or ())

    def _field_grid(self) -> FieldGrid:
        return FieldGrid(self.job.system.box or (), self.job.record.field_cell)


def check_fits(job: Job, comm: Communicator, directory: Path | None) -> None:
    """Refuse a job that is too large for any host's memory, before anything is allocated."""
    host = socket.gethostname()
    neighbors = comm.collect(host).count(host)
    comm.together(lambda: check_resources(job, comm.size, neighbors, directory if comm.rank == 0 else None))


def compile_kernels(job: Job, notify: Notify = None) -> None:
    """Fill the disk cache with all that a serial run of the job needs. Refuses what the engine would."""
    notify = notify and once_each(notify)
    new_swarm = partial(_swarm, job, Communicator(), job.stream, notify)
    start_shape(job)
    Recorder(job, swarm := new_swarm(), notify)
    overlap_probe(job, swarm, notify)
    for model, _ in job.model.warm_up_stages(job.initial.kind, job.initial.relax_time, job.system.particles):
        new_swarm(model)


def _swarm(job: Job, comm: Communicator, stream: bytes, notify: Notify, model: Model | None = None) -> Swarm:
    """With no particles yet. One that follows a variant of the job's model samples nothing."""
    job.search.check_ranks(comm.size, job.system.box)
    return Swarm(
        model or job.model,
        job.layout,
        job.space,
        job.system.particles,
        comm,
        stream,
        trackers=job.trackers,
        sampled=() if model else sums_of(job),
        species_starts=job.system.species_starts,
        notify=notify,
    )


def once_each(notify: Callable[[str], None]) -> Callable[[str], None]:
    said = set()

    def say(message: str) -> None:
        if message not in said:
            said.add(message)
            notify(message)

    return say
